import numpy as np
from numpy.random import default_rng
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
    run = next(hmc.sample(log_gammas, np.zeros(3), schedule, default_rng(0), shares.append))
    x, stats = run.states @ MIXING.T, run.stats
    np.testing.assert_allclose(x.mean(axis=(0, 1)), special.digamma(2), atol=0.05)
    np.testing.assert_allclose(x.var(axis=(0, 1)), special.polygamma(1, 2), rtol=0.12)
    assert convergence(x)["ess_bulk"].min() > 2000
    assert stats["acceptance"].shape == (4, 1000)
    np.testing.assert_allclose(sum(shares), 1)


def test_a_trajectory_that_leaves_the_support_is_refused_and_counted():
    def truncated(points):
        return np.where(points[:, 0] < 1, -(points[:, 0] ** 2) / 2, np.nan), -points

    schedule = Schedule(chains=2, draws=200, warmup=0, thin=1)
    run = next(hmc.sample(truncated, np.zeros(1), schedule, default_rng(0), float))
    assert run.states.max() < 1
    assert run.stats["diverging"].any()


def normal(points):
    return -(points**2).sum(axis=1) / 2, -points


def test_chains_go_on_from_where_they_stood_and_keep_their_number_of_draws():
    shares = []
    runs = hmc.sample(normal, np.ones(3), Schedule(4, 100, 40, 1), default_rng(0), shares.append)
    first, second, third = next(runs), next(runs), next(runs)
    assert len(shares) == 40 + 400 and np.isclose(sum(shares), 3)
    assert [run.schedule for run in (second, third)] == [Schedule(4, 100, 40, k) for k in (2, 4)]
    np.testing.assert_array_equal(third.states[:, :25], first.states[:, 3::4])
    np.testing.assert_array_equal(third.stats["energy"][:, :25], first.stats["energy"][:, 3::4])
    assert third.stats["steps"][:, :25].sum() == first.stats["steps"].sum()
    assert np.isclose(third.stats["acceptance"][:, :25].mean(), first.stats["acceptance"].mean())


def test_a_run_with_divergences_becomes_warm_up(monkeypatch):
    monkeypatch.setattr(hmc, "FIRST_STEP", 3.0)
    runs = hmc.sample(log_gammas, np.zeros(3), Schedule(4, 500, 0, 1), default_rng(0), float)
    first, second = next(runs), next(runs)
    assert first.stats["diverging"].mean() > max(0.01, 2 * second.stats["diverging"].mean())
    assert second.schedule == Schedule(4, 500, 500, 1)
    assert second.tuning["step_size"] < first.tuning["step_size"]


def test_the_energy_of_a_normal_target_has_its_gamma_law():
    run = next(hmc.sample(normal, np.ones(5), Schedule(4, 2000, 60, 1), default_rng(0), float))
    energy = run.stats["energy"]
    np.testing.assert_allclose([energy.mean(), energy.var()], 5, rtol=0.08)
    assert (energy >= (run.states**2).sum(axis=-1) / 2).all()
