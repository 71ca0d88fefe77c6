"""`Fit.quantiles` evaluates 1,000 posterior draws of order 251 on a grid of 100 probabilities and
100 covariate values, and reduces the ten million quantiles to means and bands. The baseline calls
SciPy's `brentq` for each quantile, to the same relative accuracy of 10⁻⁶. Its function is a few
NumPy operations on coefficients that were computed beforehand. It is timed on 2,000 random points
of the grid, and scaled up. The data are from Scenario 3. Memory is the peak of what the call
allocates.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln

import bmrlib as bmr
from benchmarks._timing import peak_megabytes, row, timed
from bmrlib._arguments import Array
from bmrlib._laws.bernstein import tail_coefficients
from bmrlib._laws.bivariate import quantile_bracket
from bmrlib.studies import SCENARIOS


def fitting(n: int = 5000, **options: float) -> Callable[[], bmr.Fit]:
    """A call that fits the paper's estimator, with 1,000 draws, to a sample drawn beforehand."""
    z = SCENARIOS[3].sample(n, rng=0)
    return partial(
        bmr.fit, z, method="angular", margins="frechet", draws=250, progress=False, rng=0, **options
    )


def grid(size: int) -> tuple[Array, Array]:
    return np.linspace(0.005, 0.995, size), np.linspace(0.2, 20, size)


def root_finder(order: int) -> Callable[..., float]:
    i = np.arange(order + 1.0)
    log_choose = gammaln(order + 1) - gammaln(i + 1) - gammaln(order - i + 1)

    def gap(t: float, tails: Array, q: float, x: float) -> float:
        ratio = math.exp(t)
        p_tail, q_tail = tails @ np.exp(log_choose + i * t - order * math.log1p(ratio))
        return p_tail * math.exp((1 - p_tail - q_tail * ratio) / x) - q

    def solve(tails: Array, q: float, x: float, low: float, high: float) -> float:
        return x * math.exp(-brentq(gap, low, high, (tails, q, x), xtol=1e-6))

    return solve


def measure() -> list[dict]:
    fit, (q, x) = fitting()(), grid(100)
    work = partial(fit.quantiles, q, x)
    seconds, _ = timed(work, 2)

    draw, i, j = np.random.default_rng(0).integers([1000, 100, 100], size=(2000, 3)).T
    weights = np.concatenate(fit.weights)[draw]
    tails = [tail_coefficients(fit.indices, row)[:2] for row in weights]
    points = list(zip(tails, q[i], x[j], *quantile_bracket(np.log(q[i]), x[j]), strict=True))
    solve = root_finder(fit.settings["order"])
    slow, roots = timed(lambda: [solve(*point) for point in points], 2)
    gap = np.abs(np.concatenate(fit.quantile_draws(q, x))[draw, i, j] / roots - 1).max()
    speed_up = slow / len(points) * 1e7 / seconds
    return [
        row("Posterior manifold: time", seconds, "s"),
        row("Posterior manifold: speed", speed_up, "×", "brentq at each point", least=500),
        row("Posterior manifold: memory", peak_megabytes(work), "MB", most=1000),
        row("Largest relative gap in a quantile", gap * 1e6, "× 10⁻⁶", "brentq"),
    ]
