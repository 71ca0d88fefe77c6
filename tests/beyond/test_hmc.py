import numpy as np
from scipy import special

from bmrlib._beyond import hmc
from bmrlib._core.chains import Schedule
from bmrlib._core.diagnostics import convergence

MIXING = np.array([[1.0, 0, 0], [30, 0.1, 0], [-5, 2, 200]])


def log_gammas(points):
    """The logarithms of three Gamma(2) variables, badly scaled and correlated."""
    x = points @ MIXING.T
    return (2 * x - np.exp(x)).sum(axis=1), (2 - np.exp(x)) @ MIXING


def test_a_skewed_and_badly_scaled_target_is_sampled_and_all_the_work_is_reported():
    shares = []
    schedule = Schedule(chains=4, draws=1000, warmup=60, thin=2)
    points, stats, _ = hmc.sample(
        log_gammas, np.zeros(3), schedule, np.random.default_rng(0), shares.append
    )
    x = points @ MIXING.T
    np.testing.assert_allclose(x.mean(axis=(0, 1)), special.digamma(2), atol=0.05)
    np.testing.assert_allclose(x.var(axis=(0, 1)), special.polygamma(1, 2), rtol=0.12)
    assert convergence(x)["ess_bulk"].min() > 2000
    assert stats["acceptance"].shape == (4, 1000)
    np.testing.assert_allclose(sum(shares), 1)


def test_a_trajectory_that_leaves_the_support_is_refused_and_counted():
    def truncated(points):
        return np.where(points[:, 0] < 1, -(points[:, 0] ** 2) / 2, np.nan), -points

    schedule = Schedule(chains=2, draws=200, warmup=0, thin=1)
    points, stats, _ = hmc.sample(truncated, np.zeros(1), schedule, np.random.default_rng(0), float)
    assert points.max() < 1
    assert stats["diverging"].any()
