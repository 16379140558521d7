import numpy as np
import pytest

import fdasrf
from fdasrf import SRF, DataWarning, InputError, Spectra
from fdasrf.radiometry.planck import planck

AXIS = np.arange(850.0, 1050.0, 0.25)


def box(centre, name="", width=40, **labels):
    x = centre + np.array([-1, -0.5, 0.5, 1]) * width
    return SRF(x, [0, 1, 1, 0], unit="cm-1", name=name, **labels)


def test_changes_are_b_minus_a_on_the_axis_of_a():
    (row,) = fdasrf.compare(box(930, "old"), box(932, "new", 44).to("um")).rows()
    assert (row["band"], row["unit"]) == ("old=new", "cm-1")
    assert row["change"]["centre"] == pytest.approx(2, abs=1e-3)
    assert row["change"]["fwhm"] == pytest.approx(6, abs=1e-3)


def test_bands_pair_by_name_and_the_rest_are_listed():
    a, b = [box(900, "X"), box(950, "Y")], [box(951, "y"), box(903, "Z")]
    result = fdasrf.compare(a, b)
    assert list(result.a) == ["Y"] and result.unpaired == (("X",), ("Z",))
    assert fdasrf.compare(a, b, bands=["X=Z"]).rows()[0]["change"]["centre"] == pytest.approx(3)
    with pytest.raises(InputError, match="A has X, Y; B has P, Q"):
        fdasrf.compare(a, [box(900, "P"), box(950, "Q")])


def test_detectors_pair_with_each_other_or_with_the_only_curve():
    band = SRF.from_detectors({"1": box(930), "2": box(932)}, name="X")
    for other, expected in (band.shift(1), [1, 1, 1]), (box(931, "X"), [0, 1, -1]):
        metrics = fdasrf.compare(band, other, detectors=True).metrics.sel(side="change")
        assert metrics["band"].values.tolist() == ["X", "X/1", "X/2"]
        np.testing.assert_allclose(metrics["centre"], expected, atol=1e-9)


def test_the_effect_on_radiance_and_temperature():
    sloping = fdasrf.compare(box(930), box(932), Spectra(AXIS / 10, AXIS, unit="cm-1")).effects
    assert sloping["radiance_change"].item() == pytest.approx(100 * 2 / 930)
    black = fdasrf.compare(box(930), box(932), Spectra(planck(AXIS, 280), AXIS, unit="cm-1"))
    assert black.effects["temperature_change"].item() == pytest.approx(0, abs=1e-4)
    by_hand = (planck(932, 280) - planck(930, 280)) / (planck(930, 280.5) - planck(930, 279.5))
    assert black.effects["temperature_error"].item() == pytest.approx(by_hand, rel=0.005)


def test_a_solar_band_has_no_effect_in_kelvin():
    x = np.arange(400.0, 600.0)
    srf = SRF([490, 500, 510], [0, 1, 0], unit="nm")
    (row,) = fdasrf.compare(srf, srf.shift(5), Spectra(x, x, unit="nm")).rows()
    assert row["radiance_change"]["mean"] == pytest.approx(1)
    assert row["temperature_change"]["count"] == 0


def test_air_and_vacuum_are_not_a_change():
    vacuum = box(930, medium="vacuum")
    change = fdasrf.compare(vacuum, vacuum.to(medium="air")).rows()[0]["change"]
    assert change["centre"] == pytest.approx(0, abs=1e-3)
    with pytest.warns(DataWarning, match="only one of the two states its medium"):
        fdasrf.compare(box(930), vacuum.to(medium="air"))


def test_misleading_comparisons_are_pointed_out():
    x = np.arange(700.0, 1300.0)
    full = SRF(x, box(930)(x) + 0.003, unit="cm-1")
    with pytest.warns(DataWarning, match="span different ranges"):
        fdasrf.compare(full, full.trim(0.005))
    with pytest.warns(DataWarning, match="do not overlap"):
        fdasrf.compare(box(930), box(2000))
    with pytest.raises(InputError, match="cover none of the bands"):
        fdasrf.compare(box(2000), box(2001), Spectra(AXIS, AXIS, unit="cm-1"))
