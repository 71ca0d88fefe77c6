from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bmrlib as bmr
from bmrlib._core.chains import Schedule
from bmrlib._core.diagnostics import convergence
from bmrlib._core.progress import no_progress
from bmrlib._paper import prior as simplex_prior
from bmrlib._paper.angular import AngularEstimator
from bmrlib._paper.basis import all_indices
from bmrlib._paper.several import gibbs as simplex_gibbs

SHORT = {"chains": 2, "draws": 5, "warmup": 10, "thin": 2, "rng": 0}


@pytest.fixture
def sample_simplex(draw):
    return partial(draw, AngularEstimator)


def angles_of(alpha, k, dim=3):
    z = bmr.Logistic(alpha, dim=dim).sample(20 * k, rng=0)
    z = z[np.argsort(z.sum(axis=1))[-k:]]
    return z / z.sum(axis=1, keepdims=True)


def densities(angles, indices):
    return np.array([stats.dirichlet.pdf(angles.T, a) for a in indices]).T


def assert_same_means(draws, values, weights):
    """Chains (chain, draw, K) against weighted independent draws (n, K), in standard errors."""
    weights = weights / weights.sum()
    mean = weights @ values
    variance = weights**2 @ (values - mean) ** 2
    variance += draws.var(axis=(0, 1)) / convergence(draws)["ess_bulk"]
    assert np.abs((draws.mean(axis=(0, 1)) - mean) / np.sqrt(variance)).max() < 4.5
    # The comparison is sharp enough to see a bias of a fifth of a posterior standard deviation.
    assert (4.5 * np.sqrt(variance) < 0.2 * draws.std(axis=(0, 1))).all()


@pytest.mark.parametrize("sampler", ["gibbs", "metropolis"])
@pytest.mark.parametrize("dim", [3, 4])
def test_posterior_matches_importance_sampling_on_the_polytope(sample_simplex, sampler, dim):
    rng = np.random.default_rng(dim)
    angles = rng.dirichlet(np.arange(1, dim + 1), 8)
    options = {"draws": 4000, "warmup": 500, "thin": 3 if sampler == "gibbs" else 15, "rng": 1}
    result = sample_simplex(angles, order=dim + 2, concentration=1.5, sampler=sampler, **options)
    # Free weights are uniform on a simplex, and the constraint gives those at the vertices.
    vertex = result.indices.max(axis=1) == 3
    weights = np.empty((400_000, len(vertex)))
    weights[:, ~vertex] = rng.dirichlet(np.ones((~vertex).sum() + 1), len(weights))[:, 1:]
    rest = (dim + 2) / dim - weights[:, ~vertex] @ result.indices[~vertex]
    weights[:, vertex] = rest @ np.linalg.inv(result.indices[vertex])
    weights = weights[weights.min(axis=1) > 0]
    posterior = weights.prod(axis=1) ** 0.5 * (weights @ densities(angles, result.indices).T).prod(
        1
    )
    assert_same_means(result.weights, weights, posterior)


def test_small_unequal_concentrations_match_rejection_from_the_prior():
    rng = np.random.default_rng(0)
    angles, indices = rng.dirichlet([2, 3, 4], 4), all_indices(10, 3)
    prior = np.where(indices[:, 0] % 2, 0.01, 0.35)
    kept = []
    for _ in range(20):
        weights = rng.dirichlet(prior, 100_000)
        kept.append(weights[np.linalg.norm(weights @ indices / 10 - 1 / 3, axis=1) < 0.02])
    weights, basis = np.vstack(kept), densities(angles, indices)
    run = Schedule(4, 4000, 100, 3), np.random.default_rng(1), no_progress
    draws = next(simplex_gibbs.sample(angles, indices, prior, *run)).states
    summaries = np.column_stack([basis.T, (indices / 10 - 1 / 3) ** 2, prior < 0.1])
    assert_same_means(draws @ summaries, weights @ summaries, (weights @ basis.T).prod(axis=1))


def test_allocation_follows_the_posterior_of_the_labels():
    rng = np.random.default_rng(0)
    # Most weights are light, and for the first angle only light ones matter.
    weights = np.append(rng.dirichlet(np.ones(197)) * 0.3, [0.1, 0.2, 0.4])
    basis = rng.random((4, 200)).astype(np.float32) ** 3
    basis[0, -3:] = 0
    counts, total = np.empty(200), np.zeros(200)
    for _ in range(20_000):
        simplex_gibbs.allocate(counts, weights, basis.T.copy(), basis, rng)
        total += counts
    chances = weights * basis / (weights * basis).sum(axis=1, keepdims=True)
    expected = 20_000 * chances.sum(axis=0)
    assert total.sum() == 80_000
    assert (np.abs(total - expected) < 5 * np.sqrt(expected + 1)).all()


