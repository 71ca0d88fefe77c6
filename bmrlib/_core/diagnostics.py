"""Convergence diagnostics for arrays of draws with axes (chain, draw, quantity)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh
from scipy.special import ndtri

from bmrlib._core.arguments import Array, finite

# Split R-hat needs two draws in each half of a chain.
FEWEST_DRAWS = 4
# Draws whose range is below this share of their size differ by rounding alone.
_ROUNDING = 1e-12
# The log determinant of a covariance matrix is too noisy with fewer batches than this a dimension.
_BATCHES_PER_DIMENSION = 5


def _checked(values: ArrayLike) -> Array:
    array = finite("values", values)
    if array.ndim != 3:
        raise ValueError(f"values must have axes (chain, draw, quantity), not shape {array.shape}.")
    if len(array) == 0 or array.shape[1] < FEWEST_DRAWS:
        raise ValueError(
            f"Diagnostics need at least {FEWEST_DRAWS} draws a chain, but the shape (chain, draw) "
            f"is {array.shape[:2]}. Raise draws."
        )
    return array


def _varies(values: Array) -> np.ndarray:
    return np.ptp(values, axis=(0, 1)) > _ROUNDING * np.abs(values).max(axis=(0, 1))


def convergence(values: ArrayLike) -> dict[str, Array]:
    """Rank-normalised split R-hat, and bulk and tail ESS (Vehtari et al., 2021).

    ``values`` is (chain, draw, K), and ``r_hat``, ``ess_bulk`` and ``ess_tail`` are each (K,).
    A constant has no Monte Carlo error, so it gets an R-hat of 1 and the number of draws as its
    ESS. With one chain, R-hat compares its two halves.
    """
    # These are imported here because they take a second to load.
    from arviz_stats.base import array_stats
    from scipy.stats import rankdata

    values = _checked(values)
    chains, draws, count = values.shape
    r_hat = np.ones(count)
    bulk, tail = np.full((2, count), float(chains * draws))
    varies = _varies(values)
    if varies.any():
        moving = np.ascontiguousarray(np.moveaxis(values[..., varies], -1, 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            # ArviZ has no R-hat for a single chain.
            halves = np.hstack([moving[..., : draws // 2], moving[..., -(draws // 2) :]])
            folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
            ranks = rankdata(np.reshape([halves, folded], (2, len(halves), -1)), axis=-1)
            scores = ndtri((ranks - 3 / 8) / (ranks.shape[-1] + 1 / 4)).reshape(2, *halves.shape)
            ratio = scores.mean(axis=-1).var(axis=-1, ddof=1) / scores.var(-1, ddof=1).mean(axis=-1)
            r_hat[varies] = np.sqrt(np.fmax(*ratio) + 1 - 1 / (draws // 2))
            for ess, method, prob in ((bulk, "bulk", None), (tail, "tail", (0.05, 0.95))):
                ess[varies] = array_stats.ess(
                    moving, chain_axis=-2, draw_axis=-1, method=method, prob=prob
                )
    # What cannot be computed, as when each chain is stuck at its own value, counts as failure.
    return {
        "r_hat": np.where(np.isnan(r_hat), np.inf, r_hat),
        "ess_bulk": np.nan_to_num(bulk),
        "ess_tail": np.nan_to_num(tail),
    }


def multivariate_ess(values: ArrayLike) -> float:
    """Multivariate effective sample size (Vats, Flegal and Jones, 2019), by batch means.

    ``values`` is (chain, draw, K). The result is N (det Λ / det Σ)^(1/K) for N draws, where Λ is
    their covariance and Σ / N that of their mean. Batches hold √draw draws and are centred on the
    mean of all chains, so chains that disagree lower the result.

    With as many quantities as batches the estimate of Σ is singular and the formula returns
    rounding error. So it is applied to the leading principal components of the standardised
    quantities: at most one for every five batches, and none that is constant.
    """
    values = _checked(values)
    chains, draws, _ = values.shape
    varies = _varies(values)
    if not varies.any():
        return float(chains * draws)
    length = math.isqrt(draws)
    batches = chains * (draws // length)
    flat = values[:, draws % length :, varies].reshape(batches * length, -1)
    flat = flat - flat.mean(axis=0)
    flat /= np.maximum(np.abs(flat).max(axis=0), np.finfo(float).tiny)
    flat /= np.maximum(flat.std(axis=0), np.finfo(float).tiny)
    scores = _whitened_components(flat, max(1, batches // _BATCHES_PER_DIMENSION))
    if not (dim := scores.shape[1]):
        return 0.0
    means = scores.reshape(batches, length, dim).mean(axis=1)
    _, log_det = np.linalg.slogdet(length * means.T @ means / (batches - 1))
    return chains * draws * math.exp(-log_det / dim)


def _whitened_components(centred: Array, most: int) -> Array:
    """Up to ``most`` leading principal components of the rows, scaled so that Λ = I."""
    tall = len(centred) >= centred.shape[1]
    gram = centred.T @ centred if tall else centred @ centred.T
    squares, axes = eigh(gram, subset_by_index=(max(0, len(gram) - most), len(gram) - 1))
    keep = squares > max(1e-10 * squares[-1], 0)
    unit = centred @ axes[:, keep] / np.sqrt(squares[keep]) if tall else axes[:, keep]
    return unit * math.sqrt(len(centred) - 1)
