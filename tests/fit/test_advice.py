"""A user who does just what each warning says ends at a good fit, or is told that there is none."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.special import log_ndtr, ndtri

import bmrlib as bmr
from bmrlib.studies._averaged import COPULAS

FILES = Path(__file__).parents[1] / "data"
SHORT_CHAINS = {"chains": 1, "warmup": 60, "draws": 60, "progress": False, "rng": 0}
MOST_STEPS = 4
WEEKS = pd.date_range("1990-01-07", periods=1300, freq="W")
YEARS = pd.date_range("1961-12-31", periods=60, freq="YE")
FROM_BOTH_STARTS = pytest.mark.parametrize("method", ["auto", "averaged"])


class Step(NamedTuple):
    fit: bmr.Fit
    said: list[Warning]


def advised(message, data, fit=None):
    """The keywords of ``fit`` that a warning tells its reader to change."""
    names = {"data": data, "fit": fit, "bmr": bmr}
    if call := re.search(r"fit again with (.+?)\.(?: [A-Z]|$)", message):
        return eval(f"dict({call[1]})", names)
    if call := re.search(r"move one with (data\[(.+?)\]\.shift\(-?\d\))", message):
        return {"data": data.assign(**{eval(call[2]): eval(call[1], names)})}
    if call := re.search(r"data\.(drop|replace)\(.+?\)+", message):
        return {"data": eval(call[0], names)}
    return {}


def walk(data, **options):
    """Fit, follow the first warning that names a call, and so on until none does."""
    call, steps = {"data": data} | SHORT_CHAINS | options, []
    for _ in range(MOST_STEPS + 1):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = bmr.fit(**call)
        steps.append(
            Step(fit, [w.message for w in caught if issubclass(w.category, bmr.DataWarning)])
        )
        with warnings.catch_warnings(action="ignore", category=bmr.DataWarning):
            changes = [advised(str(message), call["data"], fit) for message in steps[-1].said]
        if not any(changes):
            return steps
        call |= next(filter(None, changes))
    raise AssertionError(f"The advice goes on: {[step.said for step in steps]}")


def level_error(fit, years, truth):
    """How far a return level is from the truth, or infinity if the fit's ranks do not reach it."""
    try:
        with warnings.catch_warnings(action="ignore", category=bmr.BmrWarning):
            return abs(fit.return_levels(years, unit="years")["mean"][0] / truth - 1)
    except ValueError as error:
        assert "ranks" in str(error)
        return np.inf


def forecast_loss(fit, rows):
    q = np.array([0.1, 0.5, 0.9])
    with warnings.catch_warnings(action="ignore", category=bmr.ExtrapolationWarning):
        errors = rows[["y"]].to_numpy() - fit.predict(rows, q).to_numpy()
    return np.maximum(q * errors, (q - 1) * errors).mean()


def frechet(times, rng, alpha=0.5, names=("x", "y")):
    return pd.DataFrame(bmr.Logistic(alpha, dim=len(names)).sample(len(times), rng), times, names)


def cycle(times):
    return np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365.25)[:, None]


def seasonal_gusts(rng):
    return 20 * frechet(WEEKS, rng) ** 0.1 + 4 * cycle(WEEKS)


def rain_and_surge(rng):
    """Rain with dry weeks and a wet season, beside a sea level with rare storms."""
    z = frechet(WEEKS, rng, 0.8)
    rain = (5 * z[["x"]] ** 0.15 - 4.4 + 0.4 * cycle(WEEKS)).clip(lower=0)
    tide = 3 + 0.2 * ndtri(np.exp(-1 / z["y"])) + 0.25 * cycle(WEEKS)[:, 0]
    return rain.assign(y=tide + 0.5 * np.log(z["y"] / 15).clip(lower=0))


def two_regimes(rng):
    """Low flows in most weeks, and floods in the rest."""
    z = frechet(WEEKS, rng)
    return np.exp(-1 / z) + 10 * np.log(z / 4).clip(lower=0)


def clayton(rng):
    u, q = rng.random((2, len(WEEKS)))
    return pd.DataFrame(10 + ndtri(np.c_[u, COPULAS["Clayton"](q, u)]), WEEKS, ["x", "y"])


def fading_network(rng):
    scores = rng.multivariate_normal(np.zeros(3), 0.85 + 0.15 * np.eye(3), len(WEEKS))
    return pd.DataFrame(20 * (-1 / log_ndtr(scores)) ** 0.1, WEEKS, ["w", "x", "y"])


def dry_years(rng):
    floods = 100 * frechet(YEARS, rng) ** 0.1 - 70
    return floods / np.where(rng.random((len(YEARS), 1)) < 0.3, 20, 1)


def rising_sea(rng):
    return 3 * frechet(YEARS, rng) ** 0.05 + np.linspace(0, 0.8, len(YEARS))[:, None]


WORLDS = [seasonal_gusts, rain_and_surge, two_regimes, clayton, fading_network, dry_years]


def require_a_good_end(world, seed, **options):
    rng = np.random.default_rng(seed)
    data, future = world(rng), pd.concat([world(rng) for _ in range(60)])
    steps = walk(data, **options)
    last = steps[-1]
    if any(isinstance(message, bmr.MisfitWarning) for message in last.said):
        assert any("No other" in str(message) for message in last.said)

    if world is not rising_sea:  # its levels differ from year to year
        years = 60 * (data.index[-1] - data.index[0]).days / 365.25
        truth = future["y"].nlargest(round(years / 10)).min()
        errors = [level_error(step.fit, 10, truth) for step in steps]
        assert errors[-1] < min(errors) + 0.15
    # Fits to the same blocks are compared above any threshold, and clear of censored values.
    start = 0.98 if any("threshold" in step.fit.settings for step in steps) else 0.7
    rows = future[future["x"] > future["x"].quantile(start)][:300]
    losses = [forecast_loss(s.fit, rows) for s in steps if len(s.fit.data) == len(last.fit.data)]
    assert losses[-1] < 1.25 * min(losses)
    return steps


