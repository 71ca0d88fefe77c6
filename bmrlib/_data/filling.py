"""How full each block of a series is, whether the rows that it lacks are NaN or absent."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmrlib._arguments import Array
from bmrlib._data.periods import frequency, labelled_by_end
from bmrlib._data.series import DAY

# In working days: a long weekend such as Easter, and the longest closure of an exchange.
_HOLIDAY, _CLOSURE = 2, 8


class Filling(NamedTuple):
    """The ``rows`` of each block, and the number in a ``full`` one.

    ``working_day`` is the rows in a day if the series rests at weekends, and otherwise 0.
    """

    rows: Array
    full: Array
    step: pd.Timedelta | None = None
    working_day: float = 0

    def reaches(self, share: float) -> NDArray[np.bool_]:
        """Which blocks have this share of their rows, holidays aside."""
        spare = _HOLIDAY * self.working_day * (self.full > _HOLIDAY * self.working_day)
        return (self.rows > 0) & (self.rows + spare >= share * self.full - 1e-9)

    def thin(self, kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which of the ``kept`` blocks lack so many rows that the user should know."""
        rows, full, some = self.rows, self.full, kept & (self.rows > 0)
        weeks = self.step == DAY and full.max() <= 7
        if weeks and self.working_day:
            thin = some & (rows < full / 2)
            return thin & (thin.sum() > max(2, kept.sum() // 10))
        if weeks:  # few records start and end with a week
            some[np.flatnonzero(rows)[[0, -1]]] = False
        # Counts of irregular events vary by chance.
        gap = self.step is not None and (full - rows > _CLOSURE * self.working_day)
        return some & ((rows < 2 / 3 * full) | (gap & (rows < 0.85 * full)))


def filling(times: pd.Index, counts: pd.Series, block: str | int | pd.DateOffset) -> Filling:
    """``times`` are those of a series' values, and ``counts`` their number by block."""
    rows = counts.to_numpy(float)
    if not isinstance(block, str | pd.offsets.BaseOffset):
        return Filling(rows, np.full_like(rows, block))
    times = times.unique()
    steps = np.asarray((times[1:] - times[:-1]) / DAY)
    even = np.abs(steps / np.median(steps) - 1) < 0.11 if len(steps) else np.zeros(1, bool)
    if even.mean() < 0.6:
        return Filling(rows, np.full_like(rows, np.median(rows[rows > 0]) if rows.any() else 1))
    step, weekdays = steps[even].mean(), np.bincount(times.day_of_week, minlength=7)
    open_days = weekdays > weekdays.max() / 10
    rests = step < 1.1 and steps.sum() > 7 and not open_days.all()
    days = _days(counts.index, frequency(block), open_days if rests else None)
    slots = np.maximum(np.floor(days / step + 0.1), 1)
    # A series may cover only a season, or the hours of trading. Its fuller blocks show how much,
    # unless they are so much fuller that it was then read more often.
    middle, upper = np.quantile((rows / slots)[rows > 0], [0.5, 0.75], method="higher")
    covered = min(upper if upper < 2 * middle else middle, 1)
    usual = (step * DAY).round("h" if step > 0.9 else "us")
    return Filling(rows, np.maximum(np.round(covered * slots), 1), usual, rests * covered / step)


def _days(labels: pd.DatetimeIndex, offset: pd.DateOffset, open_days: np.ndarray | None) -> Array:
    """The length of each block, in the days of the week on which the series has values."""
    local = labels.tz_localize(None)
    edges = [local, local + offset]
    if labelled_by_end(offset):
        edges = [local - offset + DAY, local + DAY]
    days = np.asarray((edges[1] - edges[0]) / DAY)
    if days.min() < 1:
        return days
    if open_days is not None:
        first, last = (edge.to_numpy("M8[D]") for edge in edges)
        return np.asarray(np.busday_count(first, last, open_days), float)
    early = np.ones(len(labels), dtype=bool)  # a day is an hour shorter when the clocks go forward
    start, stop = (edge.tz_localize(labels.tz, early, "shift_forward") for edge in edges)
    return np.asarray((stop - start) / DAY)
