import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fdasrf import InputError
from fdasrf.model.budget import Contribution, budget_table, table_from_dataset, table_to_dataset
from fdasrf.model.sounders import SounderUncertainty, sounder_name
from fdasrf.report.model import budget_blocks


def test_a_budget_adds_up_what_is_known_and_survives_a_file(tmp_path):
    rows = [
        Contribution("noise", "random", 3.0),
        Contribution("SRF", "common", np.nan, "it states none"),
        Contribution("scale", "common", -4.0),
    ]
    one = budget_table("A", "K", rows)
    assert one.loc["total", ["contribution", "note"]].tolist() == [5.0, "without: SRF"]
    both = pd.concat([one, budget_table("B", "%", rows[:1])])
    table_to_dataset("budget", both).to_netcdf(tmp_path / "budget.nc")
    stored = xr.load_dataset(tmp_path / "budget.nc")
    pd.testing.assert_frame_equal(table_from_dataset("budget", stored), both)
    pd.testing.assert_frame_equal(table_from_dataset("budget", stored, "A"), one)
    assert budget_blocks(one, "the bias")[0].rows[1] == ["SRF", "common", "not known", rows[1].note]
    assert budget_blocks(table_from_dataset("budget", xr.Dataset()), "the bias") == []


@pytest.mark.parametrize(
    ("axis", "name"),
    [
        (np.arange(880, 990, 0.25), "IASI"),
        (np.r_[np.arange(650, 1095, 0.625), np.arange(1210, 1750, 1.25)], "CrIS"),
        (np.arange(700, 1130, 0.625), ""),
        (np.arange(880, 990, 0.125), ""),
        (np.arange(880, 990, 0.5), ""),
    ],
)
def test_a_sounder_is_known_by_its_channels_or_its_name(axis, name):
    pairs = xr.Dataset(coords={"wavenumber": axis})
    assert sounder_name(pairs) == name
    assert sounder_name(pairs.assign_attrs(sounder="AIRS")) == "AIRS"


def test_the_defaults_give_way_to_the_users_figures():
    cris = SounderUncertainty.of(None, "NOAA-20 CrIS")
    assert [3 * cris.radiometric(x) for x in (900, 1600)] == pytest.approx([0.3, 0.2])
    own = SounderUncertainty.of("kelvin=0.05", "CrIS")
    assert (own.radiometric(900), own.spectral) == (0.05, cris.spectral)
    assert SounderUncertainty.of("IASI") == SounderUncertainty.of(None, "Metop-B IASI")
    assert np.isnan(SounderUncertainty.of(None, "IASI-NG").radiometric(900))
    for text in "airs", "kelvin=-1", "kelvin=warm", "celsius=1":
        with pytest.raises(InputError):
            SounderUncertainty.of(text)
