import numpy as np
import pytest

import fdasrf
from fdasrf import SRF, DataWarning, InputError, Spectra

AXIS = np.arange(400.0, 900.0)
CENTRES = np.array([450.0, 600, 800])
BANDS = fdasrf.SRFSet({f"{c:g}": SRF([c - 20, c, c + 20], [0, 1, 0], unit="nm") for c in CENTRES})
EXAMPLE = Spectra(AXIS, AXIS, unit="nm")


@pytest.mark.parametrize("shape", [(), (1,), (2, 3)])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_a_straight_spectrum_gives_its_value_at_each_centre(shape, dtype):
    values = np.broadcast_to(AXIS, (*shape, len(AXIS))).astype(dtype)
    found = fdasrf.convolver(EXAMPLE, BANDS)(values)
    assert found.shape == (*shape, 3)
    assert found == pytest.approx(np.broadcast_to(CENTRES, found.shape), rel=1e-6)


@pytest.mark.parametrize("missing", [np.nan, np.inf, -999, 65535, 9.97e36, 0, -1])
def test_what_is_missing_in_one_spectrum_spoils_only_its_band(missing):
    values = np.where(abs(AXIS - 600) < 10, missing, AXIS)
    with pytest.warns(DataWarning):
        found = fdasrf.convolver(EXAMPLE, BANDS)(values)
    assert found == pytest.approx([450, np.nan, 800], nan_ok=True)


@pytest.mark.parametrize("odd", [np.nan, 0.0, -1.0])
def test_a_lone_zero_is_a_value_and_a_nan_outside_the_bands_is_nothing(odd):
    values = AXIS.copy()
    values[300] = odd
    values[50] = 450 if np.isnan(odd) else odd
    expected = CENTRES - [(450 - values[50]) / 20, 0, 0]
    assert fdasrf.convolver(EXAMPLE, BANDS)(values) == pytest.approx(expected, abs=0.3)


def test_a_band_off_the_axis_is_nan_and_is_warned_of_once():
    with pytest.warns(DataWarning, match="runs past"):
        operator = fdasrf.convolver(Spectra(AXIS[100:], AXIS[100:], unit="nm"), BANDS)
    assert operator(AXIS[100:]) == pytest.approx([np.nan, 600, 800], nan_ok=True)


def test_another_axis_and_partly_covered_thermal_bands_are_refused():
    with pytest.raises(InputError, match="500 values"):
        fdasrf.convolver(EXAMPLE, BANDS)(AXIS[1:])
    thermal = SRF([880, 900, 920], [0, 1, 0], unit="cm-1")
    with pytest.raises(InputError, match="partly covered"):
        fdasrf.convolver(Spectra(AXIS / 10, AXIS, unit="cm-1"), thermal, min_coverage=0.3)


def test_a_fill_is_found_in_a_cube_whose_pixels_share_missing_channels(monkeypatch):
    monkeypatch.setattr("fdasrf.radiometry.weighted_sums._BATCH_BYTES", 0)
    cube = np.tile(np.where(abs(AXIS - 800) < 10, np.nan, AXIS), (90, 1)).astype("f4")
    cube[20, 195:205], cube[22, 45:55], cube[40:70] = -999, 0, AXIS
    expected = np.tile([450, 600, np.nan], (90, 1))
    expected[20, 1], expected[22, 0], expected[40:70] = np.nan, np.nan, CENTRES
    with pytest.warns(DataWarning):
        found = fdasrf.convolver(EXAMPLE, BANDS)(cube)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