@FROM_BOTH_STARTS
@pytest.mark.parametrize("world", [*WORLDS, rising_sea])
def test_the_advice_leads_to_a_good_fit_of_each_world(world, method):
    require_a_good_end(world, 0, method=method)


@pytest.mark.slow
@FROM_BOTH_STARTS
@pytest.mark.parametrize("world", [*WORLDS, rising_sea])
@pytest.mark.parametrize("seed", range(1, 4))
def test_the_advice_leads_to_a_good_fit_of_other_samples(world, method, seed):
    require_a_good_end(world, seed, method=method)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "averaged", "location": "time", "tails": "shared"},
        {"method": "likelihood", "margins": "gev", "order": 16},
        {"method": "angular", "threshold": 0.8, "concentration": 0.5},
        {"method": "averaged", "threshold": 0.9, "margins": "empirical", "bounds": (0, None)},
        {"method": lambda z, rng: bmr.Logistic(0.8), "chains": 4, "warmup": None, "draws": None},
    ],
    ids=["trend", "order", "angular", "ranks", "own estimator"],
)
def test_the_advice_suits_the_options_that_the_user_has(options):
    assert len(require_a_good_end(rain_and_surge, 0, **options)) > 1


@pytest.mark.parametrize(
    ("form", "options"),
    [
        (pd.DataFrame.to_numpy, {}),
        (lambda data: data.to_dict("series"), {"response": "x", "location": "time"}),
        (lambda data: data.assign(note="gauged"), {"response": "y", "covariates": "x"}),
        (lambda data: data.mask(np.eye(*data.shape, dtype=bool)), {"incomplete": "use"}),
    ],
    ids=["array", "dict", "text", "gaps"],
)
def test_advice_to_change_the_table_works_whatever_form_it_had(form, options):
    data = form(read("low_outliers.csv").set_axis(["x", "y"], axis=1))
    first, *_, last = walk(data, method="averaged", **options)
    assert "fit.data.clip" in str(first.said[0])
    assert last.said == []


def read(name):
    return bmr.read_table(FILES / "hard-records" / name)


def historic_peaks():
    files = {name: FILES / f"hard-records/usgs_historic_{name}.rdb" for name in ("upper", "lower")}
    peaks = {name: bmr.read_table(file, columns="peak_va") for name, file in files.items()}
    return bmr.block_maxima(peaks, "YE-SEP", incomplete="keep", min_rows=1)


def water_years():
    columns = read("water_year_end.csv")["upper"], read("water_year_span.csv")["lower"]
    return pd.concat(columns, axis=1)


@FROM_BOTH_STARTS
@pytest.mark.parametrize(
    ("table", "truth"),
    [
        (lambda: read("monthly_maxima.csv"), 25_100),
        (lambda: read("low_outliers.csv"), 1161),
        (historic_peaks, 11_613),
        (water_years, None),
        (lambda: -read("low_flows_with_zeros.csv"), None),
        (lambda: read("storm_list_rare.csv"), None),
        (lambda: read("winters_two.csv"), None),
        (lambda: read("winters_gappy.csv"), None),
        (lambda: read("winters_one_summer.csv"), None),
        (lambda: pd.read_csv(FILES / "agency-files/floods_two_9999.csv", index_col=0), None),
    ],
    ids=["monthly", "dry", "historic", "lag", "low", "storms", "two", "gappy", "summer", "code"],
)
def test_the_advice_ends_with_no_misfit_on_each_hard_record(table, truth, method):
    steps = walk(table(), method=method)
    assert bmr.checks.adequacy(steps[-1].fit)["passed"].all()
    if truth and method == "averaged":
        errors = [level_error(step.fit, 100, truth) for step in steps]
        assert errors[-1] == min(errors) < errors[0]
        level = steps[-1].fit.return_levels(100, unit="years").iloc[0]
        assert level["lower"] < truth < level["upper"]


def test_the_first_fit_tells_of_all_with_the_deepest_cause_first_and_one_call():
    data = rain_and_surge(np.random.default_rng(0))
    season, zeros, margin = map(str, walk(data, margins="gev")[0].said)
    assert "share a seasonal cycle" in season
    assert "'x' has" in zeros and "zeros" in zeros
    assert "margin of 'y'" in margin and "'x'" not in margin
    calls = [advised(message, data) for message in (season, zeros, margin)]
    assert calls[0] == calls[1] == calls[2]
    assert calls[0].items() >= {"location": "season", "margins": "pareto"}.items()


def test_a_code_in_one_column_does_not_hide_the_misfit_of_another():
    data = two_regimes(np.random.default_rng(0))
    data["x"] = seasonal_gusts(np.random.default_rng(0))["x"].to_numpy() - 4 * cycle(WEEKS)[:, 0]
    data.iloc[:3, 0] = 9999
    code, margin = map(str, walk(data, method="averaged", tails="own")[0].said)
    assert "code for a missing value" in code
    assert "margin of 'y'" in margin and "'x'" not in margin


def test_a_misfit_that_nothing_here_mends_is_called_so():
    data = frechet(YEARS, np.random.default_rng(0)).rank() > 30
    data = 100 * data + frechet(YEARS, np.random.default_rng(1)) ** 0.1
    data["index"] = np.random.default_rng(2).normal(size=len(YEARS))
    (step,) = walk(data, method="averaged", location="index")
    assert "No other margin that was tried suits this record" in str(step.said[0])
