"""Periods over the unlike blocks of a year, and questions past a bound."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import gumbel_r

import bmrlib as bmr

QUICK = {"chains": 1, "draws": 200, "progress": False, "rng": 0}
MONTHS = pd.date_range(end="2020-07-31", periods=480, freq="ME")
GUMBEL = np.log(bmr.Logistic(0.5).sample(480, rng=0))
pytestmark = pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning")


def location(month):
    return 30 + 8 * np.cos(np.pi * (np.asarray(month) - 1) / 6)


def true_level(years, rise=0):
    centres = location(range(1, 13)) + rise
    return brentq(lambda y: gumbel_r.sf(y, centres, 2).sum() - 1 / years, 0, 200)


def seasonal(rise=0):
    centres = location(MONTHS.month) + np.linspace(0, rise, 480)
    return pd.DataFrame(centres[:, None] + 2 * GUMBEL, MONTHS, ["x", "y"])


@pytest.fixture(scope="module", params=["averaged", "likelihood"])
def fit(request):
    return bmr.fit(seasonal(), method=request.param, location="season", **QUICK)


def test_a_year_is_all_of_its_months_though_the_record_ends_in_the_quietest(fit):
    table = fit.return_levels([1, 10], unit="years")
    assert list(table) == ["period", "mean", "lower", "upper"]
    assert table["mean"].tolist() == pytest.approx([true_level(1), true_level(10)], 0.02)
    assert fit.return_levels([1, 10], unit=12).equals(table)
    july = fit.return_levels(120)["mean"][0]
    assert july == pytest.approx(gumbel_r.isf(1 / 120, location(7), 2), 0.04)


@pytest.mark.parametrize("x", [None, 41])
def test_a_period_in_years_sums_the_chances_of_the_months(fit, x):
    with bmr._core.errors.withheld(bmr.ExtrapolationWarning):  # 43 is far out in the summer
        months = [fit.return_period(x, 43, at={"time": t})["mean"][0] for t in MONTHS[-12:]]
    years = fit.return_period(x, 43, unit="years")["mean"][0]
    assert 1 / years == pytest.approx(np.sum(1 / np.array(months)), 1e-6)


def test_the_bands_of_levels_and_periods_agree(fit):
    level = fit.return_levels(10, unit="years")["upper"][0]
    assert fit.return_period(None, level, unit="years")["lower"][0] == pytest.approx(10, 0.02)


def test_the_plots_show_the_whole_year(fit):
    curve, points = bmr.plots.return_levels(fit, periods=[1, 10], unit="years").lines
    assert curve.get_ydata() == pytest.approx([true_level(1), true_level(10)], 0.02)
    assert points.get_ydata() == pytest.approx(np.sort(fit.data["y"]), 0.002)


def test_the_contours_are_those_of_the_whole_year():
    fit = bmr.fit(seasonal(), location="season", order=12, **QUICK | {"draws": 20})
    ax = bmr.plots.return_period(fit, event="either", periods=2, unit="years")
    x, y = ax.collections[0].get_paths()[0].vertices.T
    i = np.abs(x - y).argmin()
    assert fit.return_period(x[i], y[i], "either", unit="years")["mean"][0] == pytest.approx(2, 0.1)


def test_a_trend_is_held_at_the_year_in_question():
    fit = bmr.fit(seasonal(rise=8), location=["time", "season"], **QUICK)
    for year, rise in ((1990, 2), (2030, 10)):
        level = fit.return_levels(10, unit="years", at={"time": year})["mean"][0]
        assert level == pytest.approx(true_level(10, rise), 0.025)
    assert fit.return_levels(10, unit="years")["time"][0] == MONTHS[-1]


FROSTS = pd.DataFrame(GUMBEL[:60] - 12, columns=["x", "y"])


def test_a_covariate_past_an_inferred_bound_refutes_it():
    fit = bmr.fit(FROSTS, method="averaged", **QUICK)
    for question in (
        lambda: fit.predict([5]),
        lambda: fit.quantiles(0.5, 5),
        lambda: fit.simulate(2, 5),
        lambda: fit.return_period(None, 5),
        lambda: fit.exceedance_probability(5, -10),
    ):
        with pytest.warns(bmr.ExtrapolationWarning) as told:
            question()
        assert "bounds=(None, None)" in str(told[0].message)
    free = bmr.fit(FROSTS, method="averaged", bounds=(None, None), **QUICK)
    with bmr._core.errors.withheld(bmr.ExtrapolationWarning):
        assert free.predict([5], 0.9).iloc[0, 0] > 1


@pytest.mark.parametrize("options", [{"method": "averaged"}, {"margins": "gev"}])
def test_a_stated_bound_is_never_passed(options, tmp_path):
    bmr.fit(FROSTS, bounds=(-20, 0), **options, **QUICK).save(tmp_path / "fit")
    fit = bmr.load(tmp_path / "fit")
    for x in (5, -25):
        with pytest.raises(ValueError, match=r"outside its stated bounds \(-20, 0\)"):
            fit.predict([x])
    for x, y, event in ((None, 1, "both"), (-11, 1, "both"), (1, -11, "both"), (1, 1, "either")):
        assert np.isposinf(fit.return_period(x, y, event)[["mean", "lower", "upper"]]).all(
            axis=None
        )
    alone, either = (fit.return_period(x, -11, "either")["mean"][0] for x in (None, 1))
    assert either == pytest.approx(alone)
    assert fit.exceedance_probability(1, -11)["upper"][0] == 0


def test_simulate_keeps_a_column_called_time():
    data = pd.DataFrame(GUMBEL[:60] + 10, range(1950, 2010), ["time", "y"])
    rows = bmr.fit_parametric(data, margins="gev", relative_to=[1, 1]).simulate(200, rng=0)
    assert rows["time"].median() == pytest.approx(10.4, abs=0.6)
    assert (rows["time (assumed)"] == 2009).all()


def test_too_many_periods_are_refused(fit):
    with pytest.raises(ValueError, match="GiB of memory"):
        fit.return_period(None, np.linspace(30, 40, 2_700_000))


@pytest.mark.parametrize("data", [FROSTS[["y"]], FROSTS["y"], GUMBEL[:, 0], GUMBEL[:, :1]])
def test_one_series_is_told_that_it_needs_a_neighbour(data):
    with pytest.raises(ValueError, match=r"neighbour.*pyextremes"):
        bmr.fit(data)
