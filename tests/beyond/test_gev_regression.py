from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

import bmrlib as bmr
from bmrlib._beyond.margins.gev import GevMargin, GevRegression
from bmrlib._core.margin import Columns, Terms

EVD = pd.read_csv(Path(__file__).parents[1] / "reference" / "evd_trends.csv")


def clock(n):
    return stats.zscore(np.arange(n))[:, None]


def drifting(z, shape=0.1, *, stretch=0.0):
    """Columns whose location has the slope 1.5, and whose log scale moves only if stretched."""
    t = clock(len(z))
    values = 10 + 1.5 * t + 2 * np.exp(stretch * t) * (z**shape - 1) / shape
    return Columns(values, ("a", "b")[: z.shape[1]], Terms(t, t if stretch else t[:, :0]))


def frechet(n, seed):
    return 1 / np.random.default_rng(seed).standard_exponential((n, 1))


@pytest.mark.parametrize("years", ["own", "shared"])
def test_the_sea_levels_trends_agree_with_evd(years):
    levels = bmr.datasets.load("sea_levels")
    levels = levels.dropna() if years == "shared" else levels
    t = (levels.index.to_numpy()[:, None] - 1950) / 25
    columns = Columns(levels.to_numpy(), tuple(levels), Terms(t, t[:, :0]))
    drawn = GevMargin.draw(columns, 1000, np.random.default_rng(0))
    for name, margin in zip(levels, drawn, strict=True):
        evd = EVD[(EVD["years"] == years) & (EVD["column"] == name)]
        ours = np.vstack([margin.centre, margin.parameters])[:, [0, 3, 1, 2]] / [1, 25, 1, 1]
        assert (np.abs(ours[0] - evd["estimate"]) < 0.1 * evd["error"]).all()
        assert ours[1:, 1].std() == pytest.approx(evd["error"].iloc[1], rel=0.2)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.4])
def test_the_scores_are_the_gradient_of_the_log_density(shape):
    columns = drifting(frechet(30, 0), stretch=0.2)
    posterior = GevRegression.of(columns.values[:, 0], columns.terms, "a")
    point = np.array([0.1, 1.0, np.log((1 + shape) / (3 - shape)), 0.2, -0.1])
    expected = approx_fprime(point, lambda at: posterior.log_density(at[None])[0])
    assert posterior.scores(point).sum(axis=0) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("n", "shape", "stretch"), [(20, 0.2, 0), (40, -0.3, 0), (60, 0.1, 0.3), (300, 0.1, 0.3)]
)
def test_draws_match_importance_sampling_in_the_usual_parameters(n, shape, stretch):
    columns, rng = drifting(frechet(n, n), shape, stretch=stretch), np.random.default_rng(0)
    draws = np.vstack([GevMargin.draw(columns, 1000, rng)[0].parameters for _ in range(2)])
    draws[:, 1] = np.log(draws[:, 1])
    proposal = stats.multivariate_t(draws.mean(axis=0), 2 * np.cov(draws.T), df=4, seed=rng)
    points = proposal.rvs(60_000 if n < 50 else 10_000)
    points = points[(points[:, 2] > -1) & (points[:, 2] < 3)]
    (mu, log_sigma, xi, rise), growth = points.T[:4, :, None], points[:, 4:].sum(axis=1)[:, None]
    t = clock(n)[:, 0]
    law = stats.genextreme(-xi, mu + rise * t, np.exp(log_sigma + growth * t))
    with np.errstate(over="ignore"):
        log = law.logpdf(columns.values[:, 0]).sum(axis=1) - proposal.logpdf(points)
    log += stats.norm.logpdf(xi[:, 0], 0, 0.5) + stats.norm.logpdf(growth[:, 0])
    weights, u = np.exp(log - log.max()), [0.025, 0.5, 0.975]
    for ours, theirs in zip(draws.T, points.T, strict=True):
        expected = np.quantile(theirs, u, weights=weights, method="inverted_cdf")
        assert np.quantile(ours, u) == pytest.approx(expected, abs=0.25 * ours.std())


