from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmrlib as bmr
from bmrlib._beyond.margins.pareto import ParetoMargin
from bmrlib._beyond.margins.smooth import SHAPE_MEAN, SHAPE_SD
from bmrlib._core.margin import Columns, Terms

EVD = pd.read_csv(Path(__file__).parents[1] / "reference" / "evd_fpot.csv", index_col=0)


def tails(*columns, threshold=0.9):
    values = np.column_stack(columns)
    terms = Terms(*np.empty((2, len(values), 0)))
    return Columns(values, ("'x'", "'y'")[: len(columns)], terms, covariate_threshold=threshold)


def sample(xi, n, seed=0):
    return stats.genpareto.rvs(xi, size=n, random_state=seed)


def drawn(*columns, count=1000):
    return ParetoMargin.draw(tails(*columns), count, np.random.default_rng(0))


@pytest.mark.parametrize("name", EVD.index)
def test_the_tail_agrees_with_evd(name):
    column, evd = bmr.datasets.load("newlyn")[name], EVD.loc[name]
    ours, draws = ParetoMargin.estimate(tails(column))[0].named_parameters(), drawn(column)[0]
    assert ours["threshold"] == pytest.approx(evd["threshold"])
    assert ours["rate"] == pytest.approx(evd["rate"], rel=0.005)
    for parameter in ("sigma", "xi"):
        error = evd[f"{parameter}_error"]
        assert ours[parameter] == pytest.approx(evd[parameter], abs=error / 4)
        assert getattr(draws, parameter).std() == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize(("xi", "n"), [(-0.4, 150), (0.0, 400), (0.8, 400)])
def test_the_draws_follow_the_posterior_in_its_plain_form(xi, n):
    column = sample(xi, n)
    (margin,) = drawn(column)
    excesses = column[column > margin._u] - margin._u
    shape, scale = np.meshgrid(np.linspace(-1, 1.5, 120), np.geomspace(0.1, 8, 120))
    scale *= np.median(excesses)
    logs = stats.genpareto.logpdf(excesses[:, None, None], shape, scale=scale).sum(axis=0)
    mass = np.exp(logs - logs.max()) * stats.norm.pdf(shape, SHAPE_MEAN, SHAPE_SD)
    for draws, grid in ((margin.xi, shape), (np.log(margin.sigma), np.log(scale))):
        mean = np.average(grid, weights=mass)
        sd = np.average((grid - mean) ** 2, weights=mass) ** 0.5
        assert (draws.mean(), draws.std()) == pytest.approx((mean, sd), abs=0.1 * sd)


def test_the_maps_are_continuous_rising_and_inverse():
    column = sample(0.3, 500)
    (margin,) = drawn(column, count=20)
    values = np.sort(np.r_[column, margin._u - 1e-9, margin._u + 1e-9])
    z = margin.to_frechet(values)
    assert (np.diff(z) > 0).all()
    np.testing.assert_allclose(margin.from_frechet(z), np.tile(values, (20, 1)), 1e-7, 1e-9)
    np.testing.assert_allclose(*z[:, np.abs(values - margin._u) < 2e-9].T, 1e-6)
    assert np.isnan(margin.to_frechet(np.array([np.nan]))).all()


def test_the_density_is_the_slope_of_the_law_and_ends_with_it():
    column = sample(-0.3, 500)
    (margin,) = drawn(column, count=50)
    chances = np.exp(-1 / margin.to_frechet(column.max() - np.array([1e-6, 0])))
    density = np.exp(margin.log_density(np.array([column.max(), 100])))
    np.testing.assert_allclose(density[:, 0], np.diff(chances)[:, 0] / 1e-6, 1e-3)
    assert (density[margin.xi < -0.02, 1] == 0).all()
    assert margin.in_doubt(np.array([column.max(), 100])) == pytest.approx([0, 1], abs=0.1)


def test_dry_weeks_are_a_lump():
    (margin,) = ParetoMargin.estimate(tails(np.r_[np.zeros(600), sample(0.1, 399)]))
    zero = np.zeros(1)
    chances = [
        margin.to_frechet(zero),
        margin.exceedance_level(zero),
        margin.exceedance_level(zero - 1),
    ]
    assert np.exp(-1 / np.ravel(chances)) == pytest.approx([0.3, 0.6, 0], abs=0.001)
    assert (margin.from_frechet(-1 / np.log([[0.01, 0.59, 0.61]])) > 0).tolist() == [[0, 0, 1]]


def test_rounding_does_not_bias_the_tail():
    column, z = 2 * sample(0, 20_000), np.array([[20.0, 100, 1000]])
    exact, rounded = ParetoMargin.estimate(tails(column, column.round()))
    np.testing.assert_allclose(rounded.from_frechet(z), exact.from_frechet(z), 0.02)


def test_errors_are_as_correlated_as_the_columns():
    first, other = sample(0.1, 1000), sample(0.1, 1000, seed=1)
    for second, expected in ((2 * first, 1), (other, 0)):
        x, y = (margin.from_frechet(np.full((1000, 1), 500.0)) for margin in drawn(first, second))
        assert stats.spearmanr(x, y).statistic == pytest.approx(expected, abs=0.15)


def test_too_short_a_tail_is_refused():
    with pytest.raises(ValueError, match=r"'x' has 5 values above its 0.95-quantile.*Lower thresh"):
        ParetoMargin.estimate(tails(sample(0, 100), threshold=0.95))


def test_the_irish_wind_is_dated():
    wind = bmr.datasets.load("irish_wind")
    assert wind.shape == (6574, 12) and wind.index.equals(pd.date_range("1961", "1978-12-31"))
