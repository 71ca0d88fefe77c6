"""What the times of a table's rows say: how long a block is, and which blocks make up a year.

The rows may be blocks of one length, blocks that are labelled by the date of their maximum, or a
list of events. A block that is missing now and then took place, and counts. A season or a weekend
that is always missing does not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr

from bmrlib._core.arguments import Array, positive, scalar
from bmrlib._series import drivers
from bmrlib._series.calendars import Calendar, usual_spacing

# Numbers are years only between these. Unless their name says so, they must also start after the
# third and span no more than the fourth, since part of a long table has such row numbers.
_FIRST_YEAR, _LAST_YEAR, _FIRST_GAUGED_YEAR, _LONGEST_RECORD = 1000, 2500, 1700, 400
_DAY = 1 / 365.25
_BLOCK_NAMES = {"year": 1, "quarter": 4, "month": 12, "week": 52, "day": 365}
# The year is examined at so many points, and so many of its blocks stand for all in a sum.
_POINTS, _PHASES = 1461, 24
# A part of the year that is missing so often is not missing by chance.
_BY_CHANCE = 1e-4
# Shares of a year, and of the usual cover, that are too small to matter.
_SLIGHT = 0.1


class Year(NamedTuple):
    """The number of ``blocks`` in a year, and ``phases`` in [0, 1) that stand for them equally.

    If the rows leave the number in ``doubt``, it is NaN, and the text says why.
    """

    blocks: float
    phases: Array
    doubt: str = ""


def blocks_in(unit: str | float, year: Callable[[], Year]) -> float:
    """The number of blocks in one ``unit`` of a period. Only ``"years"`` asks for the ``year``."""
    if not isinstance(unit, str | bool):
        return scalar("unit", positive("unit", unit))
    if unit not in ("blocks", "years"):
        raise ValueError(
            f"unit must be 'blocks', 'years' or the number of blocks in a year, not {unit!r}."
        )
    if unit == "blocks":
        return 1.0
    if (found := year()).doubt:
        raise ValueError(
            f"unit='years' needs the number of blocks in a year, and the rows leave it in "
            f"doubt: {found.doubt}. Give unit= that number, such as unit=1 for annual maxima "
            "or unit=21.6 for the weeks of five months."
        )
    return float(found.blocks)


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The sorted ``times`` of every row that the user gave, as dates or numbers, or else none.

    ``frequency`` is what pandas knew of the rows. ``in_years`` is false for row numbers.
    """

    times: np.ndarray
    frequency: str = ""
    in_years: bool = False

    @classmethod
    def of(cls, times: pd.Index | None, frequency: str = "", name: object = None) -> Self:
        """The axis of rows with these ``times``, which the user's table calls ``name``."""
        values = np.empty(0) if times is None else np.sort(times.dropna().to_numpy())
        if values.dtype.kind == "M" or not len(values):
            return cls(values, frequency, len(values) > 0)
        first, last = values[[0, -1]]
        gauged = first >= _FIRST_GAUGED_YEAR and last - first <= _LONGEST_RECORD
        possible = _FIRST_YEAR <= first < last <= _LAST_YEAR
        return cls(values, frequency, bool(possible and (gauged or "year" in str(name).lower())))

    @cached_property
    def calendar(self) -> Calendar:
        """The blocks of rows whose times are dates."""
        return Calendar(pd.DatetimeIndex(self.times), self.frequency)

    @cached_property
    def step(self) -> float | None:
        """The length of a block, in years or row numbers. Rows that follow no rule have none."""
        if len(self._years) < 2:
            return None
        steps = np.diff(self._years)
        step, share = usual_spacing(steps)
        # Months and years differ a little in length, so a whole number of them is tried first.
        whole = round(step) if step > 0.9 else 1 / round(1 / step)
        misfits = [np.abs(steps / each - np.rint(steps / each)) for each in (whole, step)]
        exact = step > 9 * _DAY and misfits[0].mean() < misfits[1].mean() + 0.005
        if np.mean(misfits[not exact] < 0.2) < 0.8 or share < 0.25:
            return self._dated_by_maxima()
        return float(whole) if exact else step

    @property
    def block_name(self) -> str:
        """What the blocks are called: ``"week"``, say, or else ``"block"``."""
        length = (self.step or 0) * self.in_years
        named = (name for name, count in _BLOCK_NAMES.items() if abs(length * count - 1) < 0.1)
        return next(named, "block")

    def block_numbers(self, times: pd.Index) -> NDArray[np.intp]:
        """Sorted ``times`` as numbers from zero that skip the blocks which are missing."""
        steps = np.diff(drivers.years(times))
        counts = np.maximum(np.rint(steps / (self.step or np.median(steps))), 1)
        return np.r_[0, np.cumsum(counts)].astype(np.intp)

    def year(self, observed: pd.Index) -> Year:
        """The blocks of a year, for a column that has values at the times ``observed``."""
        seen = np.unique(drivers.years(observed.dropna()))
        phases = np.quantile(seen % 1, _midpoints(_PHASES), method="inverted_cdf")
        if doubt := self._doubt():
            return Year(np.nan, phases, doubt)
        if self.step is None:
            return Year(self._event_rate(), phases)
        if self.step > 0.6:
            return Year(1 / self.step, phases)
        every, own = (_season(times, self.step) for times in (self._years, seen))
        if every is None or own is None:
            return Year(np.nan, phases, "a part of the year is missing in some years, or in one")
        # A margin says nothing of a season in which its column has no values.
        season = own if own.mean() < every.mean() - _SLIGHT else every
        blocks = season.mean() / self.step * self._share_of_week()
        if (count := 1 / self.step) % 1 == 0 and count <= _PHASES:
            # Months and quarters stand for themselves, as they were last labelled.
            latest = self._years[::-1]
            slots = np.rint((latest - latest[0]) * count) % count
            phases = latest[np.unique(slots, return_index=True)[1]] % 1
            return Year(round(blocks), phases[season[(phases * _POINTS).astype(int)]])
        points = np.flatnonzero(season) + 0.5
        return Year(blocks, points[(_midpoints(_PHASES) * len(points)).astype(int)] / _POINTS)

    @cached_property
    def _years(self) -> Array:
        return np.unique(drivers.years(self.times))

    def _doubt(self) -> str:
        """Why the rows cannot say how many blocks make a year, if they cannot."""
        years, steps = self._years, np.diff(self._years)
        if not self.in_years or len(years) < 3:
            return "they are not labelled by their dates or years, or look like row numbers"
        if len(self.times) > 1.05 * len(years):
            return "many of them share a time"
        if self.step is None:
            return self._doubt_of_events()
        # Events that are dated to the day look like days with gaps, so days need more evidence.
        enough = 0.7 if self.step < 1.5 * _DAY else 0.4
        in_a_row = np.mean(steps < 1.5 * self.step) + (self.step < 0.6) * np.ptp(years) / len(years)
        return "they may be events, or blocks with many gaps" if in_a_row < enough else ""

    def _doubt_of_events(self) -> str:
        years, steps = self._years, np.diff(self._years)
        dates = pd.DatetimeIndex(self.times) if self.times.dtype.kind == "M" else None
        if dates is None:
            coarse = not (years % 1).any()
        else:
            coarse = 1 in (dates.day_of_week.nunique(), dates.day.nunique())
            coarse |= dates.is_month_end.all()
        if coarse or _one_in_each(self._months(), 12) is not None:
            return "they may be events, or blocks with many gaps"
        if np.ptp(years) < 2:
            return "they are events of less than two years"
        # Among events at random times, a pause this long has a chance below 1 in 400.
        if steps.max() > 1 + steps.mean() * (np.log(len(steps)) + 6):
            return "they are events with a long pause, in which there may have been more"
        return ""

    def _event_rate(self) -> float:
        """Events a year. The watch began before the first, by a usual pause or an off season."""
        phases, span = np.sort(self._years % 1), np.ptp(self._years)
        lead = max(span / (len(phases) - 1), np.diff(phases, append=phases[0] + 1).max())
        return len(self.times) / (span + lead)

    def _months(self) -> NDArray[np.intp]:
        if self.times.dtype.kind == "M":
            return np.unique(self.times).astype("M8[M]").astype(np.intp)
        return np.floor(12 * self._years).astype(np.intp)

    def _dated_by_maxima(self) -> float | None:
        """A year or a month, if each holds one row, which events at random times would not do."""
        months = self._months()
        for length in (12, 1) if self.in_years else ():
            if (blocks := _one_in_each(months, length)) is not None:
                n = len(months)
                repeats_by_chance = n - blocks * (1 - (1 - 1 / blocks) ** n)
                if repeats_by_chance > 3 + n / 10 or n >= blocks:
                    return length / 12
        return None

    def _share_of_week(self) -> float:
        """How much of a week has blocks. Weekends, and the hours outside trading, may have none."""
        assert self.step is not None
        if self.times.dtype.kind != "M" or self.step > 1.5 * _DAY or np.ptp(self._years) < 7 * _DAY:
            return 1.0
        slots = round(7 * _DAY / self.step)
        weeks = (self.times - self.times[0]) / np.timedelta64(7, "D")
        counts = np.bincount(np.rint(weeks * slots).astype(int) % slots)
        return float(np.sum(counts > counts.max() / 10) / slots)


