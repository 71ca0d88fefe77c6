"""The files in agency-files/, each with the right result as computed with pandas."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr

FILES = Path(__file__).parents[1] / "data" / "agency-files"


def read(name, warning=None, **options):
    if warning is None:
        return bmr.read_table(FILES / name, **options)
    with pytest.warns(bmr.DataWarning) as caught:
        table = bmr.read_table(FILES / name, **options)
    said = " ".join(str(each.message) for each in caught)
    assert all(words in said for words in np.atleast_1d(warning)), said
    return table


def maxima(table, block):
    with warnings.catch_warnings(action="ignore", category=bmr.DataWarning):
        return bmr.block_maxima(table, block).to_dict("list")


def span(table):
    return len(table), *(str(time).removesuffix(" 00:00:00") for time in table.index[[0, -1]])


def lacking(table):
    return {name: count for name, count in table.isna().sum().items() if count}


def test_a_buoy_with_a_code_for_each_column():
    table = read("ndbc_stdmet.txt", ["999 was taken", "9999 in 'PRES'", "99 in 'TIDE'"])
    assert span(table) == (72, "2019-02-11 00:50:00", "2019-02-13 23:50:00")
    counts = {"WDIR WSPD GST": 3, "WVHT DPD APD MWD": 4, "PRES ATMP": 1, "DEWP VIS TIDE": 72}
    assert lacking(table) == {name: n for names, n in counts.items() for name in names.split()}
    assert table.shape[1] == 13
    assert maxima(table[["WSPD", "WVHT"]], "D") == {
        "WSPD": [13.9, 14.1, 11.7],
        "WVHT": [3.79, 3.79, 3.21],
    }
    assert table.loc["2019-02-11 11:50", "PRES"] == 999
    assert table.loc["2019-02-11 20:50", "WDIR"] == 99
    pd.testing.assert_frame_equal(read("ndbc_stdmet.txt", "taken", header_line=1), table)


def test_a_hurricane_among_codes():
    table = read("gsod_daily.csv", "999.9", columns=["GUST", "PRCP", "SLP"])
    assert span(table)[:2] == (61, "2017-08-01")
    assert lacking(table) == {"GUST": 32, "PRCP": 3, "SLP": 2}
    expected = {"GUST": [30.6, 104.9], "PRCP": [1, 11.37], "SLP": [1020.1, 1020.6]}
    assert maxima(table, "ME") == expected
    assert read("gsod_daily.csv", "STP")[["STP", "SNDP"]].isna().all().all()


def test_a_column_of_codes_alone():
    table = read("nasa_power_daily.csv", "ALLSKY_SFC_UVA")
    assert span(table)[:2] == (59, "1998-01-01")
    assert lacking(table) == {"T2M": 3, "PRECTOTCORR": 3, "WS10M": 3, "ALLSKY_SFC_UVA": 59}
    assert maxima(table[["WS10M"]], "ME") == {"WS10M": [9.69, 10.4]}


def test_a_crash_among_codes():
    table = -read("french_daily.csv", "-99.99")
    assert span(table)[:2] == (44, "1987-03-02")
    assert lacking(table) == {"Soda": 4, "Steel": 1}
    expected = {"Food": [2.27, 11.42], "Soda": [2.2, 13.08], "Steel": [2.23, 10.61]}
    assert maxima(table, "ME") == expected


def test_a_code_just_above_the_largest_flood():
    table = read("floods_two_9999.csv", "'Lower', 9999")
    assert span(table) == (45, "1971", "2015")
    assert list(table.index[table["Lower"].isna()]) == [1982, 2000]
    assert table["Lower"].max() == 7990


def test_the_users_codes_add_to_those_found():
    table = read("two_codes.csv", "9999", missing=[-1])
    assert (len(table), lacking(table)) == (61, {"rain_mm": 2, "gust_ms": 2})
    assert maxima(table, "ME")["gust_ms"] == [23.6, 19.2]


@pytest.mark.parametrize("date_column", [None, "MESS_DATUM"])
def test_compact_hours_are_not_unix_seconds(date_column):
    table = read("dwd_hourly_rain.txt", "-999", columns="R1", date_column=date_column)
    assert span(table) == (96, "2021-06-29", "2021-07-02 23:00:00")
    assert lacking(table) == {"R1": 3}
    assert maxima(table, "D") == {"R1": [12.7, 4.9, 5.6, 4.7]}


def peaks(gauge):
    return read(f"usgs_peaks_{gauge}.rdb", columns="peak_va")["peak_va"]


def test_annual_peaks_that_fall_on_different_days():
    table = bmr.block_maxima({gauge: peaks(gauge) for gauge in ("upper", "lower")}, "YE-SEP")
    assert span(table) == (30, "1991-09-30", "2020-09-30")
    assert table.iloc[[0, 6, 29]].to_numpy().tolist() == [
        [6720, 16000],
        [9430, 13300],
        [10700, 20700],
    ]
    assert table.sum(skipna=False).tolist() == [274_110, 487_890]


def test_water_years_cut_by_calendar_years():
    with pytest.warns(bmr.DataWarning, match="one value a water year.*'YE-SEP'"):
        bmr.block_maxima(peaks("upper"), "YE", min_rows=1)


def test_peaks_with_an_unknown_day_or_month():
    table = read("usgs_peaks_partial_dates.rdb", "Partial dates", columns="peak_va")
    years = bmr.block_maxima(table, "YE-SEP", min_rows=1)["peak_va"]
    assert (len(years), years.sum()) == (22, 305_660)
    assert years[["1881-09-30", "1903-09-30", "1937-09-30"]].tolist() == [41200, 33600, 12600]
    assert read("usgs_peaks_partial_dates.rdb", "peak_cd")["peak_va"].equals(table["peak_va"])


def test_sections_in_brackets():
    table = read("nrfa_99901.am", "'1984 | 1984', under '[AM Rejected]'")
    assert span(table) == (25, "1981-02-12", "2005-01-03")
    assert table.iloc[0].tolist() == [86.779, 2.236]
    assert table["column 2"].nlargest(1).to_dict() == {pd.Timestamp("1983-11-03"): 94.7}


def test_stacked_stations():
    table = bmr.block_maxima(read("stacked_stations.csv", "'station'"), "YE")
    assert len(table) == 20
    assert table.iloc[[0, -1]].to_numpy().tolist() == [[140.6, 566.6], [142.1, 749.1]]
    assert table.max().to_dict() == {"4101": 229.3, "4102": 1133.2}
    long = pd.read_csv(FILES / "stacked_stations.csv", index_col="date", parse_dates=True)
    with pytest.raises(ValueError, match="by column 'station'"):
        bmr.block_maxima(long, "YE")


def test_a_gap_at_one_gauge_leaves_the_others_flood():
    with pytest.warns(bmr.DataWarning, match="3 in 'weir'"):
        table = bmr.block_maxima(read("two_gauges_one_gap.csv"), "YE-SEP")
    assert list(table.index.year) == [2016, 2017, 2018]
    assert table.to_dict("list") == {"weir": [138.2, 131, 96.2], "bridge": [270.1, 512.7, 203.6]}


def test_the_old_name_of_a_water_year():
    years = bmr.block_maxima(read("two_gauges_one_gap.csv")["bridge"], "AS-OCT")
    assert (span(years), years.tolist()) == ((3, "2015-10-01", "2017-10-01"), [270.1, 512.7, 203.6])


def test_a_header_in_a_comment():
    table = read("knmi_daily.txt")
    assert span(table) == (60, "2020-01-01", "2020-02-29")
    assert maxima(table[["FXX", "RH"]], "ME") == {"FXX": [250, 230], "RH": [346, 477]}


def test_hours_from_1_to_24():
    table = read("knmi_hourly.txt")
    assert list(table.index) == list(pd.date_range("2020-02-08", periods=72, freq="h"))
    assert maxima(table[["FX", "RH"]], "D") == {"FX": [250, 210, 230], "RH": [43, 23, 28]}


def test_compact_months():
    table = read("monthly_yyyymm.csv")
    assert span(table) == (36, "2018-01-01", "2020-12-01")
    assert maxima(table, "YE") == {"Hill": [46.4, 59.2, 41.6], "Vale": [31.3, 37.9, 27.7]}


@pytest.mark.parametrize(
    ("name", "options", "dates", "ends"),
    [
        (
            "crsp_caldt.csv",
            {"column": "spindx"},
            (45, "2015-06-01", "2015-07-31"),
            [1492.88, 1561.41],
        ),
        *(
            ("binance_klines.csv", options, (31, "2025-03-01", "2025-03-31"), [41.77, 31.57])
            for options in (
                {"column": "column 5"},
                {"column": "column 5", "date_column": "column 1"},
            )
        ),
    ],
)
def test_dates_as_numbers_under_any_name_or_none(name, options, dates, ends):
    prices = bmr.read_prices(FILES / name, **options)
    assert (span(prices), prices.iloc[[0, -1]].tolist()) == (dates, ends)


WINTERS = {"cape": [28.6, 38.4, 24.5, 27.9], "harbour": [24.1, 31.7, 20.3, 23.1]}


def test_winters_cut_by_calendar_years():
    table = read("winters_djf.csv")
    with pytest.warns(bmr.DataWarning, match="cut that season in two.*'YE-JUN'"):
        bmr.block_maxima(table, "YE", min_rows=60)
    assert bmr.block_maxima(table, "YE-JUN").to_dict("list") == WINTERS


@pytest.mark.parametrize("parsed", [True, False])
def test_winters_from_polars(parsed):
    table = pytest.importorskip("polars").read_csv(
        FILES / "winters_djf.csv", try_parse_dates=parsed
    )
    assert bmr.block_maxima(table, "YE-JUN").to_dict("list") == WINTERS


def fit(data, **options):
    return bmr.fit(data, rng=0, progress=False, **options)


def test_a_flood_quantile_with_and_without_the_codes():
    floods = read("floods_two_9999.csv", "9999")
    with pytest.warns(bmr.DataWarning, match="Left out 2 of the 45 rows"):
        clean = fit(floods, response="Lower", margins="gev")
    assert clean.quantiles(0.99, 2500)["mean"][0] == pytest.approx(5400, rel=0.08)
    with pytest.warns(bmr.DataWarning) as caught:
        raw = fit(pd.read_csv(FILES / "floods_two_9999.csv", index_col=0), margins="gev")
    assert any("'Lower' has 9999 in 2 rows" in str(each.message) for each in caught)
    assert raw.data["Lower"].max() == 9999


def test_a_flood_in_another_unit():
    floods = read("floods_two_9999.csv", "9999").dropna()
    floods.loc[1980, "Upper"] *= 35.3
    with pytest.warns(bmr.DataWarning, match="'Upper' has 176147 in row 1980.*out of line"):
        bmr.fit_parametric(floods)


def test_many_zeros():
    with pytest.warns(bmr.DataWarning) as caught:
        rain = fit(read("many_zeros.csv"), response="oasis_mm", margins="gev")
    said = " ".join(str(each.message) for each in caught)
    assert "'wadi_mm' has 13 zeros" in said
    assert "'oasis_mm' has 9 zeros" in said
    assert rain.quantiles(0.05, 1)["mean"][0] == 0
    assert np.sign(rain.predict([1], [0.05, 0.5])).to_numpy().tolist() == [[0, 1]]


def test_a_fit_that_infers_no_bound_warns_of_negative_rain():
    with pytest.warns(bmr.DataWarning):
        rain = bmr.fit_parametric(read("many_zeros.csv"), response="oasis_mm", margins="gev")
    for ask in (lambda q: rain.quantiles(q, 1)["estimate"], lambda q: rain.predict([1], q)):
        with pytest.warns(bmr.ExtrapolationWarning, match="'oasis_mm' is negative"):
            assert ask(0.05).to_numpy().item() < 0
        assert ask(0.5).to_numpy().item() > 0


@pytest.mark.filterwarnings("ignore::bmrlib.DataWarning")
def test_xarray_is_paired_by_year():
    pytest.importorskip("xarray")
    table = read("shared_trend.csv")
    d = table.to_xarray()
    paired = fit({"a": d.north_cm.loc[1951:2010], "b": d.south_cm.loc[1961:2020]}).data
    assert span(paired) == (50, "1961", "2010")
    np.testing.assert_array_equal(paired, table.loc[1961:2010])
    np.testing.assert_array_equal(fit(d).data, table)
