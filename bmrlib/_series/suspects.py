"""Values that a fit should not trust: codes for a missing value, and wild slips.

Codes and slips are judged by how unlikely the column's own tail makes them. That tail is taken to
be Pareto with an unknown index, so that a heavy-tailed record keeps its true extremes.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, gammainc

from bmrlib._core.arguments import Array, counted
from bmrlib._core.errors import DataWarning, ExtrapolationWarning, warn
from bmrlib._series import names
from bmrlib._series.series import when

# Each code, and its number of nines. The others are the customary fills, and count as long ones.
_CODES = {float(f"{'9' * n}e{p}"): n for n in range(1, 13) for p in range(-n, 3) if p <= 0 or n > 2}
_CODES |= dict.fromkeys((7777, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31, 1e20, 1e30, 1e36), 5)
_CODES |= dict.fromkeys((9.96921e36, 9.969209968386869e36, 3.4028235e38), 5)
_CODES |= {float(np.float32(code)): n for code, n in _CODES.items() if n < 7}
_SIZES = np.sort(list(_CODES))
# The chance of such a value in a clean column, below which it is a code, or may be one.
_SURE, _DOUBTFUL = 1e-5, 5e-4
_FEWEST_FOR_A_TAIL = 6


class Codes(NamedTuple):
    """The values that mark a missing one, and those that might."""

    sure: list[float]
    doubtful: list[float]


def missing_codes(values: Array) -> Codes:
    """The values such as 999.9 or −99 that are too far out, or too frequent, to be measured."""
    found = _families(values)
    values = values[~np.isin(values, found.sure + found.doubtful)]
    suspect = np.abs(values) == _SIZES.take(_SIZES.searchsorted(np.abs(values)), mode="clip")
    if not suspect.any():
        return found
    rest, repeats = np.unique(values[~suspect & np.isfinite(values)], return_counts=True)
    for code, count in zip(*np.unique(values[suspect], return_counts=True), strict=True):
        if verdict := _verdict(float(code), int(count), rest, repeats):
            getattr(found, verdict).append(float(code))
    return found


def _families(values: Array) -> Codes:
    """Codes that count down from a row of nines, such as 997, 998 and 999."""
    found, values = Codes([], []), values[np.isfinite(values)]
    for nines in (sign * (10.0**n - 1) for n in range(7, 1, -1) for sign in (1, -1)):
        member = np.isin(values, nines - np.sign(nines) * np.arange(5))
        if (values[member] == nines).all():
            continue
        others = values[~member & ~np.isin(values, found.sure + found.doubtful)]
        others = others[~np.isin(np.abs(others), _SIZES[abs(nines) <= _SIZES])]  # other codes
        if not len(others) or abs(nines) < 3 * np.abs(others).max():
            continue
        # One fewer is counted, since chance has five places to put them in.
        if count := int(member.sum()) - 1:
            verdict = _verdict(nines, count, *np.unique(others, return_counts=True))
        else:
            verdict = "doubtful" if abs(nines) > max(99, 10 * np.abs(others).max()) else None
        if verdict:
            getattr(found, verdict).extend(np.unique(values[member]).tolist())
    return found


def _verdict(code: float, count: int, rest: Array, repeats: np.ndarray) -> str | None:
    """Whether ``count`` values at ``code`` are a "sure" code, a "doubtful" one, or measurements.

    ``rest`` holds the column's other distinct values in order, and ``repeats`` their counts.
    """
    size, many_nines, repeated = abs(code), _CODES[abs(code)] > 2, count > 1
    large, typical = size >= 99, many_nines and size > 99  # 99 and up; and the likes of 999.9

    # Plain cases: nothing else in the column, ten times all else, or alone below zero.
    if not len(rest):
        return "sure" if large and (count > 2 or code < 0) else None
    if typical and size > 10 * np.abs(rest).max():
        return "sure"
    if code < 0 <= rest[0] and (large or (size >= 9 and repeated and rest[0] == 0)):
        return "sure"

    # Among the measurements, a code shows only by being far more frequent than its neighbours.
    gap, span = max(code - rest[-1], rest[0] - code), rest[-1] - rest[0]
    if gap < span / 10:
        place = np.searchsorted(rest, code)
        usual = repeats[max(0, place - 10) : place + 10].max()
        return "doubtful" if typical and count > 3 * usual + 1 else None

    # Outside them, it is judged by the chance that their tail would put so many values there.
    if len(rest) < _FEWEST_FOR_A_TAIL:
        return "doubtful" if large and repeated and gap > span else None
    side = 1 if code > rest[-1] else -1
    chance = gammainc(count, _expected(side * code, (side * rest)[::side]))
    if side * code < 0:  # between the others and zero, as a pressure of 999 may be
        if not (repeated and many_nines) or chance > _SURE:
            return None
        return "sure" if gap > size else "doubtful"
    if gap < size / (10 if many_nines else 4):  # just beyond them, as a humidity of 99 may be
        return "doubtful" if many_nines and repeated and chance < _SURE else None
    if large and code < 0 and gap > span and chance < _DOUBTFUL:
        return "sure"  # few records have a heavy lower tail
    if chance < _SURE and (large or (repeated and (many_nines or size >= 9))):
        return "sure"
    return "doubtful" if chance < (_DOUBTFUL if many_nines or large else _SURE) else None


def _expected(code: float, rest: Array) -> float:
    """How many values would round to ``code``, which lies above the distinct, sorted ``rest``."""
    k, centre = min(10, len(rest) // 2 - 1), rest[(len(rest) - 1) // 2]
    top = rest[-k - 1 :]
    steps = (10.0**-d for d in range(7) if np.allclose(top, top.round(d), rtol=2e-7, atol=0))
    step = max(next(steps, 1e-7), abs(code) / 10 ** (_CODES[abs(code)] + 1))
    logs = np.log(np.append(top, code) - centre)
    spread, beyond = (logs[1:-1] - logs[0]).sum(), logs[-1] - logs[0]
    return float(k * k / spread * (1 + beyond / spread) ** (-k - 1) / (code - centre) * step)


def wild_value(values: Array) -> float | None:
    """A value that is far too large or too small for the others, if there is one."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 10:
        return None
    # A long record shows its tail better, and can afford a stricter test.
    k, rare = min(30, len(distinct) // 2), 0.08 / np.clip(len(distinct), 40, 1000)
    for side in (1, -1):
        ordered = (side * distinct)[::side]
        top = (ordered[::-1] - min(0, ordered[len(ordered) // 10]))[: k + 1]
        # In a Pareto tail these are independent exponentials, with mean 1 for unit Fréchet.
        gaps = np.arange(1, k + 1) * np.log(top[:-1] / top[1:])
        for wild in range(1, min(2, k // 4) + 1):
            others = gaps[wild:]
            chance = (1 + gaps[wild - 1] / others.sum()) ** -len(others)
            as_light = gammainc(len(others), others.sum())
            if top[wild - 1] > 4 * top[wild] and chance < rare and chance * as_light < 1e-7:
                return float(side * ordered[-1])
    return None


def takes_turns(name: str, cells: Any, times: pd.Index) -> bool:
    """Whether a column's few values follow themselves so seldom that they may be stations.

    A flag or a measurement tends to persist. A part of the date takes turns too.
    """
    groups, distinct = pd.factorize(np.asarray(cells, dtype=object))
    if not 1 < len(distinct) <= 20 or groups.min() < 0 or names.is_part_of_time(name):
        return False
    chance = ((np.bincount(groups) / len(groups)) ** 2).sum()
    repeats, pairs = int((np.diff(groups) == 0).sum()), len(groups) - 1
    if repeats > 0.75 * chance * pairs or bdtr(repeats, pairs, chance) > 1e-3:
        return False
    parts = [times.day_of_week, times.month] if isinstance(times, pd.DatetimeIndex) else []
    return len(distinct) < 4 or all(pd.Series(groups).groupby(p).nunique().max() > 1 for p in parts)


class Suspects(NamedTuple):
    """The ``values`` of a column that should not be trusted, why not, and what to do."""

    values: list[float]
    evidence: str
    remedy: str


def suspected_codes(label: Hashable, column: pd.Series) -> Suspects | None:
    """The codes for a missing value in a column that we did not read, if it has any."""
    sure, doubtful = missing_codes(column.to_numpy())
    if not (codes := sure or doubtful):
        return None
    rows, listing = column.index[column.isin(codes)], ", ".join(f"{c:.12g}" for c in codes)
    return Suspects(
        codes,
        f"Column {label!r} has {listing} in {counted(len(rows), 'row')}, the first labelled "
        f"{when(rows[0])}. That looks like a code for a missing value, and was used as a "
        "measurement.",
        "If it is a code, pass "
        f"data.replace({f'[{listing}]' if codes[1:] else listing}, float('nan')).",
    )


def suspected_slip(label: Hashable, column: pd.Series) -> Suspects | None:
    """A value that is wildly out of line in a column of maxima, if it has one."""
    if (wild := wild_value(column.to_numpy())) is None:
        return None
    return Suspects(
        [wild],
        f"Column {label!r} has {wild:.12g} in row {when((column == wild).idxmax())}, which is "
        f"wildly out of line with its median of {column.median():.4g} and the other values.",
        "If it is a slip, another unit or a code for a missing value, correct it or make it NaN.",
    )


def warn_of_codes(label: Hashable, column: pd.Series) -> None:
    """Warn if a column that we did not read has a code for a missing value."""
    if codes := suspected_codes(label, column):
        warn(f"{codes.evidence} {codes.remedy}", DataWarning)


def warn_of_negatives(column: pd.Series, quantiles: Array) -> None:
    """Warn of quantiles below zero for a quantity that never was, such as rainfall."""
    if (quantiles < 0).any() and column.min() >= 0:
        warn(
            f"A quantile of {column.name!r} is negative ({np.nanmin(quantiles):.3g}), although "
            "none of its values is. Its fitted margin does not stop at zero. If the quantity does, "
            "fit with bounds=(0, None).",
            ExtrapolationWarning,
        )
