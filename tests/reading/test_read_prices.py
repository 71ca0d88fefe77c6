import io
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr

FILES = Path(__file__).parents[1] / "data" / "input-files"
CLEAN = pd.read_csv(FILES / "clean.csv", index_col=0, parse_dates=True)["Close"]


def read(text, **options):
    return bmr.read_prices(io.StringIO(text), **options)


def spelt(date="%Y-%m-%d", number="{:.2f}".format, header="Date\tClose"):
    """The clean series with its dates and numbers spelt in some way."""
    spell = date if callable(date) else lambda day: day.strftime(date)
    return "\n".join([header, *(f"{spell(d)}\t{number(v)}" for d, v in CLEAN.items()), ""])


def assert_clean(prices):
    assert list(prices.index) == list(CLEAN.index)
    assert prices.index.tz is None
    np.testing.assert_array_equal(prices, CLEAN)


@pytest.mark.parametrize(
    "name", sorted(p.name for p in FILES.glob("*.csv") if not p.name.startswith("refuse"))
)
def test_the_layouts_of_common_sources(name):
    gaps = name in ("fred_dot_for_missing.csv", "yahoo_null_row.csv")
    with (
        pytest.warns(bmr.DataWarning, match=rf"Left out \d of .*{name}") if gaps else nullcontext()
    ):
        prices = bmr.read_prices(FILES / name)
    assert_clean(prices)
    pd.testing.assert_series_equal(prices, bmr.read_prices(str(FILES / "clean.csv")))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("conflicting_dates", r"2019-03-\d\d has two different values.*on line \d+ and"),
        ("ambiguous_dates", "Day and month cannot be told apart.*line 2.*dayfirst=True"),
        ("html_page", "web page.*not a table"),
    ],
)
def test_the_files_to_refuse(name, message):
    with pytest.raises(ValueError, match=rf"refuse_{name}\.csv.*{message}"):
        bmr.read_prices(FILES / f"refuse_{name}.csv")


@pytest.mark.parametrize(("dayfirst", "first"), [(True, "2011-02-01"), (False, "2011-01-02")])
def test_dayfirst_settles_the_order(dayfirst, first):
    prices = bmr.read_prices(FILES / "refuse_ambiguous_dates.csv", dayfirst=dayfirst)
    assert prices.index[0] == pd.Timestamp(first)


GERMAN = {2: "Februar", 3: "März", 4: "April"}
FRENCH = {2: "févr.", 3: "mars", 4: "avr."}


@pytest.mark.parametrize(
    "date",
    [
        *("%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d.%m.%Y"),
        *("%d.%m.%y", "%m/%d/%y", "%d/%m/%y", "%y-%m-%d", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y"),
        *("%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%a %d/%m/%Y", "%Y-%b-%d"),
        *("%Y-%m-%d 16:00", "%Y-%m-%dT00:00:00Z", "%Y-%m-%dT23:30:00.000-0800"),
        *("%Y-%m-%d 00:00:00+09:00", "%m/%d/%Y 4:00:00 PM", "%Y-%m-%d 16:00:00 EST"),
        lambda d: f"{d.year}年{d.month}月{d.day}日",
        lambda d: f"{d.month}/{d.day}/{d.year}",
        lambda d: f"{d.day}th of {d:%B %Y}",
        lambda d: f"{d.day}. {GERMAN[d.month]} {d.year}",
        lambda d: f"{d.day} {FRENCH[d.month]} {d.year}",
        lambda d: (d - pd.Timestamp("1899-12-30")).days,
        lambda d: int(d.timestamp()),
        lambda d: int(d.timestamp()) * 1000,
    ],
)
def test_spellings_of_dates(date):
    assert_clean(read(spelt(date)))


def grouped(group, decimal):
    return lambda v: f"{v:,.2f}".translate({ord(","): group, ord("."): decimal})


@pytest.mark.parametrize(
    "number",
    [
        *(grouped(g, ".") for g in (",", " ", "'", "’", "\u202f")),
        *(grouped(g, ",") for g in ("", ".", " ", "\xa0")),
        *(f.format for f in ("${:,.2f}", "US$ {:.2f}", "{:.2f} €", "{:.2f} USD", "CHF {:.2f}")),
        *(f.format for f in ("{:.5E}", "+{:.3f}", '="{:.2f}"', "'{:.2f}", "  {:.2f} ")),
    ],
)
def test_spellings_of_numbers(number):
    assert_clean(read(spelt(number=number)))


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("DATE , open , CLOSE ", 2),
        ("date,Adj Close,Close", 2),
        ("Date,adj_close,Volume", 1),
        ("Date,Open,Close/Last", 2),
        ("Date,ABC.Open,ABC.Close", 2),
        ("Date,Prev Close,Close (USD)", 2),
        ("Date,Clôture,Ouverture", 1),
        ("Date,Price,Open", 1),
        ("Date,ABC,Volume", 1),
    ],
)
def test_the_column_of_closes(header, value):
    assert read(f"{header}\n2024-03-14,1,2\n2024-03-15,1,2\n").tolist() == [value, value]


