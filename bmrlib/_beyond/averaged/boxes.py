"""The law of an index of normal scores, within a box that holds the scores."""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from bmrlib._core.arguments import Array

POINTS = 256
_EDGES = 21


def between(low: Array, high: Array) -> Array:
    """Pr(low < T < high) for a standard normal T, from the nearer tail so that nothing cancels."""
    side = np.where(high < 0, 1, -1)
    return np.maximum(side * (ndtr(side * high) - ndtr(side * low)), 0)


def box_points(correlation: Array, limits: Array, signs: Array) -> tuple[Array, Array]:
    """Scores (S, p, M) in the box ``signs`` × u > ``limits``, and weights that sum to its chance.

    Each score is drawn from its truncated law given those before it (Genz, 1992), the rarest
    first. The points are quasi-random, and the same at every call. Each law has its own shift of
    them, so that the errors of the laws cancel in their mean.
    """
    order = np.argsort(-limits.mean(axis=0))
    root = np.linalg.cholesky((correlation * np.outer(signs, signs))[:, order][:, :, order])
    noise = np.zeros((*limits.shape, POINTS))
    weights = np.full((len(limits), POINTS), 1 / POINTS)
    shifts = np.random.default_rng(0).random((*limits.shape, 1))
    for j, points in enumerate(_sobol(len(order))):
        uniform = 1 - (points + shifts[:, j]) % 1
        mean = (root[:, j, None, :j] @ noise[:, :j])[:, 0]
        chance = ndtr((mean - limits[:, order[j], None]) / root[:, j, j, None])
        noise[:, j] = -ndtri(np.clip(chance * uniform, 1e-300, 1 - 1e-16))
        weights *= chance
    return signs[:, None] * (root @ noise)[:, np.argsort(order)], weights


def index_cells(
    correlation: Array, weights: Array, limits: Array, signs: Array
) -> tuple[Array, Array]:
    """Rising edges (S, K + 1) of cells of the index, and the box's chance (S, K) given each cell.

    Through each point of the box runs a line on which only the index changes. The stretch of it
    that lies in the box is known exactly, which reaches tails that the points themselves do not.
    """
    scores, mass = box_points(correlation, limits, signs)
    index, along = weights[:, None] @ scores, correlation @ weights[..., None]
    slope = signs[:, None] * np.where(along == 0, 1e-100, along)
    ends = index + (limits[..., None] - signs[:, None] * scores) / slope
    low = np.where(slope > 0, ends, -np.inf).max(axis=1)
    high = np.where(slope < 0, ends, np.inf).min(axis=1)
    ranks = np.linspace(0, 2 * POINTS - 1, _EDGES).astype(int)
    edges = np.sort(np.hstack([low, high]), axis=1)[:, ranks]
    edges = edges[:, np.r_[True, (edges[:, 1:] > edges[:, :-1]).any(axis=0)]]
    # From here on, in terms of a tail probability that rises with the index, on the box's side.
    side = np.where(index.mean(axis=-1) < 0, 1, -1)
    tails, low, high = (side * ndtr(side * t) for t in (edges, low, high))
    mass = mass / np.maximum(high - low, 1e-300) * (high > low)
    shared = np.empty((len(edges), edges.shape[1] - 1))
    for k in range(shared.shape[1]):
        common = np.minimum(high, tails[:, [k + 1]]) - np.maximum(low, tails[:, [k]])
        shared[:, k] = (mass * common.clip(0)).sum(axis=1)
    return edges, shared / np.maximum(np.diff(tails), 1e-300)


@cache
def _sobol(dim: int) -> Array:
    from scipy.stats import qmc  # scipy.stats doubles the time that importing bmrlib takes

    return qmc.Sobol(dim, seed=0).random(POINTS).T
