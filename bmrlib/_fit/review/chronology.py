"""What the order of a record's blocks says against a fit that takes them to be alike.

``faults`` finds historic peaks, and columns that are out of line. ``drift`` finds a shared trend or
season, and serial dependence, by regressions on the normal scores of what the margins leave.
"""

from math import comb

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import fdtrc, ndtr, ndtri

from bmrlib._core.arguments import Array, counted
from bmrlib._core.margin import Margin
from bmrlib._fit.record.record import Record
from bmrlib._fit.review.findings import Finding
from bmrlib._series import drivers
from bmrlib._series.drivers import SEASON, TIME
from bmrlib._series.series import when

# The first rows are ample to see either fault.
_FIRST_ROWS = 2000
_LAGS, _FEWEST_PAIRS = (-2, -1, 1, 2), 10
# A correlation at any of the lags is significant at this level.
_LAG_LEVEL = 0.002
# It must also be so many times that at nearby lags, and so much more than that at lag 0.
_TIMES_BETTER, _MORE = 1.5, 0.3
# Early values are isolated if they fill at most this share of the blocks before the rest.
_SPARSE = 0.25
# They are among the largest if all are in this top share, and that is significant at this level.
_TOP, _PEAK_LEVEL = 1 / 3, 0.05
_MOST_PEAKS = 12

# A pattern is shared if its p-values are below the first in one column and the second in another.
_SIGNIFICANT, _LIKELY = 0.005, 0.05
# A smaller correlation, with a pattern or with the last block, draws no warning however sure it is.
_SMALLEST = 0.1
# No volatility is exact, so a little is left after the remedy, and the user can do no more.
_SMALLEST_IF_RELATIVE = 0.2
# A long record is judged by evenly spaced runs of rows, which are ample to see such a correlation.
_MOST_ROWS, _RUN = 20_000, 100
_BATCHES = 20
_PATTERNS = {TIME: "a trend over time", SEASON: "a seasonal cycle"}


def faults(record: Record) -> list[Finding]:
    """Historic peaks, and columns that are out of line."""
    times = record.times
    if times is None or times.hasnans or not times.is_unique:
        return []
    rows = times.argsort()[:_FIRST_ROWS]
    blocks = record.axis.block_numbers(times[rows])
    return _historic(record, rows, blocks) + _out_of_line(record, rows, blocks)


def rank_scores(values: Array | pd.DataFrame) -> Array:
    """The standard normal quantile at each value's rank in its column. Gaps stay NaN."""
    ranks = pd.DataFrame(values).rank().to_numpy()
    return ndtri(ranks / (np.isfinite(ranks).sum(axis=0) + 1))


def _out_of_line(record: Record, rows: NDArray[np.intp], blocks: NDArray[np.intp]) -> list[Finding]:
    scores, labels = rank_scores(record.columns.values[rows]), record.data.index[rows]
    pairs, r, counts = {}, {}, {}
    for lag in range(min(_LAGS) - 1, max(_LAGS) + 2):
        pairs[lag] = np.intersect1d(blocks + lag, blocks, return_indices=True)[1:]
        r[lag], counts[lag] = correlations(scores[pairs[lag][0], :-1], scores[pairs[lag][1], -1:])
    found = []
    for lag in _LAGS:
        # A trend, a season or a slow response shows at other lags too. A slip shows at one.
        others = np.abs([r[k] for k in (0, lag - 1, lag + 1, -lag)]).max(axis=0)
        fisher_z = np.arctanh(r[lag]) * np.sqrt(np.maximum(counts[lag] - 3, 0))
        sure = ndtr(-fisher_z) * len(_LAGS) * len(fisher_z) < _LAG_LEVEL
        far_better = r[lag] > np.maximum(_TIMES_BETTER * others, np.abs(r[0]) + _MORE)
        found += [(r[lag][j], j, lag) for j in np.flatnonzero(sure & far_better)]
    if not found:
        return []
    best, j, lag = max(found)
    name, response = record.names[j], record.names[-1]
    also = [repr(record.names[k]) for _, k, _ in found if k != j]
    first, second = pairs[lag]
    i = np.nanargmax(scores[first, j] + scores[second, -1])
    evidence = (
        f"Columns {name!r} and {response!r} look {counted(abs(lag), 'block')} out of line: "
        f"{name!r} in row {when(labels[first[i]])} goes with {response!r} in row "
        f"{when(labels[second[i]])}, and so on. Their correlation is {best:.2f} when so paired, "
        f"and {r[0][j]:.2f} as given. "
        + (f"The like holds for {', '.join(also)}. " if also else "")
        + "Water years labelled by their start and by their end do this."
    )
    remedy = f"Label the columns alike, or move one with data[{name!r}].shift({lag})."
    return [Finding("lag", (*(record.names[k] for _, k, _ in found), response), evidence, remedy)]


