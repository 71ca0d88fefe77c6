import numpy as np
import pytest
from scipy import stats

import bmrlib as bmr
from bmrlib._beyond.margins.gev import gev_draws, gev_posterior
from bmrlib._core.margin import Columns, Terms
from bmrlib._paper.ranks import EmpiricalMargin


def bootstrap_margins(data, count, rng):
    columns = Columns(data, ("a", "b"), Terms(*np.empty((2, len(data), 0))))
    return EmpiricalMargin.draw(columns, count, rng)


def gev(z, shape):
    return 10 + 2 * (z**shape - 1) / shape


@pytest.mark.parametrize(("n", "shape"), [(20, 0.2), (60, -0.3), (600, 0.1)])
def test_gev_draws_match_importance_sampling_in_the_usual_parameters(n, shape):
    rng = np.random.default_rng(n)
    column = gev(1 / rng.standard_exponential(n), shape)
    draws = gev_draws([gev_posterior(column, "a")], 20_000, rng)[0]
    draws[:, 1] = np.log(draws[:, 1])
    proposal = stats.multivariate_t(draws.mean(axis=0), 2 * np.cov(draws.T), df=4, seed=rng)
    points = proposal.rvs(60_000 if n < 100 else 15_000)
    points = points[(points[:, 2] > -1) & (points[:, 2] < 3)]
    location, log_scale, xi = points.T[..., None]
    log = stats.genextreme.logpdf(column, -xi, location, np.exp(log_scale)).sum(axis=1)
    log += stats.norm.logpdf(xi[:, 0], 0, 0.5) - proposal.logpdf(points)
    weights, u = np.exp(log - log.max()), [0.025, 0.5, 0.975]
    for ours, theirs in zip(draws.T, points.T, strict=True):
        expected = np.quantile(theirs, u, weights=weights, method="inverted_cdf")
        assert np.quantile(ours, u) == pytest.approx(expected, abs=0.12 * ours.std())


@pytest.mark.parametrize("shape", [-0.6, 0.2, 1.0])
def test_a_long_record_gives_the_true_gev_law(shape):
    column = gev(1 / np.random.default_rng(0).standard_exponential(200_000), shape)
    draws = gev_draws([gev_posterior(column, "a")], 500, np.random.default_rng(1))[0]
    assert (np.abs(draws.mean(axis=0) - [10, 2, shape]) < 4 * draws.std(axis=0)).all()
    assert draws.std(axis=0).max() < 0.02


def test_gev_draws_are_correlated_as_repeated_estimates_are():
    model, rng = bmr.Logistic(alpha=0.4), np.random.default_rng(2)

    def posteriors():
        z = model.sample(100, rng)
        return [gev_posterior(gev(z[:, 0], 0.2), "a"), gev_posterior(gev(z[:, 1], -0.1), "b")]

    def correlations(a, b):
        return np.corrcoef(a.T, b.T).diagonal(3)

    fits = [posteriors() for _ in range(80)]
    estimates = np.array([[p.parameters(np.zeros((1, 3)))[0] for p in pair] for pair in fits])
    ours = np.mean([correlations(*gev_draws(pair, 300, rng)) for pair in fits[:20]], axis=0)
    assert ours == pytest.approx(correlations(estimates[:, 0], estimates[:, 1]), abs=0.15)
    assert ours.min() > 0.4


def test_a_column_that_no_gev_law_fits_is_refused():
    with pytest.raises(ValueError, match=r"No GEV law fits column flow.*ties"):
        gev_posterior(np.append(np.zeros(30), np.arange(1.0, 21)), "flow")


@pytest.mark.parametrize("n", [30, 2000])
def test_bootstrap_probabilities_have_the_law_of_uniform_order_statistics(n):
    rng = np.random.default_rng(3)
    data = np.sort(rng.normal(size=(n, 2)), axis=0)
    margin = bootstrap_margins(data, 2000, rng)[1]
    for rank in (1, n // 2, n):
        u = np.exp(-1 / margin.to_frechet(data[[rank - 1], 1]))[:, 0]
        assert stats.kstest(u, stats.beta(rank, n + 1 - rank).cdf).pvalue > 0.001


def test_bootstrap_errors_cancel_between_columns_in_the_same_order():
    rng = np.random.default_rng(4)
    column = rng.normal(size=300)
    first, second = bootstrap_margins(np.column_stack([column, 2 * column]), 50, rng)
    z = first.to_frechet(column[:5])
    assert z.std(axis=0).min() > 0
    assert second.from_frechet(z) == pytest.approx(np.tile(2 * column[:5], (50, 1)))
