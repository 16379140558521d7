"""Units and masks are honoured or refused, and never dropped."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from fdasrf import InputError
from fdasrf.core.arrays import as_floats, as_number, magnitude, stated_unit


class Unit(str):
    physical_type = "length"


class Quantity(np.ndarray):
    """A stand-in with the attributes of astropy's."""

    def __new__(cls, values, unit):
        quantity = np.asarray(values, dtype=float).view(cls)
        quantity.unit = Unit(unit)
        return quantity


class Masked(SimpleNamespace):
    """A stand-in with the attributes of astropy's."""

    unmasked = None


def test_a_quantity_is_refused_where_its_unit_would_be_lost():
    with pytest.raises(InputError, match=r"the shift cannot be a quantity.*Angstrom"):
        as_number(Quantity(5, "Angstrom"), "the shift")
    assert as_number(Quantity(5, ""), "the ratio") == 5


def test_the_items_of_a_list_keep_their_units_and_masks():
    for convert in magnitude, stated_unit, lambda values: as_floats(values, "y"):
        with pytest.raises(InputError, match="list of quantities"):
            convert([np.ones(2), Quantity([1, 2], "W")])
    rows = [np.ma.array([1.0, 9], mask=[False, True]), np.ones(2)]
    np.testing.assert_array_equal(as_floats(rows, "y"), [[1, np.nan], [1, 1]])


def test_a_quantity_is_split_into_its_numbers_and_its_unit():
    x = Quantity([5600], "Angstrom")
    assert (as_floats(magnitude(x), "x").tolist(), stated_unit(x)) == ([5600], "Angstrom")
    labelled = xr.DataArray([1.0], attrs={"units": "um", "unit": "ignored"})
    assert magnitude(labelled) is labelled and stated_unit(labelled) == "um"


def test_masked_values_are_missing():
    numbers, mask = np.array([1, 9, 2]), np.array([False, True, False])
    for values in np.ma.array(numbers, mask=mask), Masked(unmasked=numbers, mask=mask):
        np.testing.assert_array_equal(as_floats(values, "y"), [1, np.nan, 2])
    assert magnitude(np.ma.array(numbers.astype("f4"), mask=mask)).dtype == "f4"


def test_astropy_s_own_classes():
    units, masked, table = (
        pytest.importorskip(f"astropy.{name}") for name in ("units", "utils.masked", "table")
    )
    mask = [False, True]
    for values in (
        masked.Masked([1.0, 9.0] * units.nm, mask=mask),
        table.MaskedColumn([1.0, 9.0], unit="nm", mask=mask),
    ):
        assert stated_unit(values) == "nm"
        np.testing.assert_array_equal(as_floats(magnitude(values), "x"), [1, np.nan])
        with pytest.raises(InputError, match="quantity"):
            as_floats(values, "x")
    np.testing.assert_array_equal(as_floats(masked.Masked([1, 9], mask=mask), "y"), [1, np.nan])
