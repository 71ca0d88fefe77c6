"""The files in hard-records/ that test the reader and the blocks, and others of their kinds."""

import io
import shutil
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


def test_both_readings_of_a_repeated_hour_are_kept():
    table, said = read("clock_change.csv")
    assert table["level"].tolist() == pd.read_csv(FILES / "clock_change.csv")["level"].tolist()
    assert table.index.is_unique and len(table) == 49
    assert "2019-11-03 01:00:00, as they do when the clocks go back" in said
    assert told(bmr.block_maxima, table, "D")[0]["level"].tolist() == [194.9, 229.9]


@pytest.mark.parametrize(
    ("zone", "step"),
    [("Europe/Berlin", "15min"), ("Australia/Sydney", "1h"), ("America/Santiago", "30min")],
)
@pytest.mark.parametrize("labelled_by_end", [False, True])
def test_clocks_go_back_each_year_at_every_station(zone, step, labelled_by_end):
    times = pd.date_range("2017-03-01", "2018-05-01", freq=step, tz=zone).tz_localize(None)
    times = times[times.normalize().isin(times[times.duplicated()].normalize())]
    times += int(labelled_by_end) * pd.Timedelta(step)
    one = pd.DataFrame({"time": times, "level": np.arange(len(times)) + 0.5})
    text = pd.concat([one.assign(station="A"), one.assign(station="B")]).to_csv(index=False)
    table, said = told(bmr.read_table, io.StringIO(text))
    assert sorted(table["A"]) == sorted(table["B"]) == one["level"].tolist()
    assert said.count("clocks go back") == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2019-11-0", "2019-07-0"),  # No clocks went back on that night.
        ("03 14:00", "03 13:00"),  # Another time is repeated as well.
        ("03 02:00", "03 01:00"),  # The hour comes three times.
    ],
)
def test_other_repeated_times_are_still_refused(old, new):
    with pytest.raises(ValueError, match="two different values"):
        read("clock_change.csv", old, new)


def test_letters_after_numbers_are_listed_with_a_call_that_works():
    with pytest.raises(ValueError, match=r"line 10.* 'M', 'N', 'T'.* missing=\['M', 'N'\]"):
        read("bodc_flags.txt")
    table, said = read("bodc_flags.txt", missing=["M", "N"])
    level = table["ASLVBG02"]
    assert (len(level), level.isna().sum(), level.max()) == (48, 2, 3.2612)
    assert level.iloc[[5, 14]].tolist() == [2.5349, 2.6589]
    assert "Such letters: 'T'. The numbers were kept" in said
    assert read("bodc_flags.txt", missing=[])[0]["ASLVBG02"].iloc[9] == 0.8419


def test_a_gauge_that_was_out_of_order_for_most_of_the_time():
    lines = (FILES / "bodc_flags.txt").read_text().splitlines()
    lines[12:] = [line[:27] + "    -99.0000N    -99.0000N" for line in lines[12:]]
    table, _ = told(bmr.read_table, io.StringIO("\n".join(lines)), missing=["M", "N"])
    assert table.count().to_dict() == {"ASLVBG02": 8, "Residual": 8} and len(table) == 48


def test_a_letter_that_is_a_multiple_or_part_of_a_label_is_no_flag():
    text = "year,volume,lat,plot\n2001,1.5M,54.3N,1A\n2002,2.5M,54.4N,2\n2003,900K,54.5N,3C\n"
    table, _ = told(bmr.read_table, io.StringIO(text), missing=["M"])
    assert table.to_dict("list") == {"volume": [1.5e6, 2.5e6, 9e5]}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("SITE NAME Made-up", "SITE NAME Port Made Up"),
        ("#\n", "# These values are not checked\n"),
        ("#\n", "# Contact: Made Up Harbour Office\n"),
    ],
)
def test_prose_is_not_taken_for_a_header(old, new):
    table, _ = read("gesla_spike.txt", old, new)
    assert all(name.startswith("column ") for name in table)
    assert table.iloc[3].tolist() == [3.2612, 1, 1]


def test_a_header_among_the_prose_is_found():
    table, _ = read("gesla_spike.txt", "# COLUMN 5", "# date time level flag use\n# COLUMN 5")
    assert list(table) == ["level", "flag", "use"]


def test_archives_and_packed_layouts_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"archive of 'Metadaten.*', 'produkt.*'\. Unpack it"):
        bmr.read_table(FILES / "dwd_like.zip")
    with pytest.raises(ValueError, match=r"archive, but neither .* Unpack it"):
        bmr.read_table(shutil.make_archive(tmp_path / "all", "gztar", FILES))
    with pytest.raises(ValueError, match=r"GHCN's packed layout .* as CSV"):
        bmr.read_table(FILES / "packed.dly")


@pytest.mark.parametrize(("first", "day"), [(25000, "1968-06-11"), (7306.5, "1920-01-01")])
def test_early_day_counts_name_the_option_that_reads_them(first, day):
    text = "date,flow\n" + "".join(f"{first + i},{i}.5\n" for i in range(20))
    with pytest.raises(ValueError, match=f"means {day}: pass date_format='excel'"):
        bmr.read_table(io.StringIO(text))
    assert bmr.read_table(io.StringIO(text), date_format="excel").index[0] == pd.Timestamp(day)
