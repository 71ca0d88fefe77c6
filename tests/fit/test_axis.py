"""The number of blocks in a year, against what each made-up calendar is known to hold."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr
from bmrlib._fit.record.record import read_record

FILES = Path(__file__).parents[1] / "data" / "hard-records"
WEEKS = 365.25 / 7
pytestmark = pytest.mark.filterwarnings("ignore::bmrlib.DataWarning")


def dates(freq, years=12, months=range(1, 13)):
    every = pd.date_range("1950-01-01", f"{1949 + years}-12-31", freq=freq)
    return every[every.month.isin(months)]


def thinned(index, share, seed=0):
    return index[np.random.default_rng(seed).random(len(index)) > share]


def storms(count, years, seed=0):
    days = np.random.default_rng(seed).choice(round(365.25 * years), count, replace=False)
    return pd.Timestamp("1900") + pd.to_timedelta(np.sort(days), "D")


def scattered(index, days):
    return index + pd.to_timedelta(np.random.default_rng(0).integers(days, size=len(index)), "D")


def blocks(data, column=-1, **options):
    data = data if isinstance(data, pd.DataFrame) else pd.DataFrame({"x": 1.0, "y": 2.0}, data)
    return read_record(data, None, None, **options).blocks_in("years", column)


WINTER = [10, 11, 12, 1, 2, 3]
TRADING = dates("h", 2)[(dates("h", 2).day_of_week < 5) & dates("h", 2).hour.isin(range(9, 17))]


@pytest.mark.parametrize(
    ("index", "count"),
    [
        (dates("W"), WEEKS),
        (dates("W").delete(np.r_[100:230, 300:600:3]), WEEKS),
        (dates("W").to_period(), WEEKS),
        (dates("W", months=[12, 1, 2]), 13),
        (dates("ME").delete([5, 40])[::-1], 12),
        (dates("BME"), 12),
        (dates("30D"), 365.25 / 30),
        (scattered(dates("YS-JUN", 40), 40), 1),
        (dates("ME", months=[6, 7, 8]), 3),
        (dates("ME", months=range(2, 13)), 11),
        (scattered(dates("MS"), 28), 12),
        (dates("D", 3), 365.25),
        (dates("D", 2).delete(np.r_[100:120]), 365.25),
        (dates("B", 3), 261),
        (TRADING, 261 * 8),
        (dates("6h", 1)[:500], 1461),
        (dates("QE", 30, [3, 12]), 2),
        (dates("QE", 30, [3, 9]), 2),
        (dates("8ME", 40), 1.5),
        (dates("18ME", 60), 2 / 3),
        (dates("YE-SEP"), 1),
        (scattered(dates("YS"), 365), 1),
        (thinned(scattered(dates("YS-OCT", 60), 365), 0.35), 1),
        (pd.Index([1950, 1951, 1952, 1960, 1961]), 1),
        (pd.Index(range(1900, 2000, 5)), 0.2),
        (pd.Index(range(1000, 2000), name="Year"), 1),
        (pd.Index(1990 + np.arange(120) / 12), 12),
    ],
)
def test_the_blocks_in_a_year(index, count):
    assert blocks(index) == pytest.approx(count, 0.005)


@pytest.mark.parametrize(
    ("index", "gaps", "count"),
    [
        (pd.Index(range(1950, 2010)), 0.35, 1),
        (dates("YE", 60), 0.35, 1),
        (dates("W", 40, WINTER), 0.15, 182.25 / 7),
        (dates("W", 4), 0.3, WEEKS),
        (dates("ME", 15), 0.35, 12),
        (dates("QE", 40, [3, 12]), 0.2, 2),
    ],
)
def test_a_missing_block_still_took_place(index, gaps, count):
    found = [blocks(thinned(index, gaps, seed)) for seed in range(20)]
    assert found == pytest.approx([count] * 20, 0.015)


@pytest.mark.parametrize(("count", "years"), [(55, 100), (100, 100), (120, 40), (400, 20)])
def test_events_are_counted(count, years):
    found = [blocks(storms(count, years, seed)) for seed in range(20)]
    # A list does not say how long before its first event the watch began.
    assert found == pytest.approx([count / years] * 20, 6 / count)


@pytest.mark.parametrize(
    ("name", "count"),
    [("storm_list_rare", 0.55), ("winters_gappy", 21.6), ("winters_one_summer", 21.6)],
)
def test_the_hard_records(name, count):
    fit = bmr.fit_parametric(bmr.read_table(FILES / f"{name}.csv"), margins="gev")
    blocks, years = (fit.return_period(None, 15, unit=u)["estimate"] for u in ("blocks", "years"))
    assert blocks[0] / years[0] == pytest.approx(count, 0.02)


def test_rows_that_are_left_out_count_even_after_saving(tmp_path):
    data = pd.DataFrame(bmr.Logistic(0.5).sample(60, rng=0) ** 0.1, range(1950, 2010))
    data.iloc[::2, 0] = np.nan
    bmr.fit_parametric(data, margins="gev").save(tmp_path / "fit")
    fit = bmr.load(tmp_path / "fit")
    assert fit.return_levels(10, unit="years").equals(fit.return_levels(10))


def test_a_column_has_only_the_season_in_which_it_has_values():
    data = pd.DataFrame({"x": 1.0, "y": 2.0}, dates("W"))
    data.loc[~data.index.month.isin(WINTER), "y"] = np.nan
    found = [blocks(data), *(blocks(data, j, incomplete="use") for j in (1, 0))]
    assert found == pytest.approx([182.25 / 7, 182.25 / 7, WEEKS], 0.01)


@pytest.mark.parametrize(
    ("index", "why"),
    [
        (range(3000), "not labelled by their dates or years"),
        (list("abc"), "not labelled by their dates or years"),
        (range(1000, 2000), "row numbers"),
        (bmr.read_table(FILES / "winters_two.csv").index, "part of the year"),
        (dates("W", 40, WINTER).union(dates("W", 12)), "part of the year"),
        (storms(60, 50).year, "share a time"),
        (storms(20, 100).year.unique(), "events, or blocks with many gaps"),
        (storms(40, 100).to_period("M").unique(), "events, or blocks with many gaps"),
        (thinned(dates("D"), 0.6), "events, or blocks with many gaps"),
        (storms(300, 60).delete(np.r_[100:200]), "long pause"),
    ],
)
def test_a_count_in_doubt_is_refused(index, why):
    with pytest.raises(ValueError, match=f"{why}.* Give unit= that number"):
        blocks(index)


def test_the_count_may_be_given():
    fit = bmr.fit_parametric(bmr.read_table(FILES / "winters_two.csv"), margins="gev")
    level = fit.return_levels(10, unit=21.6)["estimate"][0]
    assert level == pytest.approx(fit.return_levels(216)["estimate"][0])
    assert fit.return_period(None, level, unit=21.6)["estimate"][0] == pytest.approx(10)
    assert bmr.plots.return_levels(fit, unit=21.6).get_xlabel() == "return period (years)"
    for unit in (0, -1, np.nan, np.inf, True, None, "weeks", [1, 2]):
        with pytest.raises(ValueError, match="unit"):
            fit.return_levels(10, unit=unit)
