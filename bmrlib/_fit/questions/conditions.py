"""The conditions that a question is about: a time, other drivers, and each column's divisor."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array, counted
from bmrlib._core.errors import ExtrapolationWarning, warn
from bmrlib._core.margin import Terms
from bmrlib._fit.record.columns import Label, as_label
from bmrlib._fit.record.record import (
    Record,
    by_column,
    divisor_values,
    driver_values,
    require_divisors,
)
from bmrlib._series import drivers, series
from bmrlib._series.calendars import frequency_of, own_times
from bmrlib._series.drivers import SEASON, TIME

RELATIVE_TO = "relative_to"
# A driver is far beyond the record when it lies outside by this share of the record's range.
_FAR = 0.5
# In years: a little more than half of a quarterly block.
_OUT_OF_SEASON = 0.14


@dataclass(frozen=True, eq=False)
class Conditions:
    """``terms`` and ``divisors`` (m, d), with one row for all cases or a row for each."""

    terms: Terms
    divisors: Array

    def __len__(self) -> int:
        return max(len(self.terms.location), len(self.divisors))

    def __getitem__(self, rows: Any) -> Self:
        parts = [part if len(part) == 1 else part[rows] for part in (*self.terms, self.divisors)]
        return type(self)(Terms(*parts[:2]), parts[2])


def phases_in(unit: str | float, record: Record, column: int = -1) -> Array | None:
    """The times of year over which a period in this ``unit`` sums the chances, if they differ."""
    return record.year(column).phases if unit != "blocks" and record.seasonal else None


def of_record(record: Record) -> Conditions:
    """The conditions of each fitted block."""
    return _conditions(record, record.drivers, record.divisors)


def of_new_rows(record: Record, new: Any, table: pd.DataFrame, relative_to: Any) -> Conditions:
    """The conditions of the rows of ``new``, whose covariates are in ``table``."""
    names = [] if record.drivers is None else record.drivers.columns.tolist()
    parts = new.values() if isinstance(new, Mapping) else [new]
    labelled = any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)
    if not isinstance(new, pd.DataFrame):
        new = _driver_table(new, [*names, TIME] if record.moves else [], table.index)
    rows = _new_drivers(record, new, names, labelled) if names else None
    if (relative_to is None) != (record.divisors is None):
        raise ValueError(
            "Pass relative_to exactly when the fit was made with it. This one was made "
            f"{'without' if record.divisors is None else 'with'} it."
        )
    divisors = None if relative_to is None else _new_divisors(record, new, table, relative_to)
    return _conditions(record, rows, divisors)


def _driver_table(new: Any, names: list[Label], index: pd.Index) -> pd.DataFrame:
    """Those of the drivers ``names`` that a dict or one row holds, with the rows ``index``."""
    given = dict(new.items()) if isinstance(new, Mapping | pd.Series) else {}
    aligned = {name: _aligned(given[name], index) for name in names if name in given}
    columns = {name: _one_a_row(name, values, len(index)) for name, values in aligned.items()}
    return pd.DataFrame(columns, index)


def _aligned(values: Any, index: pd.Index) -> Any:
    """A series that has every label of ``index`` goes by them, and anything else by position."""
    if isinstance(values, pd.Series) and index.isin(values.index).all():
        return values if values.index.equals(index) else values.reindex(index)
    return values


def _one_a_row(name: Label, values: Any, count: int) -> ExtensionArray:
    """``count`` values, or one that is repeated. They stay in pandas, so dates keep their zone."""
    if np.ndim(values) > 1 or np.size(values) not in (1, count):
        raise ValueError(
            f"new[{name!r}] has {np.size(values):,} values for {counted(count, 'row')}. "
            "Give one value, or one for each row."
        )
    column = pd.Series(values if np.ndim(values) else [check.unmasked(values)])
    return column.repeat(count // len(column)).array


def _new_drivers(
    record: Record, new: pd.DataFrame, names: list[Label], labelled: bool
) -> pd.DataFrame:
    """The drivers in each row of ``new``. Only if the user ``labelled`` them are its rows times."""
    if TIME in names and TIME not in new and (not labelled or _only_counts(new.index, record)):
        raise ValueError(
            "This fit's margins move with time, so the rows of new must be labelled by "
            "their years or dates, as the data's were, or have them in a column 'time'."
        )
    rows = driver_values("new", new, names, partial(_blocks, record))
    if rows.isna().any(axis=None):
        label = rows.isna().any().idxmax()
        raise ValueError(f"new lacks a value of {label!r}, which moves the margins. Give it.")
    _warn_far(record, rows)
    return rows


def _new_divisors(
    record: Record, new: pd.DataFrame, table: pd.DataFrame, relative_to: Any
) -> pd.DataFrame:
    """The divisors in each new row. A covariate that is missing from ``table`` needs none."""
    index = table.index
    # Row numbers can only be matched with row numbers. Any other table goes by the time.
    if TIME in new and _numbered(index) and not index.equals(getattr(relative_to, "index", ())):
        index = pd.Index(new[TIME])
    block_of = partial(_blocks, record, "relative_to")
    divisors = divisor_values(relative_to, index, record.names, record.order, block_of)
    require_divisors(divisors, np.column_stack([table.notna(), np.ones(len(table), bool)]))
    return divisors


def asked(
    record: Record, at: Any, phases: Array | None = None
) -> tuple[Conditions, dict[Label, Any]]:
    """The conditions that ``at`` states, and those that it leaves to the record, by name.

    What it leaves out is taken from the last block up to its time, or the last of all. Given
    ``phases``, there is a row of conditions for each, with the season there and all else held.
    """
    at = _stated(record, at)
    if not record.moves:
        return _conditions(record, None, None), {}
    clock, time = record.clock, None
    if TIME in at:
        time = _blocks(record, "at", pd.Index([at[TIME]]), any_season=phases is not None)
    block = _block(clock, time)
    rows, divisors, assumed = None, None, dict[Label, Any]()
    if record.drivers is not None:
        rows = record.drivers.iloc[[block]].copy()
        for name in rows:
            if name not in at:
                assumed[name] = rows[name].iloc[0]
            elif name == TIME:
                rows[name] = time
            else:
                rows[name] = check.scalar(f"at[{name!r}]", check.finite(f"at[{name!r}]", at[name]))
        _warn_far(record, rows, any_season=phases is not None)
        if phases is not None:
            rows = rows.iloc[[0] * len(phases)]
            if TIME not in record.location + record.scale:
                assumed.pop(TIME, None)
    if RELATIVE_TO in at:
        divisors = by_column("at['relative_to']", at[RELATIVE_TO], record.names, record.order)
        if len(divisors) > 1:
            raise ValueError("at['relative_to'] must be one row, such as volatility.iloc[-1].")
    elif record.divisors is not None:
        divisors = record.divisors.iloc[[block]]
        if time is None or time[0] != clock[block]:
            assumed[RELATIVE_TO if TIME in at else TIME] = clock[block]
    if divisors is not None:
        require_divisors(divisors)
    return _conditions(record, rows, divisors, phases), assumed


def _conditions(
    record: Record,
    rows: pd.DataFrame | None,
    divisors: pd.DataFrame | None,
    phases: Array | None = None,
) -> Conditions:
    return Conditions(
        Terms(*np.empty((2, 1, 0))) if rows is None else record.terms(rows, phases),
        np.ones((1, len(record.names))) if divisors is None else divisors.to_numpy(),
    )


def _stated(record: Record, at: Any) -> dict[Label, Any]:
    if at is None:
        return {}
    known = [] if record.drivers is None else record.drivers.columns.tolist()
    if record.divisors is not None:
        known = list(dict.fromkeys([TIME, *known, RELATIVE_TO]))
    if not known:
        raise ValueError(
            "at is for margins that move, and this fit's are the same in every block. Leave it "
            "out, or fit with location, scale or relative_to."
        )
    if not isinstance(at, Mapping | pd.Series):
        raise ValueError(f"at must be a dict, such as {{{known[0]!r}: ...}}, but is {at!r:.80}.")
    # The season is that of a date, so either word may name it.
    stated = {TIME if k == SEASON and k not in known else as_label(k): v for k, v in at.items()}
    for name, value in stated.items():
        if name not in known:
            raise ValueError(f"at names {name!r}, but this fit's margins move with {known} only.")
        if name != RELATIVE_TO and (np.ndim(value) or pd.isna(check.unmasked(value))):
            raise ValueError(f"at[{name!r}] must be one value. For many rows, use predict.")
    return stated


def _block(clock: pd.Index, time: pd.Index | None) -> int:
    order = clock.argsort()
    count = len(order) if time is None else clock[order].searchsorted(time[0], side="right")
    return int(order[max(count - 1, 0)])


def _blocks(record: Record, name: str, labels: pd.Index, *, any_season: bool = False) -> pd.Index:
    """The time that the record gives, or would give, to the block of each of ``labels``."""
    if labels.hasnans:
        raise ValueError(f"The time is taken from {name}, which lacks a value. Give it.")
    clock, zone = record.clock, getattr(record.data.index, "tz", None)
    try:
        times = own_times(name, labels, record.axis.frequency, zone)
    except ValueError:
        if len(labels) == 1:
            raise
        first, *rest = (_blocks(record, name, pd.Index([label])) for label in labels)
        return first.append(rest)  # each is spelt in its own way
    if not isinstance(clock, pd.DatetimeIndex):
        if (clock % 1 != 0).any():
            return pd.Index(drivers.years(times))
        return _years(record, times) if isinstance(times, pd.DatetimeIndex) else times // 1
    if not isinstance(times, pd.DatetimeIndex):
        if record.seasonal and not any_season:
            raise ValueError(
                f"The margins have a season, so the time must be a date, such as '2030-01-15', "
                f"and not {times[0]}."
            )
        times = pd.DatetimeIndex([_date(year, clock.max()) for year in times])
    # A table's even and odd rows have one frequency, twice its own, but are different blocks.
    if record.axis.frequency[:1].isdigit() and record.axis.frequency == frequency_of(labels):
        return times
    return record.axis.calendar.labels(times)


def _years(record: Record, dates: pd.DatetimeIndex) -> pd.Index:
    """The year of each date. A winter such as 1990/91 goes by its first."""
    if not re.search(drivers.SPLIT_YEAR, first := str(record.data.index[0])):
        return dates.year
    if len(unsure := dates[(dates.month > 3) & (dates.month < 10)]):
        raise ValueError(
            f"Labels such as {first!r} do not say in which month a year starts, so the block of "
            f"{series.when(unsure[0])} is not known. Give the block's label as the time."
        )
    return dates.year - (dates.month <= 3)


def _date(year: Real, last: pd.Timestamp) -> pd.Timestamp:
    """A whole year stands for its block, which is dated as the record's ``last`` one is."""
    if not 1 <= float(year) < 9999:
        raise ValueError(f"The record has dates, so a time must be a date or a year, not {year}.")
    whole = int(float(year))
    if whole == year:
        return last.as_unit("s") + pd.DateOffset(years=whole - last.year)
    start = pd.Timestamp(whole, 1, 1).as_unit("s")
    return start + pd.Timedelta(days=round((float(year) - whole) * 365.25)).as_unit("s")


