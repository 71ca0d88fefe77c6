"""Figures know a fit only by its margins and laws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bmrlib as bmr
from bmrlib import plots
from bmrlib._core.estimator import Estimate, Estimator
from bmrlib._core.margin import Margin
from bmrlib._fit import catalogue
from bmrlib._paper.bernstein import BernsteinLaws

MODEL = bmr.Logistic(alpha=0.4)
YEARS = pd.Index(range(1941, 2001), name="year")
DATA = pd.DataFrame(10 + np.log(MODEL.sample(60, rng=0)), YEARS, ["up", "down"])
TIMED = ["regression_lines", "quantile_curves", "exceedance_probability", "manifold", "rotatable"]
TIMED += ["return_levels", "return_period"]
FIGURES = [*TIMED, "residual_qq", "exceedances", "angular_density", "pickands", "pickands_check"]


@dataclass(frozen=True)
class Shifted(Margin):
    shift: float

    @classmethod
    def estimate(cls, columns):
        return tuple(cls(column.mean() - np.euler_gamma) for column in columns.values.T)

    def to_frechet(self, values):
        return np.exp(values - self.shift)[None]

    def from_frechet(self, z):
        return np.log(z) + self.shift


class Guess(Estimator):
    name = "guess"

    def estimate(self, plan, rng, advance):
        weights = np.array([[share, 1 - 2 * share, share] for share in (0.1, 0.15, 0.2)])
        return Estimate(BernsteinLaws(np.array([[2, 8], [5, 5], [8, 2]]), weights))


@pytest.fixture(params=["parametric", "toy"])
def fit(request, monkeypatch):
    if request.param == "parametric":
        return bmr.fit_parametric(DATA)
    monkeypatch.setitem(catalogue.ESTIMATORS, "guess", Guess)
    monkeypatch.setitem(catalogue.MARGINS, "shifted", catalogue.Kind(Shifted, ("shift",)))
    return bmr.fit(DATA, method="guess", margins="shifted")


def test_every_figure_draws_it(fit):
    drawn = {name: getattr(plots, name)(fit) for name in FIGURES}
    line = drawn["regression_lines"].lines[1]
    table = fit.quantiles(0.5, line.get_xdata()[20:40])
    assert_allclose(line.get_ydata()[20:40], table.iloc[:, 2])
    assert len(drawn["regression_lines"].collections) == (3 if "lower" in table else 0)
    assert drawn["pickands"].lines[0].get_ydata()[100] == fit.pickands(0.5).iloc[0, 1]


@pytest.mark.parametrize("given", ["equal", "above"])
def test_quantiles_and_probabilities_follow_given(given):
    x, y = plots.regression_lines(MODEL, q=0.8, given=given).lines[0].get_data()
    _, chance = plots.exceedance_probability(MODEL, y=5, given=given).lines[0].get_data()

    def exceeded(y):
        if given == "equal":
            return 1 - MODEL.conditional_cdf(y, x)
        both = MODEL.cdf(np.column_stack(np.broadcast_arrays(x, y)))
        return 1 - (np.exp(-1 / y) - both) / -np.expm1(-1 / x)

    assert_allclose(exceeded(y), 0.2, rtol=1e-6)
    assert_allclose(chance, exceeded(5))
    curve = plots.quantile_curves(MODEL, x=x[30], q=[0.5, 0.8], given=given).lines[0]
    assert curve.get_ydata()[1] == pytest.approx(y[30])
    assert (">" in curve.get_label()) == (given == "above")


@pytest.mark.parametrize("event", ["both", "either"])
def test_a_contour_has_its_return_period(event):
    ax = plots.return_period(MODEL, event=event, periods=[5, 50])
    for period, path in zip([5, 50], ax.collections[0].get_paths(), strict=True):
        z = path.vertices[path.codes != path.CLOSEPOLY]
        either = 1 - MODEL.cdf(z)
        chance = either if event == "either" else -np.expm1(-1 / z).sum(axis=1) - either
        assert_allclose(1 / chance, period, rtol=0.02)


def test_return_levels_and_plotting_positions():
    fit = bmr.fit_parametric(DATA, margins="gev")
    curve, points = plots.return_levels(fit, column="up").lines
    assert_allclose(curve.get_ydata(), fit.return_levels(curve.get_xdata(), "up")["estimate"])
    assert_allclose(points.get_xydata()[[0, -1]], [[61 / 60, DATA.up.min()], [61, DATA.up.max()]])


@pytest.fixture(scope="module")
def three():
    z = bmr.Logistic(0.3, dim=3).sample(200, rng=0)
    return bmr.fit_parametric(pd.DataFrame(np.log(z) + np.array([0, 100, 0]), columns=[*"aby"]))


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda case: pd.DataFrame([case])])
def test_covariates_are_matched_by_name(three, kind):
    (line,) = plots.quantile_curves(three, x=kind({"b": 101.0, "a": 0.5}), q=[0.3, 0.6]).lines
    assert line.get_label() == "a = 0.5, b = 101"
    assert_allclose(line.get_ydata(), three.quantiles([0.3, 0.6], [[0.5, 101]])["estimate"])


def test_other_covariates_move_in_step(three):
    x = pd.DataFrame({"a": [7, 8], "b": [100, 102]})
    line = plots.regression_lines(three, q=0.5, x=x, covariate="b").lines[0]
    assert line.get_xdata().tolist() == [100, 102]
    near = three.quantiles(0.5, [[0, 100], [1.8, 102]])["estimate"]
    assert_allclose(line.get_ydata(), near, atol=0.25)


def test_data_are_moved_to_the_scale_that_is_shown():
    scale = pd.DataFrame({"up": np.linspace(1, 9, 60), "down": np.linspace(2, 5, 60)}, YEARS)
    fit = bmr.fit_parametric(DATA * scale, relative_to=scale)
    for at, factors, words in [
        (None, [9, 5], "time = 2000"),
        ({"time": 1941}, [1, 2], "time = 1941"),
        ({"relative_to": {"down": 3, "up": 20}}, [20, 3], "scale of up = 20, scale of down = 3"),
    ]:
        ax = plots.regression_lines(fit, at=at)
        assert_allclose(ax.lines[-1].get_xydata(), DATA * factors)
        assert ax.lines[0].get_xdata().min() >= DATA.up.min() * factors[0]
        assert words in ax.get_title()
    for name in TIMED:
        figure = getattr(plots, name)(fit, at={"time": 1960})
        assert "1960" in (figure.layout.title.text if name == "rotatable" else figure.get_title())
    assert_allclose(
        bmr.checks.pickands(fit)["cfg"], bmr.checks.pickands(bmr.fit_parametric(DATA))["cfg"]
    )


def test_an_averaged_fit_with_gaps_and_a_trend():
    rise = 0.2 * (YEARS.to_numpy() - 2000)
    data = DATA.add(rise, axis=0).assign(up=lambda d: d.up[10:], down=lambda d: d.down[:-5])
    fit = bmr.fit(data, method="averaged", location="time", incomplete="use", rng=0)
    for name in ["residual_qq", "exceedances", *TIMED]:
        getattr(plots, name)(fit)
    ax = plots.regression_lines(fit, at={"time": 2010})
    assert "2010" in ax.get_title()
    assert_allclose(ax.lines[-1].get_xydata(), DATA[10:-5] + 2, atol=1)
    assert len(plots.return_levels(fit, column="up").lines[1].get_xdata()) == 50
    for name in FIGURES[-3:]:
        with pytest.raises(ValueError, match="method='likelihood'"):
            getattr(plots, name)(fit)
    ax = plots.tail_weights(fit, level=0.8)
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    assert_allclose(ends, fit.tail_weights(0.8)[["lower", "upper"]])
    curve = plots.chi(bmr.checks.chi(DATA, [0.5, 0.9]), model=fit).lines[1].get_ydata()
    assert curve[1] < curve[0] < 1
