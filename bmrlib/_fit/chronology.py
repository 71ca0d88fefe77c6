"""Records that are not what they seem: columns out of line, and historic peaks."""

from math import comb

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from bmrlib._arguments import Array
from bmrlib._data import drivers
from bmrlib._data.series import counted, when
from bmrlib._fit.adequacy import mid_ranks
from bmrlib._fit.record import Record

# The first rows are ample to see either fault.
_MOST_ROWS = 2000
_LAGS = (-2, -1, 1, 2)
_FEWEST_PAIRS = 10
# The chance that unrelated columns match so well at any of the lags.
_BY_CHANCE = 0.002
# Early values are isolated if they fill at most this share of the blocks before the rest.
_SPARSE = 0.25
# They are among the largest if all are in this top share, and chance would seldom put them there.
_TOP, _SELDOM = 1 / 3, 0.05
_MOST_PEAKS = 12


def faults(record: Record) -> list[str]:
    """A message for each of these faults that the record has."""
    times = record.times
    if times is None or times.hasnans or not times.is_unique:
        return []
    rows = times.argsort()[:_MOST_ROWS]
    steps = np.diff(drivers.years(times[rows]))
    blocks = np.r_[0, np.cumsum(np.maximum(np.rint(steps / np.median(steps)), 1))].astype(np.intp)
    values, labels = record.columns.values[rows], record.data.index[rows]
    found = _historic(record, values, blocks, labels), _out_of_line(record, values, blocks, labels)
    return [message for message in found if message]


def _out_of_line(record: Record, values: Array, blocks: NDArray[np.intp], labels: pd.Index) -> str:
    scores = np.full(values.shape, np.nan)
    for column, own in zip(scores.T, values.T, strict=True):
        column[~np.isnan(own)] = ndtri(mid_ranks(own[~np.isnan(own)]))
    pairs, r, counts = {}, {}, {}
    for lag in range(min(_LAGS) - 1, max(_LAGS) + 2):
        pairs[lag] = np.intersect1d(blocks + lag, blocks, return_indices=True)[1:]
        r[lag], counts[lag] = _correlations(scores[pairs[lag][0], :-1], scores[pairs[lag][1], -1:])
    found = []
    for lag in _LAGS:
        # A trend, a season or a slow response shows at other lags too. A slip shows at one.
        others = np.abs([r[k] for k in (0, lag - 1, lag + 1, -lag)]).max(axis=0)
        chance = ndtr(-np.arctanh(r[lag]) * np.sqrt(np.maximum(counts[lag] - 3, 0)))
        sure = chance * len(_LAGS) * len(chance) < _BY_CHANCE
        far_better = r[lag] > np.maximum(1.5 * others, np.abs(r[0]) + 0.3)
        found += [(r[lag][j], j, lag) for j in np.flatnonzero(sure & far_better)]
    if not found:
        return ""
    best, j, lag = max(found)
    name, response = record.names[j], record.names[-1]
    also = [repr(record.names[k]) for _, k, _ in found if k != j]
    first, second = pairs[lag]
    i = np.nanargmax(scores[first, j] + scores[second, -1])
    return (
        f"Columns {name!r} and {response!r} look {counted(abs(lag), 'block')} out of line: "
        f"{name!r} in row {when(labels[first[i]])} goes with {response!r} in row "
        f"{when(labels[second[i]])}, and so on. Their correlation is {best:.2f} when so paired, "
        f"and {r[0][j]:.2f} as given. "
        + (f"The like holds for {', '.join(also)}. " if also else "")
        + "Water years labelled by their start and by their end do this. Label the columns alike, "
        f"or move one with data[{name!r}].shift({lag})."
    )


def _correlations(x: Array, y: Array) -> tuple[Array, Array]:
    """That of each column of ``x`` with ``y`` (n, 1), or 0 if they share few rows, and how many."""
    both = ~np.isnan(x + y)
    count = both.sum(axis=0)
    x, y = (np.where(both, v, 0) for v in (x, y))
    x, y = ((v - v.sum(axis=0) / np.maximum(count, 1)) * both for v in (x, y))
    r = (x * y).sum(axis=0) / np.sqrt((x**2).sum(axis=0) * (y**2).sum(axis=0) + 1e-6)
    return r * (count >= _FEWEST_PAIRS), count


def _historic(record: Record, values: Array, blocks: NDArray[np.intp], labels: pd.Index) -> str:
    peaks = {}
    for name, column in zip(record.names, values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        if count := _early_peaks(column[rows], blocks[rows]):
            peaks[repr(name)] = rows[:count]
    if not peaks:
        return ""
    rows = np.unique(np.concatenate(list(peaks.values())))
    return (
        f"The early values of {' and '.join(peaks)} in row{'s' * (len(rows) > 1)} "
        f"{', '.join(map(when, labels[rows]))} stand apart from the rest of the record, and are "
        "among its largest. They look like historic peaks, which were noted because they were "
        "large. The fit takes them for ordinary blocks, so its return levels will be too high. "
        "Leave them out, or use a tool that models them, such as USGS's PeakFQ."
    )


def _early_peaks(values: Array, blocks: NDArray[np.intp]) -> int:
    """How many of the first values are isolated and among the largest."""
    n = len(values)
    for k in range(min(_MOST_PEAKS, int(_TOP * n)), 0, -1):
        isolated = blocks[k] - blocks[k - 1] > 1 and k <= _SPARSE * (blocks[k] - blocks[0])
        place = int((values >= values[:k].min()).sum())
        if isolated and place <= _TOP * n and comb(place, k) < _SELDOM * comb(n, k):
            return k
    return 0
