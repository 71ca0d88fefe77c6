import dataclasses
import inspect
import sys

import numpy as np
import pandas as pd
import pytest
import yfinance
from yfinance.exceptions import YFRateLimitError

import bmrlib as bmr
from bmrlib import datasets
from bmrlib.datasets import __main__ as command
from bmrlib.datasets import _markets, load_arch_markets, load_markets


def made_up_history(start="1971-02-05", end="2021-06-10"):
    """A reply shaped like yfinance's, with as many holidays as the real series have."""
    days = pd.bdate_range(start, end, inclusive="left", tz="America/New_York", name="Date")
    days = days[np.arange(len(days)) % 30 != 7]
    close = 100 + np.arange(len(days)) / 8
    return pd.DataFrame({"Open": close - 1, "Close": close, "Adj Close": close - 2}, days)


@pytest.fixture(scope="module")
def history():
    return made_up_history()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The download folder of an empty checkout."""
    (tmp_path / "pyproject.toml").touch()
    monkeypatch.setattr(_markets, "ROOT", tmp_path)
    monkeypatch.delenv("BMRLIB_MARKETS", raising=False)
    return tmp_path / "data" / "markets"


@pytest.fixture
def yahoo(monkeypatch):
    """Replies by ticker, served in place of Yahoo's."""
    replies = {}
    signature = inspect.signature(yfinance.scrapers.history.PriceHistory.history)

    class Ticker:
        def __init__(self, ticker):
            self.reply = replies[ticker]

        def history(self, **options):
            signature.bind(self, **options)
            if isinstance(self.reply, Exception):
                raise self.reply
            days = self.reply.index.astype(str).str[:10]
            return self.reply[(days >= options["start"]) & (days < options["end"])]

    monkeypatch.setattr(yfinance, "Ticker", Ticker)
    return replies


def write_pair(folder, history):
    folder.mkdir(parents=True)
    for name in ("IXIC.csv", "NYA.csv"):
        history.tz_localize(None).to_csv(folder / name)


def test_the_papers_series_give_2627_weekly_maxima():
    markets = load_markets()
    if not markets.is_paper:
        pytest.skip("the paper's series are not on this machine")
    assert bmr.block_maxima(bmr.losses(markets.prices), "W").shape == (2627, 2)


def test_the_stand_in(folder):
    markets = load_markets()
    assert not markets.is_paper
    assert markets.labels == {"nasdaq": "NASDAQ", "sp500": "S&P 500"}
    assert markets.prices.index[[0, -1]].year.tolist() == [1999, 2018]
    assert bmr.block_maxima(bmr.losses(markets.prices), "W").shape == (1044, 2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        markets.is_paper = True


def test_the_arch_series():
    prices = load_arch_markets().prices
    assert list(prices) == ["nasdaq", "sp500", "vix", "oil"]
    assert len(bmr.losses(prices)) == len(prices) - 1 > 1200
    with pytest.raises(ValueError, match="'oil', not 'gold'"):
        load_arch_markets("gold")


def test_the_variable_comes_before_the_download_folder(folder, tmp_path, history, monkeypatch):
    write_pair(folder, history)
    monkeypatch.setenv("BMRLIB_MARKETS", str(tmp_path / "mine"))
    assert load_markets().prices.iloc[0, 0] == 100
    write_pair(tmp_path / "mine", 2 * made_up_history(end="2024-01-01"))
    prices = load_markets().prices
    assert prices.iloc[0, 0] == 200
    assert prices.index[-1] == pd.Timestamp("2021-06-09")


def test_short_or_lone_files_do_not_pass_for_the_papers(folder, history):
    write_pair(folder, history[:500])
    with pytest.raises(ValueError, match=r"IXIC\.csv has 500 closes"):
        load_markets()
    (folder / "NYA.csv").unlink()
    with pytest.raises(ValueError, match=r"lacks NYA\.csv"):
        load_markets()


def test_a_download_can_be_loaded(folder, yahoo, history):
    yahoo.update({"^IXIC": history, "^NYA": 2 * history})
    command.main([])
    markets = load_markets()
    assert markets.is_paper
    assert sorted(path.name for path in folder.iterdir()) == ["IXIC.csv", "NYA.csv"]
    assert list(markets.prices.index.date) == list(history.index.date)
    np.testing.assert_array_equal(markets.prices, np.outer(history["Close"], [1, 2]))


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (yfinance.utils.empty_df(), r"no prices for \^NYA"),
        (YFRateLimitError(), "limiting requests"),
        (ConnectionError("no route"), "failed: no route"),
        (made_up_history(start="2020-01-01"), "incomplete"),
    ],
)
def test_a_failed_download_loses_nothing(folder, yahoo, history, reply, message):
    write_pair(folder, history[:5])
    before = {path: path.read_bytes() for path in folder.iterdir()}
    yahoo.update({"^IXIC": history, "^NYA": reply})
    with pytest.raises(SystemExit, match=message):
        command.main([])
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_missing_packages_are_named(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    monkeypatch.setitem(sys.modules, "arch", None)
    with pytest.raises(SystemExit, match="pip install yfinance"):
        command.main([])
    with pytest.raises(ModuleNotFoundError, match="pip install arch"):
        load_markets()


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("ocmulgee", (40, 2)),
        ("fox", (33, 2)),
        ("sea_levels", (81, 2)),
        ("dutch_gusts", (42, 35)),
        ("us_heat", (100, 424)),
    ],
)
def test_a_record_loads_from_any_folder(name, shape, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record = datasets.load(name)
    assert record.shape == shape
    assert record.index.name == "year" and record.index.is_monotonic_increasing
    assert (record.dtypes == "float64").all()


@pytest.mark.parametrize("name", ["dutch_gusts", "us_heat"])
def test_every_station_has_a_position(name):
    stations = datasets.load(f"{name}_stations")
    assert list(stations.index) == list(datasets.load(name))
    assert stations[["lon", "lat"]].notna().all(axis=None)


def test_an_unknown_name_is_told_the_known_ones():
    with pytest.raises(ValueError, match=r"'sea_levels'.*not 'sea'"):
        datasets.load("sea")
    with pytest.raises(ValueError, match=r"'results'.*not 'markets'"):
        datasets.path("markets")
