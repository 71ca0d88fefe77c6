"""Which block of time a row or a date falls in, and what the block is called."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from bmrlib._core.arguments import Array, integer
from bmrlib._series import drivers
from bmrlib._series.series import DAY

_BLOCKS = "a pandas frequency such as 'W', 'ME', 'QE', 'YE' or 'YE-SEP', or a whole number of rows"
# Months differ in length by less than this share.
_ALIKE = 0.15
# Today's spelling of each unit that is not simply its name in capitals.
_UNITS = {
    **{old: f"{old}E" for old in ("M", "Q", "Y", "BM", "BQ", "BY", "SM", "CBM")},
    **{unit.upper(): unit for unit in ("h", "bh", "cbh", "min", "s", "us", "ns")},
    "A": "YE",
    "AS": "YS",
    "BA": "BYE",
    "BAS": "BYS",
    "T": "min",
    "L": "ms",
    "U": "us",
    "N": "ns",
}


class Blocks(NamedTuple):
    """The label of every block, empty ones included, and each row's position among them."""

    labels: pd.Index
    of_row: NDArray[np.intp]


def blocks_of(index: pd.Index, block: str | int | pd.DateOffset) -> Blocks:
    """The blocks of the rows of ``series.one_frame``. Row i is in ``labels[of_row[i]]``."""
    if not isinstance(block, str | pd.offsets.BaseOffset):
        size, n = integer("block", block, 1), len(index)
        if size > n:
            raise ValueError(f"block is {size:,} rows, but data has only {n:,}. Shorten it.")
        ends = np.minimum(np.arange(size, n + size, size), n)
        return Blocks(index[ends - 1], np.arange(n) // size)
    offset = frequency(block)
    if not isinstance(index, pd.DatetimeIndex):
        raise ValueError(
            f"block={block!r} needs data indexed by date. Set the dates as the index, or give "
            "block as a number of rows. A table of annual maxima can go straight to bmr.fit."
        )
    _require_sensible(block, offset, index)
    # Calendar blocks follow the wall clock, on which a midnight may be skipped or come twice.
    by_wall = not isinstance(offset, pd.offsets.Tick) or isinstance(offset, pd.offsets.Day)
    times = index.tz_localize(None) if by_wall else index
    order = times.argsort(kind="stable")
    sizes = pd.Series(0, times[order]).resample(offset).size()
    of_row = np.empty(len(index), dtype=np.intp)
    of_row[order] = np.repeat(np.arange(len(sizes)), sizes)
    labels = sizes.index
    if by_wall and index.tz is not None:
        earlier = np.ones(len(labels), dtype=bool)
        labels = labels.tz_localize(index.tz, ambiguous=earlier, nonexistent="shift_forward")
    return Blocks(labels, of_row)


def frequency(block: str | pd.DateOffset) -> pd.DateOffset:
    """``block`` as an offset, from its name in any version of pandas and in any letter case."""

    def respell(match: re.Match[str]) -> str:
        # Case alone tells milliseconds from the starts of months.
        return "ms" if match[0] == "ms" else _UNITS.get(match[0].upper(), match[0].upper())

    name = block
    if isinstance(block, str):
        units, dash, anchor = block.strip().partition("-")
        name = re.sub("[A-Za-z]+", respell, units) + dash + anchor.upper()
    elif type(block) is pd.DateOffset:
        # pandas cannot cut by a plain offset, so it becomes the frequency of the same length.
        codes = {"years": "MS", "months": "MS", "weeks": "W", "days": "D", "hours": "h"}
        codes |= {"minutes": "min", "seconds": "s"}
        name = "".join(
            f"{block.n * count * (12 if unit == 'years' else 1)}{codes.get(unit, '?')}"
            for unit, count in (block.kwds or {"days": 1}).items()
        )
    try:
        offset = to_offset(name)
    except (TypeError, ValueError, OverflowError):
        offset = None
    if offset is None or offset.n < 1:
        raise ValueError(f"block must be {_BLOCKS}, but is {block!r}.")
    return offset


def labelled_by_end(offset: pd.DateOffset) -> bool:
    """Whether pandas labels such blocks by their last days, and not by their starts."""
    return offset.rule_code.partition("-")[0] in ("W", "ME", "QE", "YE", "BME", "BQE", "BYE")


def _require_sensible(block: object, offset: pd.DateOffset, times: pd.DatetimeIndex) -> None:
    start = pd.Timestamp("2000-01-01").as_unit("us")
    try:
        days = ((start + offset + offset) - (start + offset)) / DAY
    except (ValueError, OverflowError, NotImplementedError):
        days = np.inf
    span = (times[-1].date() - times[0].date()).days
    if days > max(span, 36_600):
        raise ValueError(f"block is {block!r}, far longer than the record. Give {_BLOCKS}.")
    # pandas builds every block, empty or not: "ms" for "MS" would fill the memory.
    span = span if span > 1 else (times[-1] - times[0]) / DAY
    if days <= 0 or span / days > max(10 * len(times), 100_000):
        raise ValueError(
            f"block={block!r} is far shorter than the time between rows, so nearly every block "
            f"would be empty. Give {_BLOCKS}."
        )


def usual_spacing(steps: Array) -> tuple[float, float]:
    """The step between neighbouring blocks, and the share of ``steps`` that are about that long.

    Gaps make longer steps, so the shortest is taken of those that are common.
    """
    candidates = np.quantile(steps, [0.1, 0.3, 0.5], method="lower")
    alike = np.abs(steps / candidates[:, None] - 1) < _ALIKE
    shares = alike.mean(axis=1)
    first = steps[alike[np.argmax(shares >= 0.6 * shares.max())]].mean()
    near = np.abs(steps / first - 1) < _ALIKE
    return float(steps[near].mean()), float(near.mean())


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
        edges, asked = self._edges(known), self._edges(times)
        # A label may lie off the edge of its block, at noon or in the middle of a month.
        nearest = edges.searchsorted(asked).clip(max=len(edges) - 1)
        return asked + (known - edges)[nearest]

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
