"""Collocations that come as a table."""

import numpy as np
import pytest

import fdasrf
from tests.io.srf_samples import saved

UNIT = "mW m-2 sr-1 (cm-1)-1"
TABLE = f"""# radiances in {UNIT}
time,lat,scan angle (deg),band_radiance IR10.8,band_radiance_sd IR10.8,900 cm-1,901 cm-1,902 cm-1
2024-03-04 10:00:00,10.5,-1,80.5,0.25,81,80,79
2024-03-04 11:00:00,11.5,20,-999,0.5,91,90,89
"""


@pytest.mark.parametrize("text", [TABLE, TABLE.replace(",", ";").replace(".5", ",5")])
def test_a_table_has_the_layout_of_a_collocation_file(tmp_path, text):
    pairs = fdasrf.read_collocations(saved(tmp_path, text))
    assert pairs["band"].values.tolist() == ["IR10.8"]
    assert pairs["band_radiance"].attrs["units"] == pairs["radiance"].attrs["units"] == UNIT
    for name, expected in {
        "wavenumber": [900, 901, 902],
        "radiance": [[81, 80, 79], [91, 90, 89]],
        "band_radiance": [[80.5], [np.nan]],
        "band_radiance_sd": [[0.25], [0.5]],
        "latitude": [10.5, 11.5],
        "scan_angle": [-1, 20],
        "time": np.array(["2024-03-04T10:00", "2024-03-04T11:00"], "datetime64[ns]"),
    }.items():
        np.testing.assert_array_equal(pairs[name], expected)


def test_convolved_radiances_give_a_bias(tmp_path):
    srf = fdasrf.SRF([900, 920, 940], [0, 1, 0], unit="cm-1", name="A")
    random = np.random.default_rng(0)
    reference = random.uniform(40, 110, 300)
    imager = reference + 0.5 + random.normal(0, 0.01, 300)
    rows = "".join(f"{a},{b}\n" for a, b in zip(imager, reference, strict=True))
    path = saved(tmp_path, f"band_radiance A [{UNIT}],reference_radiance A [{UNIT}]\n{rows}")
    pairs = fdasrf.read_collocations(path)
    np.testing.assert_allclose(pairs["reference_radiance"][:, 0], reference, rtol=1e-15)
    with pytest.warns(fdasrf.DataWarning, match="no time"):
        assert list(fdasrf.bias(pairs, srf)) == ["A"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.partition("\n")[2], "no unit"),
        (TABLE.replace("sd IR10.8", "sd IR12.0"), "the bands are IR10.8"),
        (TABLE.replace("band_radiance IR", "imager IR"), "needs a column"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, text, cause):
    with pytest.raises(fdasrf.InputError, match=f"table.csv: .*{cause}"):
        fdasrf.read_collocations(saved(tmp_path, text))
