"""pyspectral's collection of SRFs: what it holds, and fetching it when the user asks."""

from __future__ import annotations

import io
import sys
import tarfile
import tempfile
import zlib
from contextlib import redirect_stderr
from pathlib import Path

from fdasrf.core.errors import InputError
from fdasrf.io.libraries import HDF5_SIGNATURE
from fdasrf.io.netcdf import file_start

# The platforms of each instrument, as `pyspectral.utils.INSTRUMENTS` lists them in version 0.14.
# They are kept here so that a name is recognised where pyspectral is not installed.
COLLECTION = {
    "aatsr": "Envisat",
    "abi": "GOES-16 GOES-17 GOES-18 GOES-19",
    "agri": "FY-4A FY-4B",
    "ahi": "Himawari-8 Himawari-9",
    "ami": "GEO-KOMPSAT-2A",
    "avhrr-1": "TIROS-N NOAA-6 NOAA-8 NOAA-10",
    "avhrr-2": "NOAA-7 NOAA-9 NOAA-11 NOAA-12 NOAA-14",
    "avhrr-3": "NOAA-15 NOAA-16 NOAA-17 NOAA-18 NOAA-19 Metop-A Metop-B Metop-C",
    "cocts": "HY-1C",
    "epic": "DSCOVR",
    "fci": "Meteosat-12 MTG-I1",
    "ghi": "FY-4B",
    "goci-2": "GEO-KOMPSAT-2B",
    "mersi-1": "FY-3A FY-3B FY-3C",
    "mersi-2": "FY-3D",
    "mersi-3": "FY-3F",
    "mersi-rm": "FY-3G",
    "metimage": "Metop-SG-A1",
    "modis": "EOS-Aqua EOS-Terra",
    "msi": "Sentinel-2A Sentinel-2B Sentinel-2C",
    "msu-gs": "Electro-L-N2",
    "msu-gsa": "Arctica-M-N1",
    "olci": "Sentinel-3A Sentinel-3B",
    "oli_tirs": "Landsat-8 Landsat-9",
    "seviri": "Meteosat-8 Meteosat-9 Meteosat-10 Meteosat-11",
    "slstr": "Sentinel-3A Sentinel-3B",
    "viirs": "Suomi-NPP NOAA-20 NOAA-21",
    "virr": "FY-3A FY-3B FY-3C",
}


def download_collection(folder: Path) -> list[Path]:
    """Fetch the collection into `folder`, and return its SRF files.

    It is unpacked beside the files that are there, which it replaces only once it is whole.
    """
    import requests
    from pyspectral.utils import download_rsr

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".fdasrf-") as name:
            # Its progress bar is for a terminal, and would litter a log.
            with redirect_stderr(sys.stderr if sys.stderr.isatty() else io.StringIO()):
                download_rsr(dest_dir=name)
            found = sorted(Path(name).glob("rsr_*.h5"))
            if not found or any(file_start(path, 8) != HDF5_SIGNATURE for path in found):
                raise tarfile.ReadError
            # pyspectral's mark of the version goes last, as it says that all the rest is there.
            for path in (*found, *Path(name).glob("PYSPECTRAL_RSR_VERSION")):
                path.replace(folder / path.name)
            return [folder / path.name for path in found]
    except requests.HTTPError as error:
        problem = f"the server refused it ({str(error).partition(' for url')[0]})"
    except requests.ConnectionError:
        problem = "the server could not be reached"
    except (requests.RequestException, EOFError, zlib.error):
        problem = "the download was cut short"
    except (tarfile.TarError, InputError):
        problem = "what came is a web page or a damaged archive"
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror or error})") from None
    raise InputError(
        f"pyspectral's collection was not fetched, as {problem}; nothing was changed. Check your "
        f"network or proxy and try again, or copy its rsr_*.h5 files into {folder}"
    )
