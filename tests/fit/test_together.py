"""Thresholds together with seasons, ties at a bound and a short column, against known answers."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr

WORLD = runpy.run_path(str(Path(__file__).parents[1] / "worlds" / "world.py"))
QUICK = {"chains": 1, "draws": 200, "progress": False, "rng": 0}
pytestmark = pytest.mark.filterwarnings("ignore::bmrlib.BmrWarning")
each_method = pytest.mark.parametrize("method", ["averaged", "likelihood"])


def table(values):
    return pd.DataFrame(values, columns=["x", "y"])


def uniforms(alpha, n, seed):
    return np.exp(-1 / bmr.Logistic(alpha).sample(n, rng=seed))


def covers(answer, truth):
    return bool(answer["lower"][0] <= truth <= answer["upper"][0])


def fifty_year_level(seed, method, switches=("season", "gaps"), **options):
    world = WORLD["World"](switches, np.random.default_rng(seed))
    fit = bmr.fit(world.data, method=method, threshold=0.9, **world.options, **options)
    truth = world.level(1 / (50 * world.blocks_in("years")), "years")
    return fit.return_levels(50, unit="years", at=world.at), truth


@pytest.mark.slow
def test_the_band_of_a_seasonal_level_covers(record_property):
    """A level depends on the Pareto margin alone, which is the same for both methods."""
    runs = (fifty_year_level(seed, "averaged", progress=False, rng=seed) for seed in range(100))
    record_property("covered", covered := sum(covers(*run) for run in runs))
    assert covered >= 88


@each_method
def test_the_band_above_a_moving_threshold_carries_the_margins(method):
    level, truth = fifty_year_level(0, method, ("season", "scale", "low_ties"), **QUICK)
    assert level["mean"][0] == pytest.approx(truth, abs=(level["upper"] - level["lower"])[0])
    # The tail of 156 exceedances leaves the level uncertain by far more than a tenth.
    assert level["upper"][0] > 1.2 * level["lower"][0]


@each_method
def test_zeros_stay_one_lump_in_every_season(method):
    world = WORLD["World"](("season", "low_ties"), np.random.default_rng(0))
    fit = bmr.fit(world.data, method=method, threshold=0.9, location="season", **QUICK)
    for world.time in map(pd.Timestamp, ("1975-01-12", "1975-04-13", "1975-07-13")):
        rain = fit.simulate(4000, at={"time": world.time}, rng=0)["y"]
        assert rain.min() == 0
        assert (rain == 0).mean() == pytest.approx(world.cdf(0), abs=0.06)


@each_method
def test_dry_days_are_censored_above_a_threshold(method):
    """The chance of any rain, when the covariate is above its 95% point."""
    truth = (0.05 - 0.9 + np.exp(-np.linalg.norm(np.log([0.95, 0.9]), 1 / 0.6))) / 0.05
    assert truth == pytest.approx(0.68, abs=0.005)
    answers = []
    for seed in range(4):
        rain = table(np.log(0.1 / (1 - uniforms(0.6, 3000, seed))).clip(0))
        fit = bmr.fit(rain, method=method, threshold=0.9, **QUICK)
        answers.append(fit.exceedance_probability(0, np.log(2), given="above"))
    # A share of 4 × 150 days has the standard error 0.019.
    assert pd.concat(answers)["mean"].mean() == pytest.approx(truth, abs=0.055)
    assert sum(covers(answer, truth) for answer in answers) >= 3


@each_method
@pytest.mark.parametrize("stated", [True, False], ids=["a stated bound", "negated low flows"])
def test_ties_at_an_upper_bound_are_censored_in_a_pareto_tail(method, stated):
    gumbel, top = (-np.log(-np.log(u)) for u in (uniforms(0.5, 1000, 0), 0.975))
    bound = 100 if stated else 0
    data = table(gumbel.clip(max=top) - top + bound)
    bounds = (None, bound) if stated else None
    fit = bmr.fit(data, method=method, threshold=0.9, bounds=bounds, **QUICK)
    period = fit.return_period(None, bound - 0.03)
    assert covers(period, 39)
    assert period["mean"][0] == pytest.approx(1 / (data["y"] > bound - 0.03).mean(), 0.2)
    assert fit.return_levels(1000)["lower"][0] == bound


def test_a_figure_says_when_a_seasons_threshold_is_at_the_bound():
    world = WORLD["World"](("season", "high_ties", "minima"), np.random.default_rng(0), years=14)
    fit = bmr.fit(world.data, threshold=0.9, **world.options, **QUICK | {"draws": 20})
    for figure in (bmr.plots.regression_lines, bmr.plots.return_period):
        with pytest.raises(ValueError, match=r"threshold of 'x' is at the upper of its bounds"):
            figure(fit, at={"time": "1960-11-27"})
    assert np.ptp(bmr.plots.regression_lines(fit, at=world.at).lines[0].get_xdata()) > 0.2


def test_rounding_ties_at_the_least_value_are_no_bound():
    data = bmr.datasets.load("dutch_gusts")[["schiphol", "de_kooy"]][np.arange(42) % 5 != 4]
    assert (data == data.min()).sum().max() == 4
    apart = data + np.linspace(0, 1e-6, len(data))[:, None]
    tied, untied = (bmr.fit(t, margins="gev", **QUICK).margin_parameters() for t in (data, apart))
    assert tied["estimate"].tolist() == pytest.approx(untied["estimate"].tolist(), abs=1e-3)


def short_and_long(seed):
    values = -np.log(-np.log(uniforms(0.25, 2000, seed)))
    values[:-300, 1] = np.nan
    return table(values)


def test_a_long_neighbour_corrects_the_margin_of_a_short_column():
    data = short_and_long(0)
    # The short record's years were calm at both gauges, which only the long one can show.
    calm = data.iloc[-300:].mask(lambda part: part > 2, lambda part: 2 + (part - 2) / 2)
    data.iloc[-300:] = calm
    levels = {
        way: bmr.fit(data, method="averaged", threshold=0.9, incomplete=way, **QUICK)
        .return_levels(100)["mean"]
        .item()
        for way in ("drop", "use")
    }
    truth = -np.log(-np.log(0.99))
    assert abs(levels["use"] - truth) < abs(levels["drop"] - truth) / 2


@pytest.mark.slow
def test_a_long_neighbour_does_no_harm(record_property):
    x, q = -np.log(-np.log([0.95, 0.99, 0.997])), [0.1, 0.5, 0.9]
    truth = np.log(bmr.Logistic(0.25).conditional_quantile(np.c_[q], np.exp(x))).ravel()
    errors = {"drop": [], "use": []}
    for seed in range(40):
        for way, found in errors.items():
            options = QUICK | {"method": "averaged", "threshold": 0.9, "incomplete": way}
            found.append(bmr.fit(short_and_long(seed), **options).quantiles(q, x)["mean"] - truth)
    drop, use = (np.sqrt(np.mean(np.square(found))) for found in errors.values())
    record_property("ratio", use / drop)
    assert use <= drop
