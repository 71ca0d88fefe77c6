"""The tabulated likelihood against the exact one, and the gradients against differences."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import softmax
from scipy.stats import rankdata

import bmrlib as bmr
from bmrlib._beyond import hmc
from bmrlib._beyond.likelihood.density import data_tables, log_likelihood
from bmrlib._beyond.likelihood.posterior import standardised
from bmrlib._beyond.likelihood.prior import adapted_order, angle_spread, balanced, make_prior
from bmrlib._core.chains import Schedule

TWO_MODES = bmr.Bernstein([0.4, 0.6], indices=[[8, 32], [28, 12]])
POINT_MASSES = bmr.Bernstein([0.2, 0.45, 0.35], indices=[[0, 12], [4, 8], [12, 0]])


def prepare(z):
    spread = angle_spread(np.log(z[:, 0] / z[:, 1]))
    prior = make_prior(adapted_order(spread), spread)
    return prior, data_tables(z, prior.indices, spread)


def errors(z, copies=1):
    """Tabulated less exact log likelihood about the posterior, for ``copies`` of the sample."""
    prior, tables = prepare(np.tile(z, (copies, 1)))
    posterior, start = standardised(prior, tables)
    schedule, rng = Schedule(chains=1, draws=3, thin=3, warmup=40), np.random.default_rng(0)
    coefficients = posterior.coefficients(
        next(hmc.sample(posterior.density, start, schedule, rng, float)).states[0]
    )
    laws = [bmr.Bernstein(w, indices=prior.indices) for w in prior.weights(coefficients)]
    exact = [law.logpdf(z).sum() * copies for law in laws]
    return log_likelihood(prior, tables, coefficients)[0] - exact


@pytest.mark.parametrize(
    "model",
    [bmr.HuslerReiss(0.1), bmr.Logistic(0.9), bmr.ColesTawn(0.5, 100), TWO_MODES, POINT_MASSES],
    ids=repr,
)
@pytest.mark.parametrize("n", [15, 5000])
def test_tables_match_the_exact_likelihood(model, n):
    error = errors(model.sample(n, rng=1))
    assert np.abs(error).max() < 0.05
    # Only differences between draws move the posterior.
    assert np.ptp(error) < 0.01


def test_tables_match_with_half_a_million_rows():
    assert np.ptp(errors(bmr.ColesTawn(0.5, 100).sample(5000, rng=2), copies=100)) < 0.1


def test_tables_match_with_ties_and_outliers():
    z = bmr.Logistic(0.5).sample(300, rng=3)
    tied = -1 / np.log(rankdata(np.log(z).round(), axis=0) / 301)
    assert np.abs(errors(tied)).max() < 0.05
    z[:3] = [[1e100, 1], [1e30, 1e30], [0.01, 1e15]]
    assert np.abs(errors(z)).max() < 0.05


@pytest.mark.parametrize("scale", [0.1, 5, 60])
def test_balance_finds_the_tilt_that_meets_the_mean_constraint(scale):
    prior = make_prior(100, 0.3)
    rng = np.random.default_rng(4)
    for log_weights in scale * rng.standard_normal((20, len(prior.offset))):
        (weights,) = balanced(log_weights[None], prior.position, prior.imbalance)

        def tilted(tilt, log_weights=log_weights):
            return softmax(log_weights + tilt * prior.position)

        root = brentq(lambda tilt: tilted(tilt) @ prior.imbalance, -1e4, 1e4, xtol=1e-13)
        assert abs(weights @ prior.imbalance) < 1e-12
        np.testing.assert_allclose(weights, tilted(root), atol=1e-8)


@pytest.mark.parametrize("model", [bmr.ColesTawn(0.5, 100), POINT_MASSES], ids=repr)
def test_gradient_matches_central_differences(model):
    posterior, start = standardised(*prepare(model.sample(200, rng=5)))
    points = start + 0.3 * np.random.default_rng(6).standard_normal((3, len(start)))
    steps = 1e-5 * np.eye(len(start))
    for point, gradient in zip(points, posterior.density(points)[1], strict=True):
        rise = posterior.density(point + steps)[0] - posterior.density(point - steps)[0]
        np.testing.assert_allclose(gradient, rise / 2e-5, rtol=1e-5, atol=1e-5)


def test_prior_treats_the_two_variables_alike():
    prior = make_prior(512, 0.4)
    covariance = prior.basis @ prior.basis.T
    np.testing.assert_array_equal(prior.indices, prior.indices[::-1, ::-1])
    np.testing.assert_allclose(prior.offset, prior.offset[::-1], atol=1e-12)
    np.testing.assert_allclose(covariance, covariance[::-1, ::-1], atol=1e-3)


def test_basis_functions_left_out_leave_no_ripple():
    prior = make_prior(512, 0.4)
    weights = np.exp(prior.offset) * (prior.indices > 0).all(axis=1)
    model = bmr.Bernstein(weights / weights.sum(), indices=prior.indices)
    w = np.linspace(0.1, 0.9, 400)
    log_density = np.log(model.angular_density(w))
    trend = np.polynomial.Chebyshev.fit(w, log_density, 14)
    assert np.abs(log_density - trend(w)).max() < 0.02
