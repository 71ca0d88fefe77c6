import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

import bmrlib as bmr


def noise(index):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(len(index), 2)), index, ["a", "b"])


@pytest.fixture
def daily():
    return noise(pd.bdate_range("2018-01-01", "2021-12-31"))


@pytest.mark.parametrize(
    ("block", "key"),
    [
        ("W", lambda day: day.isocalendar()[:2]),
        ("ME", lambda day: (day.year, day.month)),
        ("M", lambda day: (day.year, day.month)),
        ("Q", lambda day: (day.year, day.quarter)),
        ("Y", lambda day: day.year),
        (pd.offsets.YearEnd(), lambda day: day.year),
        ("A-SEP", lambda day: day.year + (day.month > 9)),
    ],
)
def test_calendar_blocks_against_a_plain_loop(daily, block, key):
    expected = {}
    for day, row in zip(daily.index, daily.to_numpy(), strict=True):
        expected[key(day)] = np.maximum(expected.get(key(day), -np.inf), row)
    result = bmr.block_maxima(daily.sample(frac=1, random_state=0), block, min_rows=1)
    np.testing.assert_array_equal(result, list(expected.values()))


def test_blocks_of_rows(daily):
    result = bmr.block_maxima(daily[:100], 20)
    np.testing.assert_array_equal(result, daily[:100].to_numpy().reshape(5, 20, 2).max(axis=1))
    assert result.index.equals(daily.index[19:100:20])
    pd.testing.assert_series_equal(bmr.block_maxima(daily["a"][:100], 20), result["a"])
    assert bmr.block_maxima(np.arange(6), 3).tolist() == [2, 5]


def test_a_missing_value_shifts_no_block_and_an_infinity_is_no_maximum():
    values = pd.Series([1, np.nan, 3, np.inf, 5, 4, np.nan, np.nan, np.nan, 7, 9, 8])
    with pytest.warns(bmr.DataWarning, match="Left out 5 of the 12 rows"):
        assert bmr.block_maxima(values, 3).tolist() == [3, 5, 9]


def test_holiday_weeks_are_kept_without_a_warning(daily):
    holidays = USFederalHolidayCalendar().holidays("2018-01-01", "2021-12-31")
    closure = pd.bdate_range("2019-09-10", "2019-09-13")
    assert len(bmr.block_maxima(daily.drop(holidays.union(closure)), "W")) == 209
    assert len(bmr.block_maxima(daily.drop(pd.bdate_range("2019-02-04", "2019-02-08")), "W")) == 208


def test_many_thin_weeks_draw_a_warning(daily):
    sparse = daily[(daily.index.year > 2018) | (daily.index.day_of_week == 0)]
    with pytest.warns(bmr.DataWarning, match="Part-filled blocks: 52 of 209"):
        bmr.block_maxima(sparse, "W")


def test_a_part_filled_year(daily):
    short = daily[:"2021-01-29"]
    with pytest.warns(bmr.DataWarning, match=r"1 of 4.*2021-12-31 has 21 rows.*min_rows=22"):
        assert len(bmr.block_maxima(short, "YE")) == 4
    assert list(bmr.block_maxima(short, "YE", min_rows=22).index.year) == [2018, 2019, 2020]


def test_a_part_filled_last_run_of_rows(daily):
    with pytest.warns(bmr.DataWarning, match="has 3 rows where 20 is usual"):
        assert len(bmr.block_maxima(daily[:103], 20)) == 6
    assert len(bmr.block_maxima(daily[:103], 20, min_rows=20)) == 5


def test_empty_blocks_give_no_maximum(daily):
    with pytest.warns(bmr.DataWarning, match="12 empty blocks.*from 2018-12-31 to 2020-01-01"):
        result = bmr.block_maxima(daily[daily.index.year != 2019], "ME")
    assert len(result) == 36
    assert result.notna().all().all()


def test_several_events_may_share_a_timestamp():
    days = pd.to_datetime(["2024-03-04", "2024-03-04", "2024-03-11", "2024-03-11"])
    assert bmr.block_maxima(pd.Series([1, 4, 3, 2], days), "W").tolist() == [4, 3]


def test_blocks_follow_the_local_clock():
    hours = pd.date_range("2024-03-04", "2024-03-17 23:00", freq="h", tz="America/New_York")
    maxima = bmr.block_maxima(pd.Series(hours.day * 100 + hours.hour, hours), "W")
    assert maxima.tolist() == [1023, 1723]


@pytest.mark.parametrize("block", ["weekly", "", "0W", "-1W", 0, -5, 2.5, True, None, 10**12])
def test_bad_block(daily, block):
    with pytest.raises(ValueError, match=r"^block (must|is)"):
        bmr.block_maxima(daily, block)


