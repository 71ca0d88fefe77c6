"""The sampler of the likelihood estimator: its target, its accuracy and awkward data."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

import bmrlib as bmr
from bmrlib._beyond import hmc
from bmrlib._beyond.likelihood import prior as priors
from bmrlib._beyond.likelihood.estimator import LikelihoodEstimator
from bmrlib._core.diagnostics import convergence
from bmrlib._paper.bernstein import BernsteinLaws

Q, X = np.array([0.1, 0.5, 0.9]), np.array([1.0, 5.0, 20.0])
SHORT = {"chains": 2, "draws": 150, "warmup": 100, "rng": 0}


@pytest.fixture
def sample_likelihood(draw):
    return partial(draw, LikelihoodEstimator)


def quantiles(draws):
    return draws.laws.conditional_quantile(Q[None], X[None, :, None])


def extremal_coefficients(draws):
    return draws.laws.exponent(np.ones((1, 1, 2)))[:, 0]


def assert_valid(draws):
    assert (draws.weights >= 0).all()
    np.testing.assert_allclose(draws.weights.sum(axis=-1), 1, atol=1e-12)
    np.testing.assert_allclose(draws.weights @ draws.indices / draws.order, 0.5, atol=1e-10)


def assert_healthy(draws):
    assert_valid(draws)
    assert draws.stats["diverging"].mean() <= 0.01
    checks = convergence(quantiles(draws).reshape(*draws.weights.shape[:2], -1))
    assert checks["r_hat"].max() < 1.1
    assert checks["ess_bulk"].min() > 40


def weighted_prior_draws(z, prior, count, rng):
    """Importance sampling from the prior, with no table, gradient or change of coordinates."""
    roughness = rng.gamma(priors.ROUGHNESS_SHAPE, 1 / priors.ROUGHNESS_RATE, count)
    coefficients = rng.standard_normal((count, prior.basis.shape[1]))
    coefficients[:, :-2] *= roughness[:, None]
    log_weights = prior.offset + coefficients @ prior.basis.T
    tilt = np.zeros((count, 1))
    for reach in 256 * 0.5 ** np.arange(30):
        weights = softmax(log_weights + tilt * prior.position, axis=1)
        tilt -= reach * np.sign(weights @ prior.imbalance)[:, None]

    x, y = z.T
    w = x / (x + y)
    a, b = prior.indices[1:-1].T[..., None]
    smooth = 2 * weights[:, 1:-1]
    p = smooth @ (a / (a + b) * stats.beta.sf(w, a + 1, b)) + 2 * weights[:, -1:]
    q = smooth @ (b / (a + b) * stats.beta.cdf(w, a, b + 1)) + 2 * weights[:, :1]
    joint = smooth @ stats.beta.pdf(w, a, b) / (x + y) ** 3
    log_density = np.log(p * q / (x * y) ** 2 + joint + 1e-300) - p / x - q / y
    return weights, roughness, softmax(log_density.sum(axis=1))


@pytest.mark.parametrize(("n", "order"), [(12, None), (40, 12)])
def test_posterior_agrees_with_importance_sampling(sample_likelihood, n, order):
    z = bmr.ColesTawn(0.5, 100).sample(n, rng=1)
    draws = sample_likelihood(z, order=order, draws=1500, rng=2)
    prior = priors.make_prior(draws.order, priors.angle_spread(np.log(z[:, 0] / z[:, 1])))
    weights, roughness, importance = weighted_prior_draws(
        z, prior, 50_000, np.random.default_rng(3)
    )
    assert 1 / np.sum(importance**2) > 1500

    def features(weights, roughness):
        t = np.array([0.2, 0.5, 0.8])
        pickands = BernsteinLaws(draws.indices, weights).exponent(1 / np.dstack([1 - t, t]))
        plain = np.column_stack([pickands, weights[:, [0, -1]] ** 0.25, np.log(roughness)])
        return np.hstack([plain, (plain - [0.85, 0.75, 0.85, 0.3, 0.3, 0]) ** 2])

    reference = features(weights, roughness)
    expected = importance @ reference
    variance = importance**2 @ (reference - expected) ** 2
    sampled = features(np.concatenate(draws.weights), draws.stats["roughness"].ravel())
    batches = sampled.reshape(40, -1, sampled.shape[1]).mean(axis=1)
    error = np.sqrt(variance + batches.var(axis=0, ddof=1) / 40)
    assert np.abs((batches.mean(axis=0) - expected) / error).max() < 4.5
    # The comparison has power: the prior alone is far from the posterior.
    assert np.abs((reference.mean(axis=0) - expected) / error).max() > 30


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [(bmr.HuslerReiss(0.1), 0.01), (bmr.Logistic(0.9), 0.1), (bmr.ColesTawn(0.5, 100), 0.07)],
    ids=repr,
)
def test_recovers_the_regression_lines(sample_likelihood, model, tolerance):
    draws = sample_likelihood(model.sample(5000, rng=4), **SHORT)
    assert_healthy(draws)
    log_ratio = np.log(quantiles(draws) / model.conditional_quantile(Q[:, None], X))
    assert np.sqrt(np.mean(log_ratio.mean(axis=0) ** 2)) < tolerance
    assert np.abs(log_ratio.mean(axis=0) / log_ratio.std(axis=0)).max() < 4


def test_recovers_unequal_point_masses(sample_likelihood):
    model = bmr.Bernstein([0.2, 0.45, 0.35], indices=[[0, 12], [4, 8], [12, 0]])
    draws = sample_likelihood(model.sample(5000, rng=5), **SHORT)
    angle, mean = draws.indices[:, 0] / draws.order, draws.weights.mean(axis=(0, 1))
    assert mean[angle < 0.05].sum() == pytest.approx(0.2, abs=0.06)
    assert mean[angle > 0.9].sum() == pytest.approx(0.35, abs=0.06)


def test_roughness_adapts_to_the_shape(sample_likelihood):
    two_modes = bmr.Bernstein([0.4, 0.6], indices=[[8, 32], [28, 12]])
    smooth, rough = (
        sample_likelihood(model.sample(3000, rng=6), **SHORT).stats["roughness"].mean()
        for model in (bmr.Logistic(0.5), two_modes)
    )
    assert rough > 3 * smooth


def test_half_a_million_rows(sample_likelihood):
    model = bmr.Logistic(0.5)
    rng = np.random.default_rng(7)
    # With α = 1/2 the pair is a common Lévy factor times independent noise, which is quick to draw.
    factor = 1 / (2 * rng.standard_normal((500_000, 1)) ** 2)
    draws = sample_likelihood(np.sqrt(factor / rng.standard_exponential((500_000, 2))), **SHORT)
    assert_healthy(draws)
    truth = model.conditional_quantile(Q[:, None], X)
    np.testing.assert_allclose(quantiles(draws).mean(axis=0), truth, rtol=0.01)


@pytest.mark.parametrize("n", [2, 10, 20, 40])
def test_small_samples_give_wide_bands(sample_likelihood, n):
    draws = sample_likelihood(bmr.Logistic(0.5).sample(n, rng=n), **SHORT)
    assert_healthy(draws)
    theta = extremal_coefficients(draws)
    assert theta.std() > 0.02
    assert abs(theta.mean() - np.sqrt(2)) < 4 * theta.std()


UNIFORM = np.random.default_rng(8).random((300, 2))
LOGISTIC = bmr.Logistic(0.5).sample(300, rng=9)


@pytest.mark.parametrize(
    ("u", "low", "high"),
    [
        (UNIFORM[:, [0, 0]], 1, 1.01),
        (UNIFORM, 1.85, 2),
        (np.column_stack([UNIFORM[:, 0], 1 - UNIFORM[:, 0]]), 1.98, 2),
        (stats.rankdata(np.round(4 * np.log(LOGISTIC)), axis=0) / 301, 1.3, 1.52),
    ],
    ids=["identical", "independent", "opposed", "rounded"],
)
def test_awkward_columns(sample_likelihood, u, low, high):
    draws = sample_likelihood(-1 / np.log(u), **SHORT)
    assert_healthy(draws)
    assert low < extremal_coefficients(draws).mean() < high


@pytest.mark.parametrize(
    "data",
    [UNIFORM[:, [0, 0]], bmr.Logistic(0.01).sample(300, rng=1), np.round(np.log(LOGISTIC))],
    ids=["perfect", "alpha 0.01", "heavy ties"],
)
def test_the_default_run_converges_on_the_hardest_data(sample_likelihood, data):
    draws = sample_likelihood(-1 / np.log(stats.rankdata(data, axis=0) / 301))
    checks = convergence(quantiles(draws).reshape(4, 750, -1))
    assert draws.stats["diverging"].mean() <= 0.01
    assert checks["r_hat"].max() < 1.01
    assert min(checks["ess_bulk"].min(), checks["ess_tail"].min()) > 400


def test_columns_of_two_values_give_valid_measures(sample_likelihood):
    # Four distinct rows make a posterior with several modes, between which chains may not mix.
    u = stats.rankdata(LOGISTIC > 1, axis=0) / 301
    assert_valid(sample_likelihood(-1 / np.log(u), **SHORT))


def test_a_few_huge_values_do_not_sway_the_fit(sample_likelihood):
    z = np.vstack([LOGISTIC, [[1e100, 1], [1e100, 1e100], [0.1, 1e30]]])
    draws = sample_likelihood(z, **SHORT)
    assert_healthy(draws)
    clean = extremal_coefficients(sample_likelihood(LOGISTIC, **SHORT))
    assert extremal_coefficients(draws).mean() == pytest.approx(clean.mean(), abs=0.03)


@pytest.mark.parametrize("order", [2, 3, 4, 31])
def test_a_given_order_is_used_and_fixes_the_basis(sample_likelihood, order):
    draws = sample_likelihood(LOGISTIC, order=order, **SHORT)
    assert_healthy(draws)
    other = sample_likelihood(-1 / np.log(UNIFORM), order=order, draws=1, warmup=0, rng=0)
    assert draws.order == order
    np.testing.assert_array_equal(draws.indices, other.indices)


@pytest.mark.parametrize("warmup", [0, 1, 7])
def test_schedule_seed_and_progress(sample_likelihood, warmup):
    shares = []
    options = {"chains": 3, "draws": 5, "thin": 2, "warmup": warmup}
    draws = sample_likelihood(LOGISTIC, **options, rng=1, advance=shares.append)
    assert draws.weights.shape == (3, 5, len(draws.indices))
    assert {value.shape for value in draws.stats.values()} == {(3, 5)}
    assert (draws.settings["sampler"], draws.settings["thin"]) == ("hmc", 2)
    assert sum(shares) == pytest.approx(1)
    again, other = (sample_likelihood(LOGISTIC, **options, rng=seed) for seed in (1, 2))
    np.testing.assert_array_equal(draws.weights, again.weights)
    assert not np.array_equal(draws.weights, other.weights)


def test_divergences_are_reported(sample_likelihood, monkeypatch):
    monkeypatch.setattr(hmc, "FIRST_STEP", 1000.0)
    draws = sample_likelihood(LOGISTIC, draws=20, warmup=0, rng=0)
    assert draws.stats["diverging"].mean() > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 1}, "order"),
        ({"order": 10**6}, "at most 40,000"),
        ({"chains": 0}, "chains"),
        ({"thin": 0.5}, "thin"),
        ({"draws": 10**9}, "memory"),
    ],
)
def test_bad_input(sample_likelihood, options, message):
    with pytest.raises(ValueError, match=message):
        sample_likelihood(LOGISTIC, **options)


def test_a_value_that_cannot_be_unit_frechet_is_refused():
    with pytest.raises(ValueError, match="1e-09 on the unit Fréchet scale"):
        LikelihoodEstimator().prepared_for(
            SimpleNamespace(frechet=np.vstack([LOGISTIC, [1, 1e-9]]))
        )
