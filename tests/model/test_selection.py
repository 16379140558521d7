import numpy as np
import pytest
import xarray as xr

from fdasrf import SRF, InputError
from fdasrf.model.selection import Condition, Extent, Split, detector_srf

DAYS = np.array(["2024-01-15", "2024-10-10", "2024-10-12T06:00", "NaT"], "M8[ns]")
PAIRS = xr.Dataset(
    {
        "angle": ("obs", [-40.0, 10.0, 95.0, np.nan]),
        "detector": (("obs", "band"), np.array([[1, 2], [2, 2], [3, 1], [1, 1]], "u1")),
        "surface": ("obs", np.array(["sea", "land ", None, "it's ice"], object)),
        "night": ("obs", [False, False, True, True]),
        "time_difference": ("obs", np.array([-200, 30, 0, 400], "m8[s]")),
        "height": 800.0,
        "radiance": (("obs", "wavenumber"), np.ones((4, 2))),
    },
    {"time": ("obs", DAYS), "band": ["A", "B"]},
)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("angle > 90", [2]),
        ("-50 < angle <= 10", [0, 1]),
        ("not angle > 90", [0, 1]),
        ("angle != 10", [0, 2]),
        ("angle > 90 or night", [2, 3]),
        ("not (angle > 0 and not night)", [0, 2, 3]),
        ("abs(angle) < 50 and detector in (1, 3)", [0]),
        ("detector not in [2]", [0, 2, 3]),
        ("-detector < -2", [2]),
        ("surface == 'land' or surface == \"it's ice\"", [1, 3]),
        ("surface != 'sea'", [1, 3]),
        ("time >= 2024-10-10", [1, 2]),
        ("time < '2024-10-12T06:00Z'", [0, 1]),
        ("2024-02 < time < 2024-10-12 06:01", [1, 2]),
        ("abs(time_difference) <= 200\n and height > 700", [0, 1, 2]),
    ],
)
def test_a_condition_picks_its_rows(text, rows):
    assert np.flatnonzero(Condition(text).mask(PAIRS, "A")).tolist() == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("angel > 90", "did you mean 'angle'"),
        ("radiance > 0", "unknown variable 'radiance'"),
        ("angle = 90", "cannot be read"),
        ("", "cannot be read"),
        ("(angle > 0) & (angle < 9)", "join comparisons with and"),
        ("angle + 1 > 3", "not a variable"),
        ("angle.real > 3", "not a variable"),
        ("angle > 'high'", "angle is a number, but 'high' is text"),
        ("time > 2024", "time is a date"),
        ("time > 2024-13-01", "is no date"),
        ("surface == sea", "unknown variable 'sea'"),
        ("angle in 3", "for several"),
        ("detector == 1", "differs between bands"),
    ],
)
def test_a_bad_condition_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        Condition(text).mask(PAIRS)


def test_a_condition_is_never_run(tmp_path):
    with pytest.raises(InputError, match="not a variable"):
        Condition(f"open({str(tmp_path / 'made')!r}, 'w') == 1")
    assert not list(tmp_path.iterdir())


def rows_of(text, pairs, band=None):
    split = Split.of(text)
    parts = split.parts(split.extent(pairs, band))
    return {label: np.flatnonzero(part.mask(pairs, band)).tolist() for label, part in parts.items()}


def test_a_split_has_levels_or_bins():
    assert rows_of("detector", PAIRS, "B") == {"1": [2, 3], "2": [0, 1]}
    assert rows_of("surface", PAIRS) == {"sea": [0], "land": [1], "it's ice": [3]}
    assert rows_of("angle=-90,10,95", PAIRS) == {
        "-90 <= angle < 10": [0],
        "10 <= angle <= 95": [1, 2],
    }
    assert list(rows_of("time=2024-01,2024-07,2025-01", PAIRS).values()) == [[0], [1, 2]]
    for text in "angle=3", "angle=3,1", "angle=a,b", "a b", "time":
        with pytest.raises(InputError, match="edges"):
            rows_of(text, PAIRS)


@pytest.mark.parametrize("values", [np.linspace(3.3, 171.2, 90), np.arange(90), np.arange(90) // 9])
def test_the_parts_do_not_depend_on_the_files(values):
    pairs, split = xr.Dataset({"x": ("obs", values)}), Split.of("x")
    extents = [split.extent(pairs.isel(obs=slice(i, i + 7))) for i in range(0, 98, 7)]
    parts = split.parts(sum(extents, Extent()))
    assert parts == split.parts(split.extent(pairs)) and 3 <= len(parts) <= 10
    assert (sum(part.mask(pairs) for part in parts.values()) == 1).all()


def test_the_local_time_is_derived():
    pairs = PAIRS.assign_attrs(sub_satellite_longitude=-75.0)
    assert np.flatnonzero(Condition("local_time < 2").mask(pairs)).tolist() == [2]


def test_a_detector_is_found_by_its_number():
    curves = {f"det-{n}": SRF.gaussian(900 + n, 50, unit="cm-1") for n in (1, 10)}
    band = SRF.from_detectors(curves, name="A")
    assert detector_srf(band, "10").metrics().centre == pytest.approx(910)
    with pytest.raises(InputError, match="no detector 0, only det-1, det-10"):
        detector_srf(band, "0")
