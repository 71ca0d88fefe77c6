"""The three samplers get the same 250 angles from each scenario of the simulation study, and the
same posterior: order 251 and concentration 0.1. The *least ESS* is the smallest bulk effective
sample size, over all chains, of the conditional quantiles at q = 0.1, 0.45, 0.55, 0.9 and
x = 1, 10, 20. It is divided by the CPU time of sampling, with the warm-up and without compilation.

- The default sampler runs with its defaults.
- The paper's sampler is compiled, and updates one weight in O(k) operations. It runs four chains
  of 28,000 sweeps, of which 4,000 are discarded. Its steps are adapted to each of the acceptance
  rates 0.1, 0.2 and 0.44, and the best of the three counts. In Scenarios 1 and 3 its ESS is small,
  and so only roughly known.
- NUTS is nutpie's, with a compiled gradient that skips the same negligible basis values as the
  default sampler. Its parameters are log gamma variates, rescaled to meet the constraint. It runs
  two chains of 900 iterations, of which 400 are for tuning.
"""

from dataclasses import replace
from functools import partial
from importlib.metadata import version

import numpy as np

from benchmarks._nuts import sample_nuts
from benchmarks._timing import row, timed
from bmrlib._core.arguments import Array
from bmrlib._core.diagnostics import convergence
from bmrlib._core.estimator import Estimate
from bmrlib._core.progress import no_progress
from bmrlib._paper import metropolis
from bmrlib._paper.angular import AngularEstimator, pseudo_angles
from bmrlib._paper.basis import all_indices
from bmrlib._paper.bernstein import BernsteinLaws
from bmrlib.studies import SCENARIOS, Q

VERSIONS = {"nutpie": version("nutpie")}


def summary(draws: Estimate) -> tuple[float, Array, Array]:
    """The least ESS, and the posterior mean of each quantile with its Monte Carlo variance."""
    y = draws.laws.conditional_quantile(Q[None], np.array([[[1.0], [10.0], [20.0]]]))
    y = y.reshape(draws.chains, -1, y[0].size)
    ess = convergence(y)["ess_bulk"]
    return ess.min(), y.mean(axis=(0, 1)), y.var(axis=(0, 1)) / ess


def sample_default(angles: Array) -> Estimate:
    return next(AngularEstimator(order=251).given(angles, np.random.default_rng(0)))


def sample_paper(angles: Array, acceptance: float, **options: int) -> Estimate:
    indices, schedule = all_indices(251, 2), replace(metropolis.SCHEDULE, **options)
    run = schedule, np.random.default_rng(0), no_progress, acceptance
    weights = next(metropolis.sample(angles, indices, np.full(250, 0.1), *run)).states
    return Estimate(BernsteinLaws(indices, np.concatenate(weights)), chains=len(weights))


def compare(scenario: int) -> list[dict]:
    z = SCENARIOS[scenario].sample(5000, rng=scenario)
    angles = pseudo_angles(z, 0.95)
    default, nuts = partial(sample_default, angles), partial(sample_nuts, angles, seed=0)
    sample_paper(angles, 0.2, draws=1, warmup=1)
    nuts(draws=2, warmup=2, chains=1)

    seconds, draws = timed(default, 3)
    ess, mean, variance = summary(draws)
    speed, rates = ess / seconds, {}
    for acceptance in (0.1, 0.2, 0.44):
        seconds, draws = timed(partial(sample_paper, angles, acceptance, thin=24))
        rates[acceptance] = summary(draws)[0] / seconds
    best = max(rates, key=rates.__getitem__)
    seconds, draws = timed(partial(nuts, draws=500, warmup=400, chains=2))
    ess, nuts_mean, nuts_variance = summary(draws)
    gap = np.abs(mean - nuts_mean) / np.sqrt(variance + nuts_variance)
    work = f"Scenario {scenario}: least ESS a second"
    paper = f"the paper's sampler, at acceptance rate {best}"
    divergent = f"NUTS, with {draws.stats['diverging'].mean():.0%} divergences"
    return [
        row(work, speed, "a second"),
        row(work, speed / rates[best], "×", paper, least=10),
        row(work, speed * seconds / ess, "×", divergent, least=10),
        row(f"Scenario {scenario}: largest gap in posterior means", gap.max(), "s.e.", "NUTS"),
    ]


def measure() -> list[dict]:
    return [row for scenario in SCENARIOS for row in compare(scenario)]
