"""Both samplers against quadrature and by simulation-based calibration, and their interface."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bmrlib as bmr
from bmrlib._core import chains
from bmrlib._core.diagnostics import convergence
from bmrlib._paper import gibbs
from bmrlib._paper.angular import SAMPLERS, AngularEstimator
from bmrlib._paper.basis import all_indices
from bmrlib._paper.gibbs import log_gamma
from bmrlib._paper.prior import order_for
from bmrlib.studies import SCENARIOS, Q, draw_prior
from bmrlib.studies._calibration import ranks

OMEGA = np.array([0.03, 0.1, 0.12, 0.3, 0.35, 0.41, 0.5, 0.55, 0.58, 0.62, 0.8, 0.97])


@pytest.fixture
def sample_angular(draw):
    return partial(draw, AngularEstimator)


def pairs(omega):
    return np.column_stack([omega, 1 - omega])


def exceeding(model, n):
    z = model.sample(n, rng=0)
    z = z[np.argsort(z.sum(axis=1))[-n // 20 :]]
    return z / z.sum(axis=1, keepdims=True)


def beta_rule(a, b, nodes):
    """Nodes x, 1 − x and weights of a tanh-sinh rule for ∫ f(x) x^(a−1) (1 − x)^(b−1) dx."""
    t = np.linspace(-5, 5, nodes)
    s = np.pi * np.sinh(t)
    x, rest = 1 / (1 + np.exp(-s)), 1 / (1 + np.exp(s))
    return x, rest, np.cosh(t) * x**a * rest**b


def quadrature(order, c, omega, nodes=81):
    """The posterior means of π and π² at order 5 or 6, as an integral over a square or a cube.

    π_1 ... π_(J−1) are written by their moments π_j |b_j|: u and 1 − u share the left side's, v
    and 1 − v the right side's, and at order 6 the middle weight is 1 − t. With each side's moment
    at 1 the outer weights add up to s, and the flat measure on the constraint is t² s⁻³ du dv dt.
    """
    middle = beta_rule(4 * c - 1, c, nodes) if order == 6 else (np.ones(1), np.zeros(1), np.ones(1))
    rules = beta_rule(c, c, nodes), beta_rule(c, c, nodes), middle
    (u, v, t), (not_u, not_v, not_t), mass = (
        [axis.ravel() for axis in np.meshgrid(*parts)] for parts in zip(*rules, strict=True)
    )
    j = np.array([1, 2, order - 2, order - 1])
    outer = np.column_stack([u, not_u, v, not_v]) / np.abs(j / order - 0.5)
    s = outer.sum(axis=1)
    weights = outer * (t / s)[:, None]
    if order == 6:
        weights = np.insert(weights, 2, not_t, axis=1)
    j = np.arange(1, order)[:, None]
    likelihood = (weights @ stats.beta.pdf(omega, j, order - j)).prod(axis=1)
    posterior = np.prod(mass, axis=0) * s ** (1 - 4 * c) * likelihood
    return posterior @ np.hstack([weights, weights**2]) / posterior.sum()


def test_the_quadrature_agrees_with_a_plain_grid_in_the_free_weights():
    for order in (5, 6):
        grid = (np.arange(60) + 0.5) / 60
        free = np.stack(np.meshgrid(*[grid] * (order - 3)), axis=-1).reshape(-1, order - 3)
        j = np.arange(1, order)
        last = (order / 2 - 1 - free @ (j[1:-1] - 1)) / (order - 2)
        weights = np.column_stack([1 - last - free.sum(axis=1), free, last])
        weights = weights[(weights > 0).all(axis=1)]
        basis = stats.beta.pdf(OMEGA, j[:, None], order - j[:, None])
        posterior = (weights**2).prod(axis=1) * (weights @ basis).prod(axis=1)
        plain = posterior @ weights / posterior.sum()
        assert_allclose(quadrature(order, 3, OMEGA)[: order - 1], plain, atol=2e-5)


def assert_means(values, expected, precision):
    """Means of (chain, draw, K) are within 4.5 standard errors, which are below ``precision``."""
    means = values.mean(axis=1)
    error = means.std(axis=0, ddof=1) / np.sqrt(len(means))
    assert error.max() < precision
    assert (np.abs(means.mean(axis=0) - expected) < 4.5 * error).all()


@pytest.mark.parametrize(
    ("sampler", "order", "c", "k"),
    [
        *[(s, order, c, 12) for s in SAMPLERS for order in (5, 6) for c in (1, 3)],
        *[("gibbs", *case) for case in [(5, 0.1, 12), (5, 0.1, 0), (5, 0.1, 3), (6, 0.4, 12)]],
        ("metropolis", 5, 0.5, 12),
    ],
)
def test_moments_match_quadrature(sample_angular, sampler, order, c, k):
    thin = (4 if sampler == "gibbs" else 40) * (4 if c < 1 else 1)
    options = {"chains": 40, "draws": 1000 if c < 1 else 500, "thin": thin, "rng": order}
    weights = sample_angular(
        pairs(OMEGA[:k]), order=order, concentration=c, sampler=sampler, **options
    ).weights
    expected = quadrature(order, c, OMEGA[:k])
    assert_means(np.concatenate([weights, weights**2], axis=-1), expected, 0.002)


def prior_draws(order, c, count, rng):
    """Exact draws by rejection: the inner weights are proposed, and the outer two solved for."""
    j = np.arange(2, order - 1)
    kept = np.empty((0, order - 1))
    while len(kept) < count:
        *inner, rest = rng.dirichlet([*[c] * len(j), 2 * c - 1], 20000).T
        last = (order / 2 - 1 - (j - 1) @ np.array(inner)) / (order - 2)
        share = last / rest
        # The target over the proposal is (share (1 − share))^(c − 1), which c ≥ 1 bounds.
        chance = np.maximum(4 * share * (1 - share), 0)
        accept = (chance > 0) & (rng.random(len(rest)) < chance ** (c - 1))
        kept = np.vstack([kept, np.column_stack([rest - last, *inner, last])[accept]])
    return kept[:count]


def least_p_value(**options):
    """The least p-value that the ranks of the five statistics are uniform, over 500 truths."""
    rng = np.random.default_rng(options["order"])
    found = np.array([list(ranks(rng, k=30, **options).values()) for _ in range(500)])
    counts = [np.bincount(column // 2, minlength=10) for column in found.T]
    return stats.chisquare(counts, axis=1).pvalue.min()


# Only the default sampler treats an even order apart.
@pytest.mark.parametrize(
    ("sampler", "order", "c", "thin"),
    [("gibbs", 41, 0.1, 10), ("gibbs", 42, 0.1, 10), ("metropolis", 12, 1, 200)],
)
def test_simulation_based_calibration(sampler, order, c, thin):
    assert least_p_value(sampler=sampler, order=order, concentration=c, thin=thin) > 1e-4


def test_calibration_notices_a_wrong_prior():
    assert least_p_value(sampler="gibbs", order=11, concentration=1, thin=5, assumed=1.4) < 1e-4


def test_prior_draws_match_rejection_sampling():
    exact = prior_draws(11, 1.5, 20000, np.random.default_rng(0))
    drawn = np.array([law.weights for law in draw_prior(500, order=11, concentration=1.5, rng=0)])
    assert stats.ks_2samp(drawn, exact).pvalue.min() > 1e-4


def test_sliding_alone_keeps_the_prior():
    rng = np.random.default_rng(0)
    before = prior_draws(11, 2, 20000, rng)
    after, lever = before.copy(), np.arange(1, 11) / 11 - 0.5
    band = gibbs.banded_basis(np.empty((0, 2)), all_indices(11, 2))
    for weights in after:
        gibbs.slide(weights, band, lever, 2.0, np.empty((4, 0)), rng)
    assert np.abs(after - before)[:, 2:8].mean() > 0.03
    assert_means((after**2 - before**2)[:, None], 0, 0.001)


@pytest.mark.parametrize("shape", [0.001, 0.1, 0.9, 2.5])
def test_log_gamma_variates(shape):
    rng = np.random.default_rng(0)
    logs = [log_gamma(shape, rng) for _ in range(20000)]
    assert stats.kstest(logs, stats.loggamma(shape).cdf).pvalue > 1e-4


@pytest.mark.parametrize("order", [3, 40, 1001])
def test_the_band_leaves_out_next_to_nothing(order):
    omega = np.array([0, 1e-9, *OMEGA, 1])
    band = gibbs.banded_basis(pairs(omega[::-1]), all_indices(order, 2))
    dense = np.zeros((order - 1, len(omega)))
    for j, values in enumerate(np.split(band.values, band.ends[1:-1])):
        dense[j, band.first[j] : band.first[j] + len(values)] = values
    j = np.arange(1, order)[:, None]
    assert np.abs(dense - stats.beta.pdf(omega, j, order - j)).mean(0).max() < 2e-10


@pytest.mark.parametrize(
    ("model", "n"),
    [
        *[(model, 5000) for model in SCENARIOS.values()],
        (bmr.HuslerReiss(lam=0.01), 2000),
        (bmr.HuslerReiss(lam=0.05), 2020),
        (bmr.Logistic(alpha=0.5), 220),
    ],
)
def test_the_defaults_converge(sample_angular, model, n):
    angles = exceeding(model, n)
    draws = sample_angular(angles, rng=0)
    quantiles = draws.laws.conditional_quantile(Q[None], np.array([1.0, 10, 20])[None, :, None])
    found = convergence(quantiles.reshape(4, 1000, -1))
    assert found["r_hat"].max() < 1.01
    assert min(found["ess_bulk"].min(), found["ess_tail"].min()) > 400


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    ("order", "c"), [(3, 0.1), (4, 1), (7, 1e-4), (14, 0.1), (60, 1e4), (301, 1e-3)]
)
@pytest.mark.parametrize("omega", [OMEGA, np.full(50, 0.5), np.array([0, 0, 0, 1e-300, 0.2])])
def test_every_draw_is_an_angular_measure(sample_angular, sampler, order, c, omega):
    draws = sample_angular(
        pairs(omega), order=order, concentration=c, sampler=sampler, draws=50, warmup=300, rng=0
    )
    assert draws.weights.shape == (4, 50, order - 1)
    assert (draws.weights >= 0).all()
    assert_allclose(draws.weights @ draws.indices / order, 0.5, rtol=0, atol=1e-10)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_seed_fixes_the_draws_however_the_work_is_cut(sample_angular, sampler, monkeypatch):
    options = {"order": 15, "sampler": sampler, "draws": 9, "warmup": 7, "thin": 5}
    whole = sample_angular(pairs(OMEGA), rng=1, **options)
    expected = {"sampler": sampler, "concentration": 0.1, "warmup": 7, "thin": 5}
    assert whole.settings == expected | {"law": "exact", "order": 15}
    assert (whole.weights != sample_angular(pairs(OMEGA), rng=2, **options).weights).any()
    assert (whole.weights[0] != whole.weights[1]).any()
    monkeypatch.setattr(chains, "_BURST", 4000)
    shares = []
    cut = sample_angular(pairs(OMEGA), rng=1, advance=shares.append, **options)
    assert_array_equal(cut.weights, whole.weights)
    assert len(shares) > 100
    assert sum(shares) == pytest.approx(1)


def test_the_default_order_avoids_an_improper_prior():
    orders = [order_for(np.ones((k, 2)), None, None) for k in (10, 11, 12, 13, 250)]
    assert orders == [11, 11, 13, 14, 251]
    assert order_for(np.ones((11, 2)), "auto", concentration=1) == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 2}, "order must be a whole number of at least 3"),
        ({"order": 12}, "infinite mass. Use an odd order, or a concentration above 0.1"),
        ({"order": 10**9}, "GiB"),
        ({"concentration": 0}, "concentration must be above zero"),
        ({"sampler": "nuts"}, "sampler must be one of 'gibbs', 'metropolis'"),
        ({"chains": 0}, "chains must"),
        ({"thin": 1.5}, "thin must"),
        ({"draws": 10**9}, "Lower draws"),
    ],
)
def test_bad_options_are_refused(sample_angular, options, message):
    with pytest.raises(ValueError, match=message):
        sample_angular(pairs(OMEGA), **({"order": 13} | options))