def correlations(x: Array, y: Array) -> tuple[Array, Array]:
    """Each column's correlation with ``y`` (n, 1), and their rows in common. Too few give 0."""
    both = ~np.isnan(x + y)
    count = both.sum(axis=0)
    x, y = (np.where(both, v, 0) for v in (x, y))
    x, y = ((v - v.sum(axis=0) / np.maximum(count, 1)) * both for v in (x, y))
    r = (x * y).sum(axis=0) / np.sqrt((x**2).sum(axis=0) * (y**2).sum(axis=0) + 1e-6)
    return r * (count >= _FEWEST_PAIRS), count


def _historic(record: Record, rows: NDArray[np.intp], blocks: NDArray[np.intp]) -> list[Finding]:
    peaks = {}
    for name, column in zip(record.names, record.columns.values[rows].T, strict=True):
        present = np.flatnonzero(~np.isnan(column))
        if count := _early_peaks(column[present], blocks[present]):
            peaks[name] = present[:count]
    if not peaks:
        return []
    rows = rows[np.unique(np.concatenate(list(peaks.values())))]
    labels = record.data.index[rows]
    evidence = (
        f"The early values of {' and '.join(map(repr, peaks))} in row{'s' * (len(rows) > 1)} "
        f"{', '.join(map(when, labels))} stand apart from the rest of the record, and are among "
        "its largest. They look like historic peaks, which were noted because they were large. The "
        "fit takes them for ordinary blocks, so its return levels will be too high."
    )
    listed = labels.tolist() if labels.dtype.kind in "iuf" else list(map(when, labels))
    remedy = (
        f"Leave them out with data.drop({listed}), or use a tool that models them, such as USGS's "
        "PeakFQ."
    )
    return [Finding("historic", tuple(peaks), evidence, remedy, tuple(rows))]


def _early_peaks(values: Array, blocks: NDArray[np.intp]) -> int:
    """How many of the first values are isolated and among the largest."""
    n = len(values)
    for k in range(min(_MOST_PEAKS, int(_TOP * n)), 0, -1):
        isolated = blocks[k] - blocks[k - 1] > 1 and k <= _SPARSE * (blocks[k] - blocks[0])
        place = int((values >= values[:k].min()).sum())
        if isolated and place <= _TOP * n and comb(place, k) < _PEAK_LEVEL * comb(n, k):
            return k
    return 0


