"""The files in hard-records/ that test the reader and the blocks, and others of their kinds."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr

FILES = Path(__file__).parents[1] / "data" / "hard-records"


def told(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **options)
    return result, " ".join(str(each.message) for each in caught)


def read(name, old="", new="", **options):
    text = (FILES / name).read_text(encoding="cp1252")
    assert old in text
    return told(bmr.read_table, io.StringIO(text.replace(old, new)), **options)


def test_years_without_their_flood_season():
    flows = bmr.read_table(FILES / "flood_season_absent.csv")
    maxima, said = told(bmr.block_maxima, flows, "YE-SEP")
    low = maxima.index[maxima["flow"] < 40]
    assert f"3 of 12 ({', '.join(low.astype(str))})" in said
    assert told(bmr.block_maxima, flows.asfreq("W"), "YE-SEP")[1] == said
    assert bmr.block_maxima(flows, "YE-SEP", min_rows=0.9).equals(maxima.drop(low))


def test_several_codes_among_snow_depths():
    depths, said = read("knmi_snow_codes.txt", columns="SX")
    assert all(code in said for code in ("997", "998", "999"))
    assert told(bmr.block_maxima, depths, "YE-JUN")[0]["SX"].tolist() == [14, 8]
    kept = read("knmi_snow_codes.txt", columns="SX", missing=[])[0]
    assert "has 997, 998, 999 in 13 rows" in told(bmr.block_maxima, kept, "YE-JUN")[1]


@pytest.mark.parametrize(
    "change",
    [("", ""), ("SLEV=Observed Water Level\n", ""), ("Obs_date", "When"), (",\n", "\n")],
)
def test_a_datum_above_the_header(change):
    table, said = read("meds_sea_level.csv", *change)
    assert (len(table), table.max().to_dict(), said) == (96, {"SLEV(metres)": 2.26}, "")


@pytest.mark.parametrize(
    "change",
    [
        ("", ""),
        ("data,first,1991-06-01\n", ""),
        ("0.772", "0.772,M"),
        (",", ";"),
        (",,M", ","),
        ("first,1991-06-01\ndata,last,1991-08-29", "first,33390\ndata,last,33479"),
    ],
)
def test_a_list_of_facts_is_no_header(change):
    table, said = read("nrfa_daily_gdf.csv", *change)
    assert (len(table), table.max().to_dict(), said) == (90, {"column 2": 6.718}, "")
    assert table.count().item() == 85


@pytest.mark.parametrize(
    "change",
    [("", ""), ("2,5,8", "2,7"), ("2,5,8", "5,Bd"), ("2,5,8", "C"), ("peak_cd", "remark")],
)
def test_lists_of_flags_are_no_numbers(change):
    table, said = read("usgs_peaks_several_codes.rdb", *change)
    assert list(table) == ["site_no", "peak_va", "gage_ht"]
    assert (len(table), table["peak_va"].max()) == (20, 8450)
    assert "left out" in said


def test_flags_that_are_asked_for_are_not_read_as_decimals():
    with pytest.raises(ValueError, match="'peak_cd' holds lists of flags"):
        read("usgs_peaks_several_codes.rdb", "2,5,8", "2,7", columns="peak_cd")


def test_a_word_for_a_gap():
    values = read("ehyd_luecke.csv")[0].iloc[:, 0]
    assert (values.count(), values.max(), np.isnan(values.iloc[-1])) == (60, 247.92, True)


def interleaved(stations, days):
    """Two or more stations with no day in common, oldest row first."""
    dates = pd.Timestamp("1980-01-01") + pd.to_timedelta(days.ravel(), "D")
    flows = np.random.default_rng(0).gumbel(50, 9, days.size).round(1)
    return pd.DataFrame({"key": np.tile(stations, len(days)), "flow": flows}, dates).sort_index()


@pytest.mark.parametrize("stations", [["Weir", "Bridge"], [4101, 4102], [1, 2, 3, 4, 5]])
@pytest.mark.parametrize("annual", [False, True])
def test_stations_that_take_turns(stations, annual):
    days = np.arange(40 * len(stations)).reshape(40, -1)
    if annual:
        days = 365 * np.arange(40)[:, None] + 9 * np.random.default_rng(0).permuted(
            days % len(stations), axis=1
        )
    long = interleaved(stations, days)
    text = long.to_csv(index_label="date")
    assert "station_column='key'" in told(bmr.read_table, io.StringIO(text))[1]
    table = bmr.read_table(io.StringIO(text), station_column="key")
    assert table.count().to_dict() == dict.fromkeys(map(str, stations), 40)
    if long["key"].dtype.kind == "i":
        assert "pivot(columns='key')" in told(bmr.block_maxima, long, "YE")[1]


def test_flags_counts_and_weekdays_do_not_take_turns():
    days, rng = pd.date_range("2001-01-01", periods=400, name="date"), np.random.default_rng(0)
    others = {"dow": days.day_of_week, "octas": rng.integers(9, size=400), "q": days.quarter}
    table = pd.DataFrame(others | {"flow": rng.gumbel(50, 9, 400)}, days)
    assert list(bmr.read_table(io.StringIO(table.to_csv()))) == list(table)