@pytest.mark.parametrize("shape", [-0.4, 0.2, 1.0])
def test_a_long_record_gives_the_true_law(shape):
    columns = drifting(frechet(20_000, 1), shape, stretch=0.3)
    draws = GevMargin.draw(columns, 500, np.random.default_rng(1))[0].parameters
    assert (np.abs(draws.mean(axis=0) - [10, 2, shape, 1.5, 0.3]) < 4 * draws.std(axis=0)).all()
    assert draws.std(axis=0).max() < 0.03


@pytest.mark.parametrize("gaps", [0, 50])
def test_draws_are_correlated_as_repeated_estimates_are(gaps):
    model, rng = bmr.Logistic(alpha=0.3), np.random.default_rng(2)
    samples = [drifting(model.sample(100, rng)) for _ in range(200)]
    for columns in samples:
        columns.values[: 2 * gaps : 2, 0] = np.nan

    def correlations(a, b):
        return np.corrcoef(a.T, b.T).diagonal(4)

    estimates = np.array([[m.centre for m in GevMargin.estimate(c)] for c in samples])
    drawn = [[m.parameters for m in GevMargin.draw(c, 1000, rng)] for c in samples[:4]]
    ours = np.mean([correlations(*pair) for pair in drawn], axis=0)
    assert ours == pytest.approx(correlations(estimates[:, 0], estimates[:, 1]), abs=0.15)
    assert ours.min() > 0.3


def test_fixed_margins_with_gaps_are_correlated_through_their_shared_rows():
    rng = np.random.default_rng(3)
    values = np.repeat(np.log(frechet(200, 3)), 2, axis=1)

    def correlation():
        columns = Columns(values, ("a", "b"), Terms(*np.empty((2, 200, 0))))
        a, b = (m.parameters[:, 0] for m in GevMargin.draw(columns, 2000, rng))
        return np.corrcoef(a, b)[0, 1]

    values[:100, 0] = np.nan
    assert correlation() == pytest.approx(np.sqrt(0.5), abs=0.1)
    values[100:, 1] = np.nan
    assert correlation() == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-12), (1e6, 1), (-1e15, 1e12)])
def test_units_do_not_matter(offset, unit):
    columns = drifting(frechet(25, 4), stretch=0.2)
    other = replace(columns, values=offset + unit * columns.values)
    z = [c.frechet(GevMargin.estimate(c)) for c in (columns, other)]
    assert z[1] == pytest.approx(z[0], rel=1e-3)


def test_the_maps_in_each_row_match_scipy():
    parameters = np.array([[10, 2, 0.2, 1.5, -1, 0.3], [9, 1, -0.1, 1.0, 0, 0.1]])
    rng = np.random.default_rng(5)
    terms = Terms(rng.normal(size=(7, 2)), rng.normal(size=(7, 1)))
    margin, u = GevMargin(parameters[0], parameters, 2).at(terms), rng.random((4, 3, 7))
    values = margin.from_frechet(-1 / np.log(u))
    for s in range(4):
        mu, sigma, xi, *shifts, stretch = parameters[s % 2]
        scale = sigma * np.exp(stretch * terms.scale[:, 0])
        law = stats.genextreme(-xi, mu + terms.location @ shifts, scale)
        assert values[s] == pytest.approx(law.ppf(u[s]))
    assert margin.to_frechet(values[0, 0])[0] == pytest.approx(-1 / np.log(u[0, 0]))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.append(np.arange(11.0) % 4, [np.nan] * 39), "has 11 values.*needs 12"),
        (3 + 2 * np.arange(50.0), "linear function"),
        (np.where(np.arange(50) % 3, 0, np.arange(50.0)), "No GEV law.*ties"),
    ],
)
def test_a_column_that_cannot_be_fitted_is_refused(column, message):
    with pytest.raises(ValueError, match=message):
        GevMargin.estimate(Columns(column[:, None], ("a",), Terms(clock(50), clock(50)[:, :0])))