def drift(record: Record, margins: tuple[Margin, ...]) -> list[Finding]:
    """Any shared trend or season, and any serial dependence, that the margins leave."""
    if record.times is None or record.times.nunique() < 3 or is_sorted_by_value(record):
        return []
    rows = np.flatnonzero(record.times.notna())
    rows = rows[record.times[rows].argsort(kind="stable")]
    rows = rows[np.arange(len(rows)) // _RUN % -(-len(rows) // _MOST_ROWS) == 0]
    times, response = record.times[rows], record.names[-1]
    scores, patterns = rank_scores(record.on_fixed_scale(margins, rows)), _patterns(record, times)
    order = "" if record.axis.in_years else " (taking the rows' numbers as their times)"

    found = []
    for name, terms in patterns.items():
        others = [part for other, part in patterns.items() if other != name]
        if name not in record.location and (sharing := _sharing(scores, terms, others)):
            columns = (*(record.names[j] for j in sharing), response)
            evidence = (
                f"Columns {columns[0]!r} and {response!r} share {_PATTERNS[name]}{order}, which "
                "the fit will mistake for dependence between them."
            )
            found.append(Finding(name, columns, evidence))
    shared = [patterns[finding.cause] for finding in found]
    correlation = _serial_correlation(scores, shared) if times.is_unique else 0
    if correlation > (_SMALLEST if record.divisors is None else _SMALLEST_IF_RELATIVE):
        evidence = (
            f"The residuals of {response!r} are serially dependent{order}: each has a correlation "
            f"of {correlation:.2f} with the one before. The fit takes blocks as independent, so "
            f"its bands may need to be about {_widening(correlation):.1f} times as wide."
        )
        remedy = "Allow for that, or use longer blocks, or location= for what drives them"
        if record.divisors is None:
            remedy += ", or relative_to=bmr.volatility(...) if calm and wild spells alternate"
        found.append(Finding("serial", (response,), evidence, f"{remedy}."))
    return found


def is_sorted_by_value(record: Record) -> bool:
    """Whether the rows have no times of their own, and stand in the order of some column."""
    columns = (column.dropna() for _, column in record.data.iloc[record.clock.argsort()].items())
    monotonic = (c.is_monotonic_increasing or c.is_monotonic_decreasing for c in columns)
    return not record.axis.in_years and any(monotonic)


def _widening(correlation: float) -> float:
    """How much a normal autoregression of order one raises the standard error of a median.

    Two of its values k steps apart have signs whose correlation is (2 / π) arcsin(correlationᵏ).
    """
    return float(np.sqrt(1 + 4 / np.pi * np.arcsin(correlation ** np.arange(1, 1000)).sum()))


def _patterns(record: Record, times: pd.Index) -> dict[str, Array]:
    rows = pd.DataFrame({TIME: times})
    # Annual maxima may be labelled by their own dates, which are no season of the blocks.
    often = (record.axis.step or 0) < 0.5
    names = [TIME, SEASON] if often and drivers.harmonics(rows[TIME]) else [TIME]
    return {name: drivers.terms([name], rows, rows).to_numpy() for name in names}


def _sharing(scores: Array, terms: Array, others: list[Array]) -> list[int]:
    """The covariates that share this pattern with the response, the surest first."""
    if (of_response := _p_value(scores[:, -1], terms, others)) > _LIKELY:
        return []
    p_values = np.array([_p_value(column, terms, others) for column in scores.T[:-1]])
    if min(of_response, p_values.min() * len(p_values)) >= _SIGNIFICANT:
        return []
    return [j for j in p_values.argsort(kind="stable") if p_values[j] < _LIKELY]


def _p_value(column: Array, terms: Array, others: list[Array]) -> float:
    """The p-value of an F-test of ``terms`` beside ``others``, or 1 if they explain little."""
    before, after = _residuals(column, others), _residuals(column, [*others, terms])
    free = len(after) - 1 - sum(part.shape[1] for part in [*others, terms])
    explained, left = before @ before - after @ after, after @ after
    if free < 1 or explained <= _SMALLEST**2 * left:
        return 1.0
    noise = _inflation(after) * left / free + 1e-12
    return float(fdtrc(terms.shape[1], free, explained / terms.shape[1] / noise))


def _inflation(residuals: Array) -> float:
    """How much slow swings, which can pass for a pattern, raise the variance of a long mean."""
    correlation, size = _autocorrelation(residuals), len(residuals) // _BATCHES
    sums = residuals[: size * _BATCHES].reshape(_BATCHES, size).sum(axis=1)
    return max(
        1, (1 + correlation) / (1 - correlation), sums @ sums / (residuals @ residuals + 1e-9)
    )


def _serial_correlation(scores: Array, patterns: list[Array]) -> float:
    """The serial correlation of the response, alone or given the covariates, if significant."""
    response, covariates = scores[:, -1], np.nan_to_num(scores[:, :-1])
    given = [covariates] if 3 * covariates.shape[1] < np.isfinite(response).sum() else []
    residuals = [_residuals(response, [*patterns, *more]) for more in ([], given)]
    correlation, n = max(map(_autocorrelation, residuals)), len(residuals[0])
    return correlation if ndtr(-correlation * np.sqrt(n)) < _SIGNIFICANT else 0.0


def _residuals(column: Array, parts: list[Array]) -> Array:
    """What least squares on ``parts`` leaves of the column's values, without its gaps."""
    present = ~np.isnan(column)
    design = np.column_stack([np.ones(len(column)), *parts])[present]
    if present.any():
        design[:, 1:] -= design[:, 1:].mean(axis=0)
    return column[present] - design @ np.linalg.lstsq(design, column[present])[0]


def _autocorrelation(residuals: Array) -> float:
    # The floor keeps the rounding error of a perfect fit from counting.
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-9))
