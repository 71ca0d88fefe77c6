"""The angular estimator's posterior at an odd order, sampled with nutpie's NUTS.

The parameters are the logarithms of gamma variates, whose two sides are rescaled to meet the mean
constraint. That needs no root finding, and the gradient is compiled and uses the banded basis.
"""

import numpy as np
import nutpie
from numba import njit
from nutpie.compiled_pyfunc import from_pyfunc

from bmrlib._core.arguments import Array
from bmrlib._core.estimator import Estimate
from bmrlib._paper.basis import all_indices
from bmrlib._paper.bernstein import BernsteinLaws
from bmrlib._paper.gibbs import banded_basis


@njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def log_density(
    logs: Array, arm: Array, c: float, k: int, values: Array, ends: Array, first: Array
) -> tuple[float, Array]:
    size, half = len(logs), len(logs) // 2
    g = np.exp(logs)
    moments = np.array([g[:half] @ arm[:half], g[half:] @ arm[half:]])
    masses = np.array([g[:half].sum(), g[half:].sum()]) / moments
    scaled, density, pull = np.empty(size), np.zeros(k), np.empty(size)
    for j in range(size):
        scaled[j] = weight = g[j] / moments[j // half]
        at, row = np.uint64(ends[j]), np.uint64(first[j])
        for i in range(np.uint64(ends[j + 1] - ends[j])):
            density[row + i] += weight * values[at + i]
    power, inverse = c * size - 1 + k, 1 / density
    value = c * logs.sum() - g.sum() + np.log(density).sum()
    value += c * half * np.log(masses).sum() - power * np.log(masses.sum())
    grad_mass = c * half / masses - power / masses.sum()
    pulls = np.zeros(2)
    for j in range(size):
        at, row, total = np.uint64(ends[j]), np.uint64(first[j]), 0.0
        for i in range(np.uint64(ends[j + 1] - ends[j])):
            total += values[at + i] * inverse[row + i]
        pull[j] = scaled[j] * (total + grad_mass[j // half])
        pulls[j // half] += pull[j]
    for j in range(size):
        pull[j] += c - g[j] - scaled[j] * arm[j] * pulls[j // half]
    return value, pull


def sample_nuts(angles: Array, *, draws: int, warmup: int, chains: int, seed: int) -> Estimate:
    """Draws with the paper's order k + 1 and concentration 0.1, under nutpie's default tuning."""
    size = len(angles)
    indices = all_indices(size + 1, 2)
    arm = np.abs(indices[:, 0] / (size + 1) - 0.5)
    model = (arm, 0.1, size, *banded_basis(angles, indices))
    # From a random start a chain can stall, so each starts near a histogram of the angles.
    start = np.log(0.1 + np.histogram(angles[:, 0], size, (0, 1))[0])
    compiled = from_pyfunc(
        size,
        lambda: lambda logs: log_density(logs, *model),
        lambda *_: lambda logs: {"logs": logs.copy()},
        [np.dtype(float)],
        [(size,)],
        ["logs"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).normal(start, 0.3),
    )
    trace = nutpie.sample(
        compiled, draws=draws, tune=warmup, chains=chains, cores=1, seed=seed, progress_bar=False
    )
    weights = np.exp(trace.posterior["logs"].to_numpy())
    for side in (slice(size // 2), slice(size // 2, None)):
        weights[..., side] /= (weights[..., side] @ arm[side])[..., None]
    stats = {name: trace.sample_stats[name].to_numpy() for name in ("diverging", "n_steps")}
    weights = np.concatenate(weights / weights.sum(-1, keepdims=True))
    return Estimate(BernsteinLaws(indices, weights), chains=chains, stats=stats)
