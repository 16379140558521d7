"""Fetching pyspectral's collection of SRFs, when the user asks."""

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