def test_several_tickers_need_a_choice():
    text = "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDate,,,,\n2024-03-14,1,2,3,4\n"
    with pytest.raises(ValueError, match=r"'Close A', 'Close B'.*column="):
        read(text)
    assert read(text, column="close b").tolist() == [2]
    with pytest.raises(ValueError, match=r"no column 'Clse B'.*Did you mean 'Close B'"):
        read(text, column="Clse B")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Open\n2024-03-14,1\n", "not clear which column"),
        ("Date,Close,Size\n2024-03-14,,5\n2024-03-15,null,6\n", "Every price is missing"),
        ("Close\n1.5\n2.5\n", "No column of dates"),
        ("Date,Close\n2024-03-14,7,583.47\n2024-03-15,7,354.43\n", "Line 2 has more cells"),
        ("Date,Close,\n2024-03-14,983.47,\n2024-03-15,1,354.43,\n", "Line 3 has more cells"),
        ("Date,Close\n2024-03-14,7583,47\n2024-03-15,7354,43\n", "Line 2 has more cells"),
        ("Date,Close,Volume\n2024-03-14,7583.47,10\n2024-03-15,73", "cut short"),
        ("Date,Close\n2024-02-28,1\n2024-02-30,2\n2024-03-01,3\n", "Line 3 has '2024-02-30'"),
        ("Date,Close\n2024-02-28,1\n,2\n2024-03-01,3\n", "Line 3 has '' where a date"),
        ("Date,Close\n2024-02-2?,1\n2024-02-28,1\n2024-03-01,3\n", "Line 2 looks like data"),
        ("Date,Close\n2024-02-27,1\n2024-02-28,1\n2024-03-O1,3\n", "Line 4 looks like data"),
        ("Date,Close\n13/01/2024,1\n01/14/2024,2\n", "different orders.*line 3.*line 2"),
        ("Date,Close\n01/01/2024,1\n01/02/2024,2\n01/03/2024,2\n", "dayfirst"),
        ("Date,Close\n13/01/14,1\n14/01/15,2\n", "Day and year.*date_format="),
        ("Date,Close\n2024-11-03,1\n2024-12-03,2\n13/03/2024,3\n", "swapped day and month"),
        ("Date,Close\nJan-19,1\nFeb-19,2\n", "date_format="),
        ("Date,Close\n190225,1\n190226,2\n", "date_format="),
        ("Date,Close\n" + "".join(f"1/13/{y % 100:02},1\n" for y in range(100)), "centuries"),
        ("Date,Close\n2024-03-14,$1.5\n2024-03-15,€1.5\n", "mixes units"),
        ("Date,A,Date,B\n2024-03-14,1,2024-03-15,2\n", "Several columns hold different dates"),
    ],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_options_for_dates():
    assert_clean(read(spelt("%y%m%d"), date_format="%y%m%d"))
    with pytest.raises(ValueError, match=r"Line 2.*does not match date_format"):
        read(spelt(), date_format="%d/%m/%Y")
    with pytest.raises(ValueError, match=r"Line 2.*not a date with dayfirst=False"):
        read(spelt("%d/%m/%Y"), dayfirst=False)
    assert_clean(read(spelt(), dayfirst=True))


def test_several_prices_a_day_keep_their_times():
    split = read("Date,Time,Last\n2024-03-14,1:30 PM,2\n2024-03-14,12:05 AM,1\n")
    assert split.index.strftime("%d %H:%M").tolist() == ["14 00:05", "14 13:30"]
    clocks_go_back = read("Time,Last\n2024-10-27 02:30+02:00,1\n2024-10-27 02:30+01:00,2\n")
    assert clocks_go_back.index.strftime("%H:%M %Z").tolist() == ["00:30 UTC", "01:30 UTC"]


def test_two_files_lead_to_block_maxima():
    names = ("yfinance_utc_offsets.csv", "european_spreadsheet.csv")
    maxima = bmr.block_maxima(bmr.losses({n: bmr.read_prices(FILES / n) for n in names}), "W")
    np.testing.assert_array_equal(maxima.iloc[:, 0], maxima.iloc[:, 1])
    assert len(maxima) == 7
