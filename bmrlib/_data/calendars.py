"""Which block a time falls in, when only the labels of some blocks are known."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from bmrlib._data import drivers
from bmrlib._data.periods import labelled_by_end
from bmrlib._data.series import DAY

_PERIODS = "periods of "
_B = ("", "B")  # all days, or business days


def frequency_of(labels: pd.Index) -> str:
    """What pandas knows of the blocks that have these labels, as text. It may be nothing."""
    name = (getattr(labels, "freqstr", None) or "").removeprefix("-")  # newest first
    return _PERIODS + name if isinstance(labels, pd.PeriodIndex) else name


def own_times(name: str, labels: pd.Index, frequency: str, zone: tzinfo | None = None) -> pd.Index:
    """As ``drivers.times``, but 2019 and 2019Q2 name the record's periods, if it has any."""
    unit = frequency.removeprefix(_PERIODS)
    spelling = {"Y": r"\d{4}(?:\.0)?", "Q": r"\d{4}-?Q[1-4]"}.get(unit[:1])
    if spelling and unit != frequency and not isinstance(labels, pd.PeriodIndex):
        text = labels.to_flat_index().astype(str)
        if text.str.fullmatch(spelling).all():
            labels = pd.PeriodIndex(text.str.removesuffix(".0"), freq=unit)
    return drivers.times(name, labels, zone)


@dataclass(frozen=True, eq=False)
class Calendar:
    """Blocks, of which some have the dates ``known``, run on into the past and the future."""

    known: pd.DatetimeIndex
    frequency: str

    def labels(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The label of each time's block. Where blocks follow no rule, a time stands for itself."""
        if self.frequency.startswith(_PERIODS):
            return times.to_period(self.frequency.removeprefix(_PERIODS)).to_timestamp()
        if self._rule is None:
            return times
        known = self.known.unique().sort_values()
        own, asked = self._edges(known), self._edges(times)
        # A label may lie off the edge of its block, at noon or in the middle of a month.
        nearest = own.searchsorted(asked).clip(max=len(own) - 1)
        return asked + (known - own)[nearest]

    @cached_property
    def _rule(self) -> tuple[pd.DateOffset, bool] | None:
        """The length of a block, and whether its label is its last day and not its start."""
        known = self.known.unique().sort_values()
        with suppress(ValueError):
            offset = to_offset(self.frequency or "unknown")
            return offset, labelled_by_end(offset)
        if len(known) < 2:
            return None
        step, month = (known[1:] - known[:-1]).min(), known[0].month
        if step <= DAY:
            regular = not ((known - known[0]) % step).to_numpy().any()
            return (to_offset(step), False) if regular else None
        units = [f"{b}{u}{e}-{known[0].month_name()[:3]}" for u in "YQ" for b in _B for e in "ES"]
        units += [f"{b}M{e}" for b in _B for e in "ES"] + [f"W-{known[0].day_name()[:3]}"]
        for offset in (to_offset(unit.upper()) for unit in units):
            if all(map(offset.is_on_offset, known)):
                halves = offset.rule_code[0] == "Q" and not ((known.month - month) % 6).any()
                # pandas labels a week by its last day, but a Monday from elsewhere starts one.
                return offset * (1 + halves), labelled_by_end(
                    offset
                ) and offset.rule_code != "W-MON"
        # Climate records are dated in the middle of their years or months.
        if np.ptp(known.day_of_year) <= 2 and month in (6, 7):
            return offsets.YearBegin(), False
        return (offsets.MonthBegin(), False) if np.ptp(known.day) <= 2 and step < 32 * DAY else None

    def _edges(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The start or the last day of each time's block, whichever labels it."""
        assert self._rule is not None
        (offset, ends), first = self._rule, self.known.min().as_unit("us")
        times, step = times.as_unit("us"), first + 2 * offset - (first + offset)
        if step >= DAY:
            times, first = times.normalize(), offset.rollback(first.normalize())
        if isinstance(offset, offsets.Tick | offsets.Day | offsets.Week):
            return times + (first - times) % step if ends else times - (times - first) % step
        while first > times.min():
            first -= 12 * offset
        edges = pd.date_range(first, times.max() + offset + offset, freq=offset, unit="us")
        return edges[edges.searchsorted(times) if ends else edges.searchsorted(times, "right") - 1]