def _numbered(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.start == 0


def _only_counts(index: pd.Index, record: Record) -> bool:
    """Whether ``index`` only counts the rows, though the record's labels are times."""
    return _numbered(index) and drivers.years(record.clock).min() > len(record.data)


def _warn_far(record: Record, rows: pd.DataFrame, *, any_season: bool = False) -> None:
    assert record.drivers is not None
    for name in dict.fromkeys(record.location + record.scale):
        column = name if name in rows else TIME
        values, fitted = drivers.years(rows[column]), drivers.years(record.drivers[column])
        if name in rows:
            far = np.abs(values - values.clip(fitted.min(), fitted.max())) > _FAR * np.ptp(fitted)
            first, last = map(series.when, record.drivers[name].agg(["min", "max"]))
            where, curve = f"far beyond the record ({first} to {last})", "line"
        elif any_season:
            continue
        else:
            apart = (values[:, None] - np.unique((fitted % 1).round(2))) % 1
            far = np.minimum(apart, 1 - apart).min(axis=1) > _OUT_OF_SEASON
            where, curve = "at a time of year that the record does not cover", "cycle"
        if far.any():
            warn(
                f"{column} = {series.when(rows[column][far].iloc[0])} is {where}. The answer and "
                f"its band assume that the fitted {curve} goes on, which the data cannot show.",
                ExtrapolationWarning,
            )