def _midpoints(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def _one_in_each(months: NDArray[np.intp], length: int) -> int | None:
    """The number of blocks of ``length`` months that the rows span, if hardly any holds two."""
    cuts = [np.unique((months - start) // length) for start in range(length)]
    best = max(cuts, key=len)
    return int(np.ptp(best)) + 1 if len(best) >= 0.95 * len(months) else None


def _season(years: Array, step: float) -> NDArray[np.bool_] | None:
    """Which points of the year the blocks at these times cover, or None if that is in doubt."""
    points = np.arange(*np.rint(_POINTS * (years[[0, -1]] + [-step / 2, step / 2]))).astype(int)
    at = (points + 0.5) / _POINTS
    after = np.searchsorted(years, at).clip(1, len(years) - 1)
    left, right = at - years[after - 1], years[after] - at
    # The pause between two blocks in a row, or over a long weekend, is covered.
    covered = (np.fmin(left, right) <= step / 2) | (left + right < max(1.5 * step, 5 * _DAY))
    passes = np.bincount(points % _POINTS, minlength=_POINTS)
    hits = np.bincount(points % _POINTS, covered, _POINTS)
    cover = hits / np.maximum(passes, 1)
    season = np.ones(_POINTS, bool)
    if not covered.any():
        return season
    usual = np.median(cover[points[covered] % _POINTS])
    order = np.roll(np.arange(_POINTS), -cover.argmax())
    thin = ((cover < usual / 2) & (passes > 0))[order]
    for first, last in np.flatnonzero(np.diff(thin, prepend=False, append=False)).reshape(-1, 2):
        hole = order[first:last]
        found, possible = (round(part[hole].sum() / _POINTS / step) for part in (hits, passes))
        if not possible or bdtr(found, possible, min(usual, 0.95)) > _BY_CHANCE:
            continue
        long, empty = len(hole) > _SLIGHT * _POINTS, found <= _SLIGHT * usual * possible
        if empty and np.median(passes[hole]) >= (2 if long else 3):
            season[hole] = False
        elif long:
            return None
    return season
