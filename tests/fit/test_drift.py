import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import kendalltau

import bmrlib as bmr
from bmrlib._beyond.margins.gev import GevMargin
from bmrlib._fit.record.record import read_record
from bmrlib._fit.review.chronology import drift

FILES = Path(__file__).parents[1] / "data" / "agency-files"
MONTHS = pd.date_range("1990-01-31", periods=240, freq="ME")
RISE = np.linspace(0, 3, 240)[:, None]
CYCLE = np.cos(2 * np.pi * MONTHS.month.to_numpy() / 12)[:, None]


def noise(n=240, d=2, index=MONTHS):
    z = bmr.Logistic(alpha=0.8, dim=d).sample(n, rng=0)
    return pd.DataFrame(np.log(z), index, [*"abcdefg"][:d])


def swings(n, memory):
    steps = np.random.default_rng(1).normal(size=(n, 1))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], steps, axis=0)


def said(data, **options):
    record = read_record(data, None, None, **options)
    margins = () if record.drivers is None else GevMargin.estimate(record.columns)
    return [f"{finding.evidence} {finding.remedy}" for finding in drift(record, margins)]


@pytest.mark.parametrize("method", ["likelihood", "averaged"])
@pytest.mark.parametrize(("name", "option"), [("trend", "time"), ("season", "season")])
def test_the_agency_files_warn_and_with_the_option_show_no_dependence(name, option, method):
    data = bmr.read_table(FILES / f"shared_{name}.csv")
    x = data.iloc[:, 0].quantile([0.1, 0.9]).to_numpy()

    def rise(fit, x):
        return np.diff(fit.quantile_draws(0.5, x)).mean() / data.iloc[:, 1].std()

    with pytest.warns(bmr.DataWarning, match=f"share a {name}.*location='{option}'") as caught:
        fixed = bmr.fit(data, method=method, progress=False, rng=0)
    assert len(caught) == 1
    assert rise(fixed, x) > 0.6
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*may be independent")
        fit = bmr.fit(data, method=method, location=option, progress=False, rng=0)
    assert abs(kendalltau(*fit.frechet.to_numpy().T).statistic) < 0.1
    x = fit.return_levels([10 / 9, 10], data.columns[0])["mean"].to_numpy()
    assert abs(rise(fit, x)) < 0.2


def test_the_papers_estimator_warns_of_a_method_too_and_gives_what_it_gave_unwarned():
    data = noise() + RISE
    options = {"method": "angular", "threshold": 0.8, "progress": False, "rng": 0}
    with pytest.warns(bmr.DataWarning, match="method='averaged', threshold=None, location='time'"):
        warned = bmr.fit(data, **options)
    unwarned = bmr.fit(data.sort_values("a").reset_index(drop=True), **options)
    assert np.array_equal(warned.weights, unwarned.weights)


def test_the_warnings_name_all_that_is_needed_and_nothing_that_was_given():
    data = noise() + RISE + CYCLE
    with pytest.warns(bmr.DataWarning, match=r"with location=\['time', 'season'\]\.$") as caught:
        bmr.fit(data, method="averaged", tails="own", chains=1, draws=1000, progress=False, rng=0)
    trend, season = said(data)
    assert [str(each.message).split("Keep")[0] for each in caught] == [trend, season]
    assert said(data, location="time") == [season]
    assert said(data, location=["season", "time"]) == []
    assert said((noise() + RISE).assign(warmth=RISE), location="warmth") == []


@pytest.mark.parametrize(
    "index",
    [
        MONTHS,
        MONTHS.tz_localize("Asia/Tokyo"),
        MONTHS.to_period(),
        MONTHS.strftime("%Y-%m-%d"),
        pd.period_range("1950Q1", periods=240, freq="Q"),
        pd.period_range("1990-01-01", periods=240, freq="W"),
        pd.RangeIndex(1780, 2020),
        pd.RangeIndex(240),
    ],
)
def test_rows_are_judged_in_the_order_of_their_labels(index):
    data = noise(index=index) + RISE
    (message,) = said(data)
    assert "share a trend" in message
    assert said(data.sample(frac=1, random_state=0)) == said(data.sort_values("b")) == [message]
    assert said(noise(index=index).sort_values("b")) == []


def test_rows_that_are_sorted_by_value_or_named_and_not_timed_draw_no_warning():
    for column, ascending in (("a", True), ("b", False)):
        assert said(noise().sort_values(column, ascending=ascending).to_numpy()) == []
    assert said((noise() + RISE).set_axis([f"site {i}" for i in range(240)])) == []


def test_a_pattern_in_the_covariate_alone_is_not_shared():
    assert not any("share" in message for message in said(noise() + (RISE + CYCLE) * [1, 0]))


def test_annual_maxima_that_are_labelled_by_their_own_dates_have_no_season():
    dates = pd.to_datetime({"year": range(1780, 2020), "month": MONTHS.month, "day": 1})
    data = noise(index=dates).add(CYCLE[:, 0], axis=0)
    assert not any("season" in message for message in said(data))


def test_gaps_hide_no_pattern_and_the_covariate_that_shares_it_is_named():
    data = noise(d=5) + RISE * [0, 0, 1, 0, 1]
    data = data.mask(np.random.default_rng(2).random(data.shape) < 0.3)
    assert "Columns 'c' and 'e' share a trend" in said(data, incomplete="use")[0]


def test_calm_and_wild_spells_are_serial_dependence_which_relative_to_removes():
    scale = np.exp(swings(2000, 0.95)) * [1, 1]
    data = (noise(2000, index=None) + 5) * scale
    (message,) = said(data)
    assert "serially dependent" in message
    assert "relative_to=bmr.volatility" in message
    assert said(data, relative_to=scale) == []


@pytest.mark.parametrize("memory", [0.3, 0.6])
def test_the_warning_says_how_much_less_sure_a_median_is(memory):
    data = noise(5000, index=None).assign(b=swings(5000, memory))
    stated = float(re.search(r"about (\S+) times as wide", said(data)[0])[1])
    medians = np.median(swings(800_000, memory).reshape(2000, 400), axis=1)
    assert stated == pytest.approx(medians.std() / np.sqrt(np.pi / 2 / 400), abs=0.12)


def test_swings_that_the_covariate_hides_are_seen_in_what_it_leaves():
    data = noise(index=None)
    data["b"] = data["a"] + 0.1 * swings(240, 0.7)[:, 0]
    assert "serially dependent" in said(data)[0]


def test_a_long_record_is_judged_too_but_not_for_a_trifle():
    n = 100_000
    data = noise(n, index=pd.date_range("1750", periods=n))
    assert said(data + 0.2 * np.linspace(0, 1, n)[:, None]) == []
    assert "share a trend" in said(data + np.linspace(0, 1, n)[:, None])[0]
    assert "serially dependent" in said(data + swings(n, 0.8))[0]