def test_blocks_that_the_data_cannot_fill(daily):
    with pytest.raises(ValueError, match="far shorter than the time between rows"):
        bmr.block_maxima(daily, "ms")
    with pytest.raises(ValueError, match="needs data indexed by date"):
        bmr.block_maxima(daily.reset_index(drop=True), "W")
    with pytest.raises(ValueError, match="No block has min_rows=6 rows"):
        bmr.block_maxima(daily, "W", min_rows=6)


def test_each_series_has_its_own_maximum_unless_rows_are_shared(daily):
    daily.loc["2019-06-03"] = [np.nan, 50]
    with pytest.warns(bmr.DataWarning, match=r"1 in 'a'.*2019-06-03"):
        own = bmr.block_maxima(daily, "YE")
    with pytest.warns(bmr.DataWarning, match="Left out 1 of"):
        shared = bmr.block_maxima(daily, "YE", rows="shared")
    np.testing.assert_array_equal(own, daily.groupby(daily.index.year).max())
    np.testing.assert_array_equal(shared, daily.dropna().resample("YE").max())
    assert own["b"].iloc[1] == 50 > shared["b"].iloc[1]


def test_a_block_that_one_series_lacks(daily):
    daily.loc["2019", "a"] = np.nan
    with pytest.warns(bmr.DataWarning, match=r"1 of the 4 blocks.*'a' lacks 1.*incomplete='keep'"):
        assert list(bmr.block_maxima(daily, "YE").index.year) == [2018, 2020, 2021]
    kept = bmr.block_maxima(daily, "YE", incomplete="keep")
    np.testing.assert_array_equal(kept, daily.resample("YE").max())
    daily.loc["2020-02":"2020-12", "b"] = np.nan
    with pytest.warns(bmr.DataWarning, match=r"has 23 rows.*maximum of 'b'.*min_rows=24"):
        bmr.block_maxima(daily, "YE", incomplete="keep")
    kept = bmr.block_maxima(daily, "YE", incomplete="keep", min_rows=24)
    assert np.argwhere(kept.isna()).tolist() == [[1, 0], [2, 1]]


def test_series_with_no_block_in_common(daily):
    with pytest.raises(ValueError, match=r"no block has a value of each.*incomplete='keep'"):
        bmr.block_maxima({"a": daily["a"][:"2019"], "b": daily["b"]["2020":]}, "YE")
    with pytest.raises(ValueError, match="'b' of data has no finite value"):
        bmr.block_maxima(daily.assign(b=np.nan), "YE")
    for option in ("rows", "incomplete"):
        with pytest.raises(ValueError, match=f"{option} must be"):
            bmr.block_maxima(daily, "YE", **{option: "all"})


@pytest.mark.parametrize(
    ("months", "block", "better"),
    [
        ([12, 1, 2], "YS", "YE-JUN"),
        ([12, 1, 2], "QE", "QE-AUG"),
        ([10, 11, 12, 1, 2, 3, 4], "YE", "YE-JUN"),
        ([6, 7, 8, 9, 10, 11], "YE-SEP", "YE-DEC"),
    ],
)
@pytest.mark.parametrize("step", ["D", "MS"])
def test_blocks_that_cut_a_season(months, block, better, step):
    times = pd.date_range("2000-05-01", "2010-04-30", freq=step)
    seasons = noise(times[times.month.isin(months)])
    with pytest.warns(bmr.DataWarning, match=f"cut that season in two.*'{better}'"):
        bmr.block_maxima(seasons, block, min_rows=1)
    assert len(bmr.block_maxima(seasons, better, min_rows=1)) == 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("spelling", "offset"),
    [
        *((name, pd.offsets.YearBegin(month=10)) for name in ("AS-OCT", "ys-oct", "As-Oct")),
        *((name, pd.offsets.YearEnd()) for name in ("y", "a", "ye", " 1Y ")),
        *((name, pd.offsets.Hour(6)) for name in ("6H", "6h", "360T", "360MIN", "5H60min")),
        *((name, pd.offsets.MonthEnd()) for name in ("m", "me", "M")),
        ("w-fri", pd.offsets.Week(weekday=4)),
        ("q-nov", pd.offsets.QuarterEnd(startingMonth=11)),
        ("bm", pd.offsets.BusinessMonthEnd()),
        ("MS", pd.offsets.MonthBegin()),
        ("10d", pd.offsets.Day(10)),
    ],
)
def test_spellings_of_a_frequency(spelling, offset):
    hourly = noise(pd.date_range("2019-01-01", "2020-12-31", freq="3h"))
    result = bmr.block_maxima(hourly, spelling, min_rows=1)
    pd.testing.assert_frame_equal(result, hourly.resample(offset).max(), check_freq=False)


@pytest.mark.parametrize("block", ["500YE", "100000YE", "99999999999999999999D", "9999999W", "ns"])
def test_absurd_frequencies(daily, block):
    with pytest.raises(ValueError, match=r"^block"):
        bmr.block_maxima(daily, block)


