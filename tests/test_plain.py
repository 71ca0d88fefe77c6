"""The fast path against the plain one: the laws to rounding, and the posterior by simulation."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bmrlib as bmr
from bmrlib import plain
from bmrlib._core.diagnostics import convergence
from bmrlib._paper.angular import pseudo_angles

DATA = np.log(bmr.ColesTawn(alpha=0.3, beta=1.5).sample(600, rng=0)).round(1)  # with ties
Z = plain.unit_frechet(DATA)
ANGLES = plain.pseudo_angles(Z)


def angular_fit(**options):
    return bmr.fit(DATA, method="angular", progress=False, rng=0, **options)


@pytest.fixture(scope="module")
def fit():
    return angular_fit(order=9)


def test_it_is_short():
    assert len(Path(plain.__file__).read_text("utf-8").splitlines()) <= 250


def test_the_ranks_and_the_angles_are_those_of_a_fit(fit):
    assert_allclose(Z, fit.frechet, rtol=1e-12)
    assert_allclose(ANGLES, pseudo_angles(Z, 0.95)[:, 0], rtol=1e-14)


def test_the_laws_agree_to_rounding(fit):
    w, q, x = np.linspace(0, 1, 11), np.array([[0.01], [0.5], [0.99]]), np.array([0.2, 3, 500])
    for weights in fit.weights[0, ::250]:
        model = bmr.Bernstein(np.pad(weights, 1))
        assert_allclose(plain.constrained_weights(weights[1:-1]), weights, atol=1e-14)
        assert_allclose(plain.angular_density(w, weights), model.angular_density(w), rtol=1e-12)
        y = np.vectorize(partial(plain.conditional_quantile, weights=weights))(q, x)
        assert_allclose(y, model.conditional_quantile(q, x), rtol=1e-11)
        below = np.vectorize(partial(plain.conditional_cdf, weights=weights))(y, x)
        assert_allclose(below, model.conditional_cdf(y, x), rtol=1e-12)


@pytest.mark.filterwarnings("ignore::bmrlib.MisfitWarning")  # The chain is far too short.
def test_the_same_draws_give_the_same_manifold():
    draws = plain.posterior_draws(ANGLES, 9, sweeps=130, warmup=100, rng=0)
    fit = bmr.fit(DATA, method=lambda z, rng: [bmr.Bernstein(np.pad(w, 1)) for w in draws])
    q, x = np.array([0.1, 0.9]), np.array([-0.25, 1, 3.33])
    found = np.reshape(plain.regression_manifold(q[:, None], x, draws, DATA), (3, -1))
    assert_allclose(found.T, fit.quantiles(q, x)[["mean", "lower", "upper"]], atol=1e-5)


@pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning")
@pytest.mark.parametrize(("order", "concentration"), [(5, 0.1), (6, 1.5)])
def test_the_posteriors_agree_within_monte_carlo_error(order, concentration):
    def moments(chains):
        """The means of the weights and of their squares, and their squared standard errors."""
        values = np.dstack([chains, chains**2])
        return values.mean(axis=(0, 1)), values.var(axis=(0, 1)) / convergence(values)["ess_bulk"]

    prior = partial(plain.log_dirichlet_prior, concentration=concentration)
    run = partial(plain.posterior_draws, ANGLES, order, prior, sweeps=5000, warmup=500)
    mean, variance = moments(np.array([run(rng=seed) for seed in range(4)]))
    assert variance.max() < 0.04**2  # Otherwise the comparison would say little.
    for sampler in ("gibbs", "metropolis"):
        fast = angular_fit(order=order, concentration=concentration, sampler=sampler, thin=10)
        other, other_variance = moments(fast.weights)
        assert (np.abs(mean - other) < 4 * np.sqrt(variance + other_variance)).all()


def test_with_no_angles_the_draws_follow_the_prior_that_is_given():
    # At order 4 the weights are (s, 1 − 2s, s), so this prior makes the middle one Beta(3, 1).
    draws = plain.posterior_draws([], 4, lambda weights: 2 * np.log(weights[1]), rng=0)
    assert_allclose(np.quantile(draws[:, 1], [0.125, 0.512]), [0.5, 0.8], atol=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plain.unit_frechet([[1, np.nan]]), "two columns of finite"),
        (lambda: plain.unit_frechet(np.ones((5, 3))), "two columns of finite"),
        (lambda: plain.conditional_quantile(90, 1, np.ones(3) / 3), "q must lie"),
        (lambda: plain.posterior_draws(Z, 7), "angles must be"),
        (lambda: plain.posterior_draws(ANGLES, 3), "order must be at least 4"),
        (lambda: plain.posterior_draws(ANGLES, 7, sweeps=100), "warmup must be"),
        (lambda: plain.posterior_draws(ANGLES, 10), "infinite mass"),
        (lambda: plain.posterior_draws(ANGLES, 7, lambda w: -np.inf), "where the chain starts"),
        (
            lambda: plain.posterior_draws(ANGLES, 7, lambda w: np.nan if w[1] > 0.2 else 0, rng=0),
            "log density is nan",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
