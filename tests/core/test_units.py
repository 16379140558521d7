import numpy as np
import pytest

from fdasrf import InputError
from fdasrf.core import units


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        ("nm", ["NM", "nanometers", "Nanometre", "[nm]"]),
        ("um", ["µm", "μm", "micron", "Microns", "micrometer", "(um)"]),
        ("cm-1", ["1/cm", "cm^-1", "cm⁻¹", "cm**-1", "cm^{-1}", "/cm", "inverse cm"]),
    ],
)
def test_spellings(unit, spellings):
    assert {units.axis_unit(text) for text in spellings} == {unit}


@pytest.mark.parametrize("text", [None, "", "cm", "m", "GHz"])
def test_other_units_are_refused_with_the_choices(text):
    with pytest.raises(InputError, match="'nm', 'um'"):
        units.axis_unit(text)


@pytest.mark.parametrize(
    ("text", "scale", "per"),
    [
        ("mW m-2 sr-1 (cm-1)-1", 1e-3, "cm-1"),
        ("mW m⁻² sr⁻¹ (cm⁻¹)⁻¹", 1e-3, "cm-1"),
        ("mW/(m2 sr cm-1)", 1e-3, "cm-1"),
        ("mW/m^2/sr/cm^-1", 1e-3, "cm-1"),
        ("mW m-2 sr-1 cm", 1e-3, "cm-1"),
        ("milliWatts/m**2/cm**-1/steradian", 1e-3, "cm-1"),
        ("W/m2/sr/m-1", 100, "cm-1"),
        ("W m-2 sr-1 m", 100, "cm-1"),
        ("W/(cm2 sr cm-1)", 1e4, "cm-1"),
        ("W m-2 um-1 sr-1", 1, "um"),
        ("Watts/m^2/micrometer/steradian", 1, "um"),
        ("W/(m2-sr-µm)", 1, "um"),
        ("uW/cm^2/nm/sr", 1e-2, "nm"),
        ("mWm-2sr-1(cm-1)-1", 1e-3, "cm-1"),
        ("mW m-2 sr-1/cm-1", 1e-3, "cm-1"),
        ("RU", 1e-3, "cm-1"),
        ("erg/s/cm2/sr/cm-1", 1e-3, "cm-1"),
        ("erg s-1 cm-2 sr-1 Å-1", 1e-2, "nm"),
        ("erg / (Angstrom s sr cm2)", 1e-2, "nm"),
        ("cm mW / (sr m2)", 1e-3, "cm-1"),
        ("W/sq m/sr/um-1", 1, "um"),
        ("microflicks", 1e-2, "um"),
    ],
)
def test_radiance_units(text, scale, per):
    unit = units.radiance_unit(text)
    assert (unit.scale, unit.per) == (pytest.approx(scale), per)


@pytest.mark.parametrize("text", ["K", "1", "counts", "W m-2 um-1", "W m-2 sr-1", "W m-2 sr-1 m-1"])
def test_what_is_no_clear_radiance_is_refused(text):
    with pytest.raises(InputError, match="not a spectral radiance"):
        units.radiance_unit(text)


def test_a_radiance_takes_the_jacobian():
    per_wavenumber, per_micron = map(units.radiance_unit, ["mW/m2/sr/cm-1", "W/m2/sr/um"])
    # At 10 µm there are 100 cm⁻¹ in a micron.
    assert per_wavenumber.factor_to(per_micron, 10, "um") == pytest.approx(0.1)
    assert per_micron.factor_to(per_wavenumber, 1000, "cm-1") == pytest.approx(10)


def test_air_and_vacuum_match_the_sodium_doublet():
    air, vacuum = [588.9951, 589.5924], [589.1583, 589.7558]
    np.testing.assert_allclose(units.convert_medium(air, "nm", "vacuum"), vacuum, atol=1.5e-4)
    np.testing.assert_allclose(units.convert_medium(vacuum, "nm", "air"), air, atol=1.5e-4)


@pytest.mark.parametrize(
    "x, unit, expected",
    [(4123, "Å", (412.3, "nm")), (1.1e-5, "metres", (11, "um")), (90_000, "1/m", (900, "cm-1"))],
)
def test_an_input_may_be_in_angstroms_or_metres(x, unit, expected):
    assert units.standard_axis(x, unit) == (pytest.approx(expected[0], rel=1e-15), expected[1])
    if units.input_unit(unit) == "angstrom":
        assert units.convert_axis(x, units.axis_unit(unit), "nm") == expected[0]
        return
    with pytest.raises(InputError, match="only an input"):
        units.axis_unit(unit)
