import numpy as np
import pytest
import xarray as xr

from fdasrf import DataWarning, InputError
from fdasrf.model.covariates import covariate_terms
from fdasrf.model.labels import Labels, joined, without_spectra
from fdasrf.model.periods import Periods

START = np.datetime64("2024-01-01", "ns")
# Thirty passes, a quarter of an hour apart, of ten collocations each.
SECONDS = np.repeat(np.arange(30) * 900, 10) + np.tile(np.arange(10), 30)


def table(**variables):
    columns = {k: v if isinstance(v, tuple) else ("obs", v) for k, v in variables.items()}
    return xr.Dataset(columns, {"band": ["A"]})


@pytest.mark.parametrize(
    "time",
    [
        START + SECONDS.astype("m8[s]"),
        ("obs", SECONDS, {"units": "seconds since 2024-01-01"}),
        ("obs", SECONDS, {"units": "s"}),
        ("obs", SECONDS / 3600, {"units": "hours"}),
        (START + SECONDS.astype("m8[s]")).astype(str),
    ],
)
def test_a_pause_ends_an_overpass_however_the_time_is_given(time):
    np.testing.assert_array_equal(Labels.of(table(time=time)).groups, SECONDS // 900)


def test_a_bare_number_is_no_date():
    assert Labels.of(table(time=("obs", SECONDS, {"units": "s"}))).units["time"] == "s"
    with pytest.warns(DataWarning, match="time has no units"):
        labels = Labels.of(table(time=SECONDS))
    assert (labels.groups, labels.dates, labels.units["time"]) == (None, None, "")


def test_tables_join_to_the_same_labels_wherever_they_are_cut():
    whole = table(time=START + SECONDS.astype("m8[s]"), detector=SECONDS % 2)
    parts = [without_spectra(whole.isel(obs=slice(i, i + 7))) for i in range(0, 300, 7)]
    parts[0] = parts[0].drop_vars("detector")
    labels = Labels.of(joined(parts))
    np.testing.assert_array_equal(labels.groups, SECONDS // 900)
    np.testing.assert_array_equal(labels["detector"], np.r_[[np.nan] * 7, SECONDS[7:] % 2])


def test_local_time_is_at_the_imagers_longitude():
    pairs = table(time=START + np.array([0, 20]).astype("m8[h]"))
    assert "local_time" not in Labels.of(pairs).values
    local = Labels.of(pairs.assign_attrs(sub_satellite_longitude=105.0))["local_time"]
    np.testing.assert_allclose(local, [7, 3], atol=1e-6)


def test_a_fill_is_a_missing_value():
    labels = Labels.of(table(longitude=np.array([-99.0, -999.0, 12.0, 9.97e36])))
    np.testing.assert_array_equal(labels["longitude"], [-99, np.nan, 12, np.nan])


def test_periods():
    dates = np.array(["2024-01-31T23:59:59", "2024-02-01", "NaT", "2024-02-05"], "M8[ns]")
    labels = Labels.of(table(time=dates))
    assert Periods.of(labels, "month").index.tolist() == [0, 1, -1, 1]
    assert Periods.of(labels, "week").names == ["2024-01-29", "2024-02-05"]
    assert Periods.of(labels, "auto").index.tolist() == [0, 0, -1, 1]
    with pytest.raises(InputError, match="unknown period"):
        Periods.of(labels, "fortnight")


def test_covariates_that_move_together_are_one_effect():
    position, view = np.repeat(np.arange(1, 31), 4), np.tile(np.arange(4), 30)
    pairs = table(
        time=START + (200 * position).astype("m8[ms]"),
        satellite_zenith_angle=np.abs(position - 15.5) * 3.7 + 0.3 * view,
        scan_position=position,
        field_of_view=view,
        detector=np.zeros(120),
    )
    terms = {term.name: term._aliases for term in covariate_terms(Labels.of(pairs), ["auto"])}
    assert terms == {"scan_position": ("satellite_zenith_angle", "time"), "field_of_view": ()}
