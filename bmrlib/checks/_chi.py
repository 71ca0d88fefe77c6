"""The tail dependence functions χ(u) and χ̄(u)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._fit.answers import tail_probabilities
from bmrlib._fit.columns import Covariates
from bmrlib.checks._inputs import two_columns


def chi(
    data: Any,
    u: ArrayLike | None = None,
    *,
    response: Hashable | None = None,
    covariates: Covariates = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """χ(u) and χ̄(u) of two columns, with pointwise confidence bands.

    With U and V the columns on the uniform scale, χ(u) = 2 − log Pr(U ≤ u, V ≤ u) / log u and
    χ̄(u) = 2 log(1 − u) / log Pr(U > u, V > u) − 1 (Coles, Heffernan and Tawn, 1999). Under an
    extreme-value law χ(u) is constant, at 2 minus the extremal coefficient, and χ̄(u) rises to 1
    unless the columns are independent. If χ(u) falls towards 0 while χ̄(u) stays below 1, the
    dependence fades in the tail, and a fit will overstate it there.

    Parameters
    ----------
    data, response, covariates
        As in :func:`bmrlib.fit`, with one covariate. Only ranks are used.
    u : array, optional
        The probabilities. By default up to 40, as far as at least five rows lie on either side.
    level : float
        The confidence level. The bands take the rows to be independent.

    Returns
    -------
    DataFrame
        The columns are ``u``, ``chi``, ``chi_lower``, ``chi_upper``, ``chi_bar``,
        ``chi_bar_lower`` and ``chi_bar_upper``. χ is −∞ if no row has both values below u.

    Examples
    --------
    >>> import bmrlib as bmr
    >>> z = bmr.Logistic(alpha=0.5).sample(5000, rng=0)
    >>> table = bmr.checks.chi(z, u=[0.5, 0.9])
    >>> table["chi"].round(1).tolist()  # 2 − √2 at every u
    [0.6, 0.6]
    """
    score = ndtri(tail_probabilities(level)[1])
    rows = two_columns(data, response, covariates)
    n, ordered = len(rows), np.sort(rows, axis=0)
    if u is None:
        edge = min(5 / n, 0.5)
        grid = np.unique(np.round(n * np.linspace(max(edge, 0.1), 1 - max(edge, 0.005), 40))) / n
    else:
        grid = check.vector("u", check.probabilities("u", u))
    rank = np.round(n * grid).astype(int)
    cuts = ordered[np.clip(rank - 1, 0, n - 1)]
    # Tied values fall on one side together, so the two columns may have different counts.
    first, second = (np.searchsorted(ordered[:, j], cuts[:, j], "right") for j in (0, 1))
    usable = (rank > 0) & (np.maximum(first, second) < n)
    if not usable.any() or (u is not None and not usable.all()):
        raise ValueError(
            f"u = {grid[~usable][0]:g} leaves none of the {n:,} rows on one side of it. Use values "
            "of u nearer 0.5, or more rows."
        )
    first, second = first[usable], second[usable]
    both = np.array([np.count_nonzero((rows <= cut).all(axis=1)) for cut in cuts[usable]])
    low, high = _count_interval(both, first, second, n, score)
    counts = np.array([both, low, high])
    with np.errstate(divide="ignore"):
        below = 2 - 2 * np.log(counts / n) / np.log(first * second / n**2)
        above = np.log((n - first) * (n - second) / n**2) / np.log(
            (n - first - second + counts) / n
        )
    names = [f"{name}{end}" for name in ("chi", "chi_bar") for end in ("", "_lower", "_upper")]
    return pd.DataFrame(
        {"u": grid[usable], **dict(zip(names, [*below, *(above - 1)], strict=True))}
    )


def _count_interval(
    both: NDArray[Any], first: NDArray[Any], second: NDArray[Any], n: int, score: float
) -> tuple[Array, Array]:
    """Cornfield's interval for the expected count in one cell of a 2 × 2 table with fixed margins.

    Ranks fix the margins. Unlike a resampled band, this one stays open when a cell is empty.
    """
    ends = []
    for sign, limit in ((-1, np.maximum(first + second - n, 0)), (1, np.minimum(first, second))):
        inside, outside = both.astype(float), limit.astype(float)
        for _ in range(40):
            mean = (inside + outside) / 2
            cells = np.array([mean, first - mean, second - mean, n - first - second + mean])
            precision = (1 / np.maximum(cells, 1e-100)).sum(axis=0)
            near = (sign * (mean - both) - 0.5) * np.sqrt(precision) < score
            inside, outside = np.where(near, mean, inside), np.where(near, outside, mean)
        ends.append(outside)
    return ends[0], ends[1]
