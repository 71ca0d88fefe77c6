"""The paper's method for one covariate, whole, in plain NumPy and SciPy.

This file is for reading, checking and changing: it imports nothing of bmrlib, so a copy of it runs
alone. ``bmr.fit(data, method="angular", order=J)`` has the same posterior, and is far quicker.
Numbers in brackets are equations of de Carvalho, dos Reis and Kumukova (arXiv:2102.09497).

Of order J, ``weights`` holds π_1, …, π_(J−1), where π_j belongs to the Beta(j, J − j) density. So
``bmr.Bernstein(np.pad(weights, 1))`` is the same law.

>>> data = bmr.Logistic(alpha=0.4).sample(2000, rng=0)
>>> z = bmr.plain.unit_frechet(data)
>>> draws = bmr.plain.posterior_draws(bmr.plain.pseudo_angles(z), 7, sweeps=600, warmup=400, rng=0)
>>> draws.shape
(200, 6)
>>> mean, lower, upper = bmr.plain.regression_manifold(0.5, 10, draws, data)
>>> print(5 < lower < mean < upper < 9)
True
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, stats
from scipy.special import betainc

Array: TypeAlias = NDArray[np.float64]
LogDensity: TypeAlias = Callable[[Array], float]


def unit_frechet(data: ArrayLike) -> Array:
    """Pairs (n, 2) of covariate and response, brought by ranks to the margins of (2.1)."""
    data = np.asarray(data, float)
    if data.shape[1:] != (2,) or not np.isfinite(data).all():
        raise ValueError("data must be two columns of finite numbers. Drop any incomplete rows.")
    return -1 / np.log(stats.rankdata(data, axis=0) / (len(data) + 1))


def pseudo_angles(z: Array, threshold: float = 0.95) -> Array:
    """The angles x / (x + y) of the pairs whose radius x + y is above its ``threshold`` quantile.

    Section 3.1 takes them as a sample from the angular density h of (3.1).
    """
    x, y = np.transpose(z)
    radius = x + y
    return (x / radius)[radius > np.quantile(radius, threshold)]


def basis(w: ArrayLike, order: int) -> Array:
    """The J − 1 beta densities of (3.1) at the angles ``w``, along a new last axis."""
    j = np.arange(1, order)
    return stats.beta.pdf(np.expand_dims(w, -1), j, order - j)


def angular_density(w: ArrayLike, weights: Array) -> Array:
    """The Bernstein polynomial h(w) of (3.1)."""
    return basis(w, len(weights) + 1) @ weights


def constrained_weights(free: Array) -> Array:
    """All the weights, given those of j = 2, …, J − 2. The two at the ends are solved from (3.2).

    That asks for Σ π_j = 1 and Σ j π_j = J / 2. If an end weight is negative, no law has ``free``.
    """
    order = len(free) + 3
    mass, moment = 1 - free.sum(), order / 2 - np.arange(2, order - 1) @ free
    last = (moment - mass) / (order - 2)
    return np.concatenate([[mass - last], free, [last]])


def free_weights(logits: Array) -> Array:
    """The weights of j = 2, …, J − 2 from their generalised logits, by (3.3) with d = 2."""
    odds = np.exp(logits)
    return odds / (2 + odds.sum())


def conditional_cdf(y: float, x: float, weights: Array) -> float:
    """Pr(Y ≤ y | X = x) on the unit Fréchet scale, by (3.4)."""
    order, omega = len(weights) + 1, x / (x + y)
    j = np.arange(1, order)
    # The first is 2 ∫ w h(w) dw above ω, and the second is 2 ∫ (1 − w) h(w) dw below it.
    P = 2 / order * (weights * j) @ betainc(order - j, j + 1, 1 - omega)
    Q = 2 / order * (weights * (order - j)) @ betainc(j, order - j + 1, omega)
    return P * np.exp((1 - P) / x - Q / y)


def conditional_quantile(q: float, x: float, weights: Array) -> float:
    """The y at which (3.4) equals q, which is the conditional quantile (2.4)."""
    if not (0 < q < 1 and 0 < x < np.inf):
        raise ValueError(f"q must lie in (0, 1) and x must be above 0, but are {q:g} and {x:g}.")

    def gap(log_y: float) -> float:
        return conditional_cdf(np.exp(log_y), x, weights) - q

    return np.exp(optimize.brentq(gap, -50, 50, xtol=1e-14))


def log_dirichlet_prior(weights: Array, concentration: float = 0.1) -> float:
    """The paper's prior, which follows (3.4): a Dirichlet log density, up to a constant.

    It is restricted to (3.2) by being asked only about weights that meet those constraints.
    """
    order = len(weights) + 1
    if concentration <= (0 if order % 2 else 1 / (order - 2)):
        raise ValueError(
            f"With order {order} and concentration {concentration:g} the prior has infinite mass. "
            "Use an odd order and a concentration above 0, or else one above 1 / (order − 2)."
        )
    return (concentration - 1) * np.log(weights).sum()


def log_posterior(logits: Array, densities: Array, log_prior: LogDensity) -> float:
    """The log posterior density of the logits (3.3), up to a constant.

    ``densities`` is ``basis(angles, order)``, and ``log_prior`` is a function of all the weights.
    """
    free = free_weights(logits)
    weights = constrained_weights(free)
    if weights.min() <= 0:
        return -np.inf
    log_likelihood = np.log(densities @ weights).sum()
    # The prior is a density of weights, so that of the logits takes the Jacobian of (3.3).
    log_jacobian = np.log(free).sum() + np.log(weights[0] + weights[-1])
    return log_likelihood + log_prior(weights) + log_jacobian


def metropolis(
    log_density: LogDensity, start: Array, sweeps: int, warmup: int, rng: np.random.Generator
) -> Array:
    """The sampler of Section 4.1, for the logits (3.3): adaptive Metropolis, a component at a time.

    A sweep proposes a normal step for each component in turn. During the warm-up, the steps' sizes
    are tuned until a fifth are accepted. The result has a row for each sweep after that.
    """
    state, current = np.array(start, float), log_density(start)
    if not np.isfinite(current):
        raise ValueError(f"The log density must be finite where the chain starts, not {current}.")
    log_steps, states = np.zeros(len(state)), np.empty((sweeps, len(state)))
    for sweep in range(sweeps):
        for j in range(len(state)):
            proposal = state.copy()
            proposal[j] += np.exp(log_steps[j]) * rng.standard_normal()
            proposed = log_density(proposal)
            if not proposed < np.inf:
                raise ValueError(f"The log density is {proposed}. Use -inf to rule a point out.")
            accepted = np.log(1 - rng.random()) < proposed - current
            if accepted:
                state, current = proposal, proposed
            if sweep < warmup:
                log_steps[j] += (accepted - 0.2) / (sweep + 1) ** 0.6
        states[sweep] = state
    return states[warmup:]


def posterior_draws(
    angles: ArrayLike,
    order: int,
    log_prior: LogDensity = log_dirichlet_prior,
    *,
    sweeps: int = 10_000,
    warmup: int = 4_000,
    rng: int | np.random.Generator | None = None,
) -> Array:
    """Draws (sweeps − warmup, J − 1) of the weights of (3.1), from one chain.

    The defaults are those of Section 4.1. Its order is one more than the number of angles, at which
    this code takes minutes. The chain starts at equal weights, so ``log_prior(weights)`` must be
    finite there. Nothing here checks that it has converged: compare chains from several seeds.
    """
    angles = np.asarray(angles, float)
    if angles.ndim != 1 or not ((angles > 0) & (angles < 1)).all():
        raise ValueError("angles must be a vector of numbers in (0, 1), as pseudo_angles gives.")
    if order < 4 or not 0 <= warmup < sweeps:
        raise ValueError("order must be at least 4, and warmup must be from 0 to sweeps − 1.")
    densities = basis(angles, order)

    def log_density(logits: Array) -> float:
        return log_posterior(logits, densities, log_prior)

    chain = metropolis(log_density, np.zeros(order - 3), sweeps, warmup, np.random.default_rng(rng))
    return np.array([constrained_weights(free_weights(logits)) for logits in chain])


def regression_manifold(
    q: ArrayLike, x: ArrayLike, draws: Array, data: ArrayLike
) -> tuple[Array, Array, Array]:
    """The posterior mean and 95% band of the manifold (2.3), on the scale of ``data``.

    ``q`` and ``x`` broadcast. The ranks of ``data`` take x to the unit Fréchet scale, and bring
    each draw's quantile back. Beyond the range of the data, both stay at its nearer end.
    """
    data = np.asarray(data, float)
    values, ranks = np.sort(data, axis=0), np.sort(np.exp(-1 / unit_frechet(data)), axis=0)
    frechet_x = -1 / np.log(np.interp(np.asarray(x, float), values[:, 0], ranks[:, 0]))
    quantiles = np.vectorize(conditional_quantile, excluded={2})
    frechet_y = np.array([quantiles(q, frechet_x, weights) for weights in draws])
    y = np.interp(np.exp(-1 / frechet_y), ranks[:, 1], values[:, 1])
    lower, upper = np.quantile(y, [0.025, 0.975], axis=0)
    return y.mean(axis=0), lower, upper
