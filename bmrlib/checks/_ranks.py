"""What the ranks of two columns say of their dependence, before anything is fitted."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array, Seed, counted
from bmrlib._core.compile import compiled
from bmrlib._fit.questions.answers import tail_probabilities
from bmrlib._fit.record.columns import Covariates, as_table, numbers, roles_of
from bmrlib._fit.review.screening import FEWEST_ROWS
from bmrlib._series.series import complete_rows

Ranks = NDArray[np.int64]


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
    dependence fades in the tail, and a max-stable fit will overstate it there.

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


def max_stability(
    data: Any,
    *,
    response: Hashable | None = None,
    covariates: Covariates = None,
    replicates: int = 999,
    rng: Seed = None,
) -> pd.Series:
    """Test whether the dependence of two columns is that of some extreme-value law.

    Let W = G(X, Y). Under every extreme-value law 8 E(W) − 9 E(W²) = 1, and the statistic is the
    estimated departure from that over its standard error (Ben Ghorbal, Genest and Nešlehová,
    2009). It is compared with its values in logistic samples that have the size, the ties and the
    strength of dependence of the data, because its normal limit is poor in small or tied samples.

    A small p-value is evidence against every max-stable fit, and longer blocks may help. A large
    one proves little with fewer than about a hundred rows. The rows are taken to be independent.

    Parameters
    ----------
    data, response, covariates
        As in :func:`bmrlib.fit`, with one covariate. Only ranks are used.
    replicates : int
        The number of simulated samples. The least possible p-value is 2 / (replicates + 1).
    rng : int or Generator, optional
        The seed of the simulation.

    Returns
    -------
    Series
        ``statistic`` and the two-sided ``p_value``. A positive statistic means that large values
        go together less, beside small ones, than an extreme-value law allows.

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.5).sample(500, rng=0)
    >>> print(bmr.checks.max_stability(z, rng=0)["p_value"] > 0.05)
    True
    >>> print(bmr.checks.max_stability(-z, rng=0)["p_value"])  # minima are not max-stable
    0.002
    """
    count = check.integer("replicates", replicates, 19)
    generator = check.generator(rng)
    rows = two_columns(data, response, covariates)
    ranks = [np.unique(column, return_inverse=True)[1] for column in rows.T]
    patterns = [np.sort(column) for column in ranks]
    observed = studentised(*ranks)
    alpha = _matching_alpha(ranks, patterns, generator)
    simulated = np.array(
        [studentised(*_logistic(alpha, patterns, generator)) for _ in range(count)]
    )
    # Small samples repeat the observed statistic exactly, up to rounding.
    rarer = min(np.sum(simulated <= observed + 1e-9), np.sum(simulated >= observed - 1e-9))
    return pd.Series({"statistic": observed, "p_value": min(2 * (rarer + 1) / (count + 1), 1.0)})


def studentised(x: Ranks, y: Ranks) -> float:
    """The unbiased estimate of 8 E(W) − 9 E(W²) − 1 over its standard error, from dense ranks."""
    n = len(x)
    below = _sums_below(x, y, np.ones(n))
    w = below / (n - 1)
    squares = below * (below - 1) / ((n - 1) * (n - 2))
    # A row counts through its own W, and through the W of each row above it.
    through_others = _sums_below(x.max() - x, y.max() - y, 8 - 18 * w) / (n - 1)
    error = np.std(8 * w - 9 * squares + through_others) / np.sqrt(n)
    return float((np.mean(8 * w - 9 * squares) - 1) / max(error, 1 / n))


def _logistic(alpha: float, patterns: list[Ranks], rng: np.random.Generator) -> list[Ranks]:
    """A logistic sample as ranks that tie where the sorted ranks ``patterns`` do."""
    n = len(patterns[0])
    share = rng.random(n)
    radius = rng.standard_exponential(n) + (rng.random(n) < alpha) * rng.standard_exponential(n)
    ranks = [np.empty_like(pattern) for pattern in patterns]
    for column, pattern, part in zip(ranks, patterns, (share, 1 - share), strict=True):
        column[np.argsort(-radius * part**alpha)] = pattern
    return ranks


def _matching_alpha(ranks: list[Ranks], patterns: list[Ranks], rng: np.random.Generator) -> float:
    """The logistic α that gives the data's Kendall's τ, which is 1 − α until ties shrink it."""
    n = len(ranks[0])

    def tau(x: Ranks, y: Ranks) -> float:
        return float(4 * _sums_below(x, y, np.ones(n)).mean() / (n - 1) - 1)

    target = tau(*ranks)
    alpha = float(np.clip(1 - target, 1e-3, 1))
    if any(pattern[-1] < n - 1 for pattern in patterns):
        for _ in range(4):
            reached = np.mean([tau(*_logistic(alpha, patterns, rng)) for _ in range(1 + 5000 // n)])
            alpha = float(np.clip(alpha + reached - target, 1e-3, 1))
    return alpha


def _sums_below(x: Ranks, y: Ranks, weights: Array) -> Array:
    """For each row, the weight of the other rows that are lower in both. A tie counts a half."""
    # Of two rows that tie in x, each comes first in one of these orders.
    forwards, backwards = np.argsort(x, kind="stable"), np.argsort(-x, kind="stable")[::-1].copy()
    return np.mean([_earlier_and_lower(order, y, weights) for order in (forwards, backwards)], 0)


@compiled
def _earlier_and_lower(order: Ranks, y: Ranks, weights: Array) -> Array:
    """For each row, the weight of the rows before it in ``order`` that are lower in y.

    The weight so far at each rank of y is kept in a Fenwick tree, so the cost is n log n. Node k
    holds the total of the b ranks just below k, where b = k & −k is the lowest binary digit of k.
    """
    tree, sums = np.zeros(len(y) + 1), np.empty(len(y))
    for row in order:
        lower, lower_or_tied = _total_below(tree, y[row]), _total_below(tree, y[row] + 1)
        sums[row] = (lower + lower_or_tied) / 2
        node = y[row] + 1
        while node < len(tree):  # every node whose total includes this rank
            tree[node] += weights[row]
            node += node & -node
    return sums


@compiled
def _total_below(tree: Array, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


def two_columns(data: Any, response: Hashable | None, covariates: Covariates) -> Array:
    """The complete rows (n, 2) of one covariate and the response."""
    table = as_table(data)
    frame = numbers(table, roles_of(table, response, covariates).fitted)
    frame = frame[complete_rows("data", frame)]
    if frame.shape[1] != 2:
        raise ValueError(
            f"This check is for two columns, and there are {frame.shape[1]}. Name one covariate in "
            "covariates, and repeat the check for each."
        )
    if len(frame) < FEWEST_ROWS:
        raise ValueError(
            f"data has {counted(len(frame), 'complete row')}, and this check needs at least "
            f"{FEWEST_ROWS}. Use a longer record or shorter blocks."
        )
    if len(constant := frame.columns[frame.nunique() == 1]):
        raise ValueError(f"Column {constant[0]!r} is constant. Choose another.")
    return frame.to_numpy()