@pytest.mark.parametrize(
    ("dim", "order", "sampler"),
    [(3, None, "metropolis"), *[(*c, "gibbs") for c in [(3, None), (3, 170), (4, 2000), (12, 40)]]],
)
def test_every_draw_meets_the_constraint(sample_simplex, dim, order, sampler):
    result = sample_simplex(angles_of(0.2, 60, dim), order=order, sampler=sampler, **SHORT)
    assert result.weights.shape == (2, 5, len(result.indices))
    assert result.weights.min() >= 0 and result.indices.min() >= 1
    assert (result.indices.sum(axis=1) == result.order).all()
    assert_allclose(result.weights @ result.indices / result.order, 1 / dim, atol=1e-10)


@pytest.mark.parametrize("order", [None, 300, "auto"])
@pytest.mark.parametrize("point", [[1 / 3, 1 / 3, 1 / 3], [0.98, 0.01, 0.01], [0.5, 0.5, 0]])
def test_identical_angles_still_give_valid_draws(sample_simplex, point, order):
    result = sample_simplex(np.tile(point, (40, 1)), order=order, **SHORT)
    assert_allclose(result.weights @ result.indices / result.order, 1 / 3, atol=1e-10)


def test_default_settings_are_the_papers(sample_simplex):
    result = sample_simplex(angles_of(0.5, 500), **SHORT)
    assert (result.order, len(result.indices)) == (33, 496)
    expected = {"sampler": "gibbs", "concentration": 0.1, "warmup": 10, "thin": 2}
    assert result.settings == expected | {"basis": "whole", "law": "exact", "order": 33}


def test_the_prior_never_outweighs_the_data(sample_simplex):
    angles = angles_of(0.1, 100)
    result = sample_simplex(angles, order=30, **SHORT)
    assert result.settings["concentration"] * len(result.indices) == pytest.approx(10)
    indices, prior = simplex_prior.near_the_data(angles, 400, 0.1)
    assert prior.sum() == pytest.approx(10 + 3)
    assert indices.max(axis=0).tolist() == [398] * 3
    modes = (simplex_prior.nearest_indices(angles, 400) - 1) / 397
    assert np.abs(modes - angles).max() <= 2 / 3 / 397


def test_auto_order_follows_the_strength_of_dependence():
    strong, moderate = (simplex_prior.choose_order(angles_of(a, 300)) for a in (0.1, 0.4))
    assert strong >= 170 and 10 <= moderate <= 120


@pytest.mark.parametrize("order", [None, 100])
def test_rows_and_columns_may_come_in_any_order(sample_simplex, order):
    angles = np.random.default_rng(0).dirichlet([3, 4, 5, 6], 50)
    first = sample_simplex(angles, order=order, **SHORT)
    second = sample_simplex(angles[::-1, [2, 0, 1, 3]], order=order, **SHORT)
    assert_array_equal(second.indices, first.indices[:, [2, 0, 1, 3]])
    assert_array_equal(second.weights, first.weights)


def test_control_returns_often_and_progress_sums_to_one(sample_simplex):
    shares = []
    sample_simplex(angles_of(0.3, 500), chains=1, draws=100, rng=0, advance=shares.append)
    assert sum(shares) == pytest.approx(1) and max(shares) < 0.25


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (3, {"order": 100_000}, "4,999,850,001 basis functions"),
        (4, {"order": 170, "sampler": "metropolis"}, "790,244 basis functions.*default sampler"),
        (3, {"order": 170, "draws": 10**7}, "14,196 basis functions.*GiB"),
        (3, {"order": 4}, "order must be a whole number of at least 5"),
        (3, {"order": "high"}, "order must be a whole number"),
        (3, {"order": 6, "concentration": 0.1}, "may be improper. Use more than 0.222"),
        (3, {"concentration": 0}, "concentration must be above zero"),
        (3, {"sampler": "nuts"}, "sampler must be one of 'gibbs', 'metropolis'"),
        (3, {"thin": 0}, "thin must be a whole number"),
    ],
)
def test_bad_options_are_refused(sample_simplex, dim, options, message):
    with pytest.raises(ValueError, match=message):
        sample_simplex(angles_of(0.5, 50, dim), **options)
