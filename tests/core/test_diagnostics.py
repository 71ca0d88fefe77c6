"""Diagnostics of autoregressions, whose effective sample size is N (1 − ρ) / (1 + ρ)."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bmrlib._core.diagnostics import convergence, multivariate_ess

RHO = np.array([0.0, 0.5, 0.8])
SHARE = (1 - RHO) / (1 + RHO)


def autoregression(rhos, chains=4, draws=10000):
    noise = np.random.default_rng(0).normal(size=(len(rhos), chains, draws + 100))
    series = [lfilter([1], [1, -rho], part) for rho, part in zip(rhos, noise, strict=True)]
    return np.stack(series, axis=-1)[:, 100:]


@pytest.mark.parametrize("chains", [1, 4])
def test_bulk_ess_matches_theory_on_any_monotone_scale(chains):
    values = autoregression(RHO, chains, 40001 // chains)
    found = convergence(values)
    assert_allclose(found["ess_bulk"], 40000 * SHARE, rtol=0.12)
    assert (found["r_hat"] < 1.005).all()
    assert_allclose(convergence(np.exp(5 * values))["ess_bulk"], found["ess_bulk"])


def test_tail_ess_notices_a_sticky_tail():
    values = autoregression([0.0])
    assert_allclose(convergence(values)["ess_tail"], 40000, rtol=0.1)
    values[autoregression([0.99])[::-1] > 11] += 10
    found = convergence(values)
    assert found["ess_tail"] < found["ess_bulk"] / 2


@pytest.mark.parametrize(
    "spoil",
    [
        lambda values: values + np.array([0, 0, 0, 1])[:, None, None],
        lambda values: values * np.array([1, 1, 1, 3])[:, None, None],
        lambda values: values + np.linspace(0, 2, 1000)[:, None],
        lambda values: values[:1] + np.linspace(0, 2, 1000)[:, None],
    ],
    ids=["location", "scale", "drift", "drift of one chain"],
)
def test_r_hat_notices(spoil):
    assert convergence(spoil(autoregression([0.0], draws=1000)))["r_hat"] > 1.05


def test_r_hat_is_that_of_arviz():
    values = autoregression([0.0, 0.9, 0.99], draws=201).round(1) * [[[1]], [[1]], [[1]], [[2]]]
    expected = array_stats.rhat(np.moveaxis(values, -1, 0), chain_axis=-2, draw_axis=-1)
    assert_allclose(convergence(values)["r_hat"], expected)


def test_one_chain_is_compared_by_its_halves():
    half = autoregression([0.0], 1, 500) + np.linspace(0, 3, 500)[:, None]
    assert convergence(np.hstack([half, half]))["r_hat"] == pytest.approx(np.sqrt(499 / 500))


def test_a_constant_has_converged_and_stuck_chains_have_not():
    values = np.ones((4, 100, 2))
    assert multivariate_ess(values) == 400
    values[..., 1] = np.arange(4)[:, None]
    found = convergence(values)
    assert (found["r_hat"][0], found["ess_bulk"][0], found["ess_tail"][0]) == (1, 400, 400)
    assert found["r_hat"][1] > 2
    assert found["ess_bulk"][1] < 20
    assert multivariate_ess(values) < 50


def test_multivariate_ess_is_the_geometric_mean_in_any_basis():
    values = autoregression(RHO)
    found = multivariate_ess(values)
    assert found == pytest.approx(40000 * SHARE.prod() ** (1 / 3), rel=0.15)
    # Five columns of rank three, as weights under two constraints are.
    assert multivariate_ess(values @ np.random.default_rng(1).normal(size=(3, 5))) == pytest.approx(
        found
    )


@pytest.mark.parametrize("count", [300, 1500])
def test_multivariate_ess_stays_credible_with_more_quantities_than_batches(count):
    assert 800 < multivariate_ess(autoregression([0.0] * count, 1, 1000)) < 1600
    assert multivariate_ess(autoregression([0.9] * count, 1, 1000)) < 100


@pytest.mark.parametrize("function", [convergence, multivariate_ess])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones((4, 100)), "axes"),
        (np.ones((4, 3, 1)), "Raise draws"),
        (np.full((4, 9, 1), np.inf), "finite"),
    ],
)
def test_bad_draws_are_refused(function, values, message):
    with pytest.raises(ValueError, match=message):
        function(values)
