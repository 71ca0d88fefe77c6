"""A failed check in the user's terms: a count in the record, beside what the fit expects."""

from collections.abc import Callable
from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import bdtr, bdtrc

from bmrlib._core.arguments import Array
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.review.adequacy import (
    FORECASTS,
    MARGIN,
    AdequacyCheck,
    checked_margin,
    mid_ranks,
    tested_share,
)

_PERIODS = np.array([2, 5, 10, 20, 50, 100, 200, 500, 1000, 10_000])
# A slope is sure at so many standard errors.
_SURE = 2
# Residuals are counted between two of these quantiles, in some fifths of a covariate's values.
_CUTS = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)
_FIFTHS = 5


def evidence(fitted: FittedParts, check: AdequacyCheck) -> str:
    """The departure of the record from the fit that the p-value rests on, as a sentence."""
    if check.kind == FORECASTS:
        return (
            f"They have {check.statistic:.2f} times the pinball loss of a straight line through "
            "the rows' normal scores."
        )
    return (_of_margin if check.kind == MARGIN else _of_dependence)(fitted, check)


def _of_margin(fitted: FittedParts, check: AdequacyCheck) -> str:
    u, n, block = check.probabilities, len(check.values), fitted.record.axis.block_name
    start = 1 - tested_share(checked_margin(fitted, check.column))
    count = 20 if start < 0.5 else 200
    steps = np.union1d(np.arange(1, count) / count, 1 - 1 / _PERIODS)
    steps = steps[(steps >= start) & _clear_of_ties(check, steps)]
    steps = np.r_[steps, 1] if start and len(steps) else np.r_[0, steps, 1]
    below, (starts, ends) = (u[:, None] <= steps).sum(axis=0), np.triu_indices(len(steps), 1)
    counts, low, high = below[ends] - below[starts], steps[starts], steps[ends]
    # Like the statistic, this gives a departure more weight the higher it lies.
    i = np.argmin(np.log(_binomial_tail(counts, n, high - low)) * ((low + high) / 2 - start))
    tally = f"in {_tally(counts[i], n, high[i] - low[i], block)}"
    level = partial(_level, fitted, check)
    if high[i] == 1 and low[i] in 1 - 1 / _PERIODS:
        return f"Its {1 / (1 - low[i]):,.0f}-{block} level{level(low[i])} is exceeded {tally}"
    return f"{check.name!r} is {_between(low[i], high[i], level)}, {tally}"


def _clear_of_ties(check: AdequacyCheck, q: Array) -> NDArray[np.bool_]:
    """Which of the margin's q-quantiles lie outside the ties, if any, at each end of the column."""
    first, last = (check.probabilities[check.values == end] for end in check.values[[0, -1]])
    return (q > first.max() * (len(first) > 1)) & (q < (last.min() if len(last) > 1 else 1))


def _level(fitted: FittedParts, check: AdequacyCheck, q: float) -> str:
    """The margin's q-quantile between commas, or nothing if it differs from block to block."""
    record, margin = fitted.record, checked_margin(fitted, check.column)
    if record.moves:
        return ""
    levels = margin.from_frechet(np.full((len(margin), 1), -1 / np.log(q)))
    return f", {_number(np.clip(np.median(levels), *record.bounds_of(check.column)))},"


def _of_dependence(fitted: FittedParts, check: AdequacyCheck) -> str:
    response, block = fitted.record.names[-1], fitted.record.axis.block_name
    if has_turning_point(check):
        return f"{response!r} moves one way and then the other as {check.name!r} rises."
    # The check sees changes of level, spread and skewness, so any range of either may show them.
    fifth, u, cases = fifths(check), check.probabilities, []
    for first, last in combinations_with_replacement(np.unique(fifth), 2):
        rows = (first <= fifth) & (fifth <= last)
        for low, high in combinations(_CUTS, 2):
            count = np.sum((low < u[rows]) & (u[rows] <= high))
            cases.append((_binomial_tail(count, rows.sum(), high - low), count, rows, low, high))
    _, count, rows, low, high = min(cases, key=lambda case: case[0])
    values = check.values[rows]
    return (
        f"Where {check.name!r} is from {_number(values.min())} to {_number(values.max())}, "
        f"{response!r} is {_between(low, high, lambda q: '')}, in "
        f"{_tally(count, len(values), high - low, block)}"
    )


def _between(low: float, high: float, level: Callable[[float], str]) -> str:
    return ", and ".join(
        f"{side} its fitted {q:g}-quantile{level(q).rstrip(',')}"
        for side, q in (("above", low), ("below", high))
        if 0 < q < 1
    )


def fifths(check: AdequacyCheck) -> NDArray[np.intp]:
    """In which fifth of the column's values each lies. Ties stay together."""
    return (_FIFTHS * mid_ranks(check.values)).astype(int)


def has_turning_point(check: AdequacyCheck) -> bool:
    """Whether the response surely falls on one side of the covariate, and rises on the other."""
    x, y = mid_ranks(check.values), mid_ranks(check.responses)
    scores = []
    for half in (x <= np.median(x), x >= np.median(x)):
        a, b = (v[half] - v[half].mean() for v in (x, y))
        scores.append(a @ b * np.sqrt(half.sum() / (a @ a * (b @ b) + 1e-12)))
    return min(scores) < -_SURE and max(scores) > _SURE


def _binomial_tail(count: ArrayLike, size: ArrayLike, p: ArrayLike) -> Array:
    """The smaller tail of a binomial law at ``count``, kept above zero."""
    return np.minimum(bdtr(count, size, p), bdtrc(np.subtract(count, 1), size, p)).clip(1e-300)


def _tally(count: int, size: int, share: float, block: str) -> str:
    mean = size * share
    found, expected = f"{count:,}" if count else "none", f"{mean:{',.0f' if mean >= 10 else '.2g'}}"
    return f"{found} of the {size:,} {block}s, where {expected} would be expected."


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"