@pytest.mark.parametrize("zone", ["America/Sao_Paulo", "America/Havana"])
@pytest.mark.parametrize("block", ["W", "D", "W-SAT", "MS"])
def test_clocks_that_change_at_midnight(zone, block):
    hourly = noise(pd.date_range("2017-01-02", "2018-12-30", freq="h", tz=zone))
    result = bmr.block_maxima(hourly, block, min_rows=1)
    expected = hourly.tz_localize(None).resample(block).max()
    np.testing.assert_array_equal(result, expected)
    assert list(result.index.date) == list(expected.index.date)
    assert result.index.tz == hourly.index.tz


def said(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        bmr.block_maxima(*arguments, **options)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("step", "block", "gap"),
    [
        *((step, "YE", ("2019-04", "2019-05")) for step in ("D", "B", "W", "MS", "6h")),
        ("D", "YS-OCT", ("2018-10", "2018-12")),
        ("D", "ME", ("2019-02-03", "2019-02-08")),
        ("B", "QE", ("2019-02-01", "2019-02-20")),
        ("D", "W", ("2019-02-05", "2019-02-06")),
        ("h", "D", ("2019-02-03 04:00", "2019-02-03 09:00")),
    ],
)
@pytest.mark.parametrize("columns", ["a", ["a", "b"]])
def test_absent_rows_draw_the_one_warning_that_nan_does(step, block, gap, columns):
    start, end = ("2016-10-01", "2020-09-30") if "OCT" in block else ("2017-01-01", "2020-12-31")
    whole = noise(pd.date_range(start, f"{end} 23:00", freq=step))[columns]
    holed = whole.copy()
    holed.loc[slice(*gap)] = np.nan
    assert said(whole, block) == []
    (message,) = said(holed.dropna(), block)
    assert message.startswith("Part-filled blocks: 1 of")
    assert said(holed, block) == [message]
    kept, full = (bmr.block_maxima(d, block, min_rows=0.9) for d in (holed.dropna(), whole))
    assert len(kept) == len(full) - 1
    assert kept.equals(full.loc[kept.index])


@pytest.mark.parametrize("block", ["W", "ME", "QS", "YE"])
def test_weekends_holidays_and_short_months_are_not_gaps(daily, block):
    holidays = USFederalHolidayCalendar().holidays("2018-01-01", "2021-12-31")
    working = daily.drop(holidays)
    hours = pd.date_range("2018-01-01", "2021-12-31 23:00", freq="h", tz="Europe/Oslo")
    trading = hours[(hours.day_of_week < 5) & (hours.hour > 8) & (hours.hour < 17)]
    for data in (working, noise(trading), noise(pd.date_range("2018-01-01", "2022-01-02"))):
        data = data if block == "W" else data[:"2021-12-31"]
        assert bmr.block_maxima(data, block, min_rows=0.9).equals(bmr.block_maxima(data, block))
    assert said(working.drop(pd.bdate_range("2019-10-01", "2019-10-07")), block) == []


@pytest.mark.parametrize(
    ("step", "block"), [("D", "ME"), ("W", "ME"), ("W", "YE"), ("MS", "QE"), ("h", "D")]
)
def test_a_whole_record_has_all_of_its_rows(step, block):
    data = noise(pd.date_range("2018-01-01", "2020-12-31 23:00", freq=step, tz="Europe/Oslo"))
    assert len(bmr.block_maxima(data, block, min_rows=1.0)) == len(data.resample(block))


def test_a_season_that_most_years_lack():
    days = pd.date_range("2001-01-01", "2010-12-31")
    data = noise(days[(days.year > 2006) | (days.quarter != 2)])
    assert bmr.block_maxima(data, "YE", min_rows=0.9).index.year.tolist() == [*range(2007, 2011)]


@pytest.mark.parametrize("min_rows", [0.0, -0.5, 1.5, 90.0, np.nan, "0.9", True])
def test_bad_min_rows(daily, min_rows):
    with pytest.raises(ValueError, match=r"^min_rows must be"):
        bmr.block_maxima(daily, "YE", min_rows=min_rows)


def test_a_plain_offset_is_a_block_of_its_length(daily):
    for length, block in [({"months": 6}, "6MS"), ({"years": 1}, "YS"), ({"days": 10}, "10D")]:
        result = bmr.block_maxima(daily, pd.DateOffset(**length), min_rows=1)
        pd.testing.assert_frame_equal(result, daily.resample(block).max(), check_freq=False)
    for length in ({"months": 1, "days": 2}, {"month": 6}, {"months": -1}):
        with pytest.raises(ValueError, match=r"^block must be"):
            bmr.block_maxima(daily, pd.DateOffset(**length))
