"""The blocks that a fit learns from: their maxima, their length, and their conditions."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmrlib._core.arguments import Array, choice, counted
from bmrlib._core.errors import DataWarning, warn
from bmrlib._core.margin import UNBOUNDED, Columns, Margin, Terms
from bmrlib._fit.record.axis import TimeAxis, Year, blocks_in
from bmrlib._fit.record.columns import (
    Covariates,
    Label,
    as_label,
    as_table,
    cases,
    column_values,
    numbers,
    roles_of,
)
from bmrlib._series import drivers, series
from bmrlib._series.calendars import frequency_of, own_times
from bmrlib._series.drivers import SEASON, TIME
from bmrlib._series.foreign import as_pandas
from bmrlib._series.names import holds_years

_NO_TIMES = TimeAxis.of(None)


@dataclass(frozen=True, eq=False)
class Record:
    """``data`` has the response last. ``drivers`` and ``divisors`` have the same rows, or are None.

    ``drivers`` holds the time, and the columns that ``location`` and ``scale`` name. Each value is
    divided by its divisor, such as a volatility, before it meets its margin. ``bounds`` (d, 2)
    are the columns' physical limits, on the data's scale. They were inferred, unless the column is
    in ``stated_bounds``. With a ``covariate_threshold``, the dependence is learnt from the rows in
    which a covariate is above that quantile.

    Two things about the user's table do not show in ``data``: the time ``axis`` of all its rows,
    and the ``order`` in which its columns came, which is empty if it is not known.
    """

    data: pd.DataFrame
    drivers: pd.DataFrame | None = None
    location: tuple[Label, ...] = ()
    scale: tuple[Label, ...] = ()
    divisors: pd.DataFrame | None = None
    bounds: Array | None = None
    axis: TimeAxis = _NO_TIMES
    order: tuple[Label, ...] = ()
    covariate_threshold: float | None = None
    uses_gaps: bool = False
    stated_bounds: tuple[Label, ...] = ()

    @property
    def names(self) -> list[Label]:
        return self.data.columns.tolist()

    @cached_property
    def columns(self) -> Columns:
        """The record as margins and estimators see it."""
        values = (self.data if self.divisors is None else self.data / self.divisors).to_numpy()
        rows = pd.DataFrame(index=self.data.index) if self.drivers is None else self.drivers
        bounds = self.bounds
        if bounds is not None and self.divisors is not None:  # only zero stays put when divided
            bounds = np.where(bounds == 0, 0, UNBOUNDED)
        names = tuple(map(repr, self.names))
        return Columns(values, names, self.terms(rows), bounds, self.covariate_threshold)

    def bounds_of(self, column: int) -> tuple[float, float]:
        """The least and the greatest value that a column can take."""
        return UNBOUNDED if self.bounds is None else tuple(self.bounds[column])

    def on_fixed_scale(self, margins: tuple[Margin, ...], rows: Any = slice(None)) -> pd.DataFrame:
        """Some rows on a scale that is the same in every block, if ``margins`` are right."""
        terms = Terms(*(part[rows] for part in self.columns.terms))
        columns = Columns(self.columns.values[rows], self.columns.names, terms)
        values = columns.frechet(margins) if terms.moving else columns.values
        return pd.DataFrame(values, columns=self.data.columns)

    @cached_property
    def times(self) -> pd.Index | None:
        """The time of each block, unless the rows' labels are no times."""
        if self.drivers is not None and TIME in self.drivers:
            return pd.Index(self.drivers[TIME])
        return _times(self.data.index, self.axis.frequency)

    @property
    def clock(self) -> pd.Index:
        """The time of each block. Rows whose labels are no times count from zero."""
        return pd.RangeIndex(len(self.data)) if self.times is None else self.times

    @property
    def moves(self) -> bool:
        """Whether the margins differ from block to block, on the data's scale."""
        return self.drivers is not None or self.divisors is not None

    @property
    def seasonal(self) -> bool:
        """Whether the margins follow a cycle over the year."""
        named = SEASON in self.location + self.scale
        return named and self.drivers is not None and SEASON not in self.drivers

    def year(self, column: int = -1) -> Year:
        """The blocks that make up a year of a column."""
        return self.axis.year(self.clock[self.data.iloc[:, column].notna().to_numpy()])

    def blocks_in(self, unit: str | float, column: int = -1) -> float:
        """The number of blocks in one ``unit`` of a period."""
        return blocks_in(unit, lambda: self.year(column))

    def terms(self, rows: pd.DataFrame, phases: Array | None = None) -> Terms:
        """The standardised terms for these drivers, with the season at ``phases`` if given."""
        parts = []
        for names, fitted in zip((self.location, self.scale), self.fitted_terms, strict=True):
            values = drivers.terms(names, rows, self.drivers, phases).to_numpy()
            ordered = np.sort(fitted.to_numpy(), axis=0)  # so that rounding ignores the rows' order
            parts.append((values - ordered.mean(axis=0)) / ordered.std(axis=0))
        return Terms(*parts)

    @cached_property
    def fitted_terms(self) -> list[pd.DataFrame]:
        """The terms of the location and of the scale in the record, in the user's units."""
        rows = self.data if self.drivers is None else self.drivers
        return [drivers.terms(names, rows, rows) for names in (self.location, self.scale)]


def read_record(
    data: Any,
    response: Hashable | None,
    covariates: Covariates,
    *,
    location: Covariates = None,
    scale: Covariates = None,
    relative_to: Any = None,
    incomplete: str = "drop",
    advice: str = "",
) -> Record:
    """The record in a user's table. ``advice`` ends the warning of incomplete rows.

    The table is converted once. Then its columns are chosen, and then its rows.
    """
    table = as_table(data)
    roles = roles_of(table, response, covariates, location, scale)
    frame = numbers(table, roles.fitted)
    if covariates is None:
        _warn_of_years(frame, response)
    given = driver_values("data", table, roles.drivers).set_axis(frame.index)
    order = tuple(as_label(label) for label in table.columns if label in roles.fitted)
    clock = pd.Index(table[TIME]) if TIME in roles.drivers and TIME in table else table.index
    frequency = frequency_of(clock)

    keep = _usable_rows(frame, given, choice("incomplete", incomplete, ("drop", "use")), advice)
    divisors = None
    if relative_to is not None:
        divisors = divisor_values(relative_to, table.index, frame.columns.tolist(), order)
        keep &= _with_history(divisors, frame.notna().to_numpy() & keep[:, None])
        divisors = divisors[keep]
        require_divisors(divisors, frame[keep].notna().to_numpy())
        divisors = divisors.set_axis(frame.index[keep])
    record = Record(
        frame[keep].where(np.isfinite),
        given[keep] if roles.drivers else None,
        roles.location,
        roles.scale,
        divisors,
        axis=TimeAxis.of(_times(clock, frequency), frequency, clock.name),
        order=order,
        uses_gaps=incomplete == "use",
    )
    for argument, terms in zip(("location", "scale"), record.fitted_terms, strict=True):
        for name, column in record.data.items():
            _require_distinct(argument, terms[column.notna().to_numpy()], name)
    return record


def driver_values(
    argument: str,
    table: pd.DataFrame,
    names: Sequence[Label],
    times: Callable[[str, pd.Index], pd.Index] = drivers.times,
) -> pd.DataFrame:
    """The drivers in each row of ``table``. Unless a column has it, the time is the row's label."""
    values: dict[Label, Any] = {}
    for name in names:
        if name != TIME:
            if name == table.index.name and name not in table:  # such as a Polars table's years
                table = table.assign(**{str(name): table.index})
            if name in table and table[name].to_numpy().dtype.kind == "M":
                raise ValueError(
                    f"Column {name!r} holds dates. Make it the index, and name 'time' or 'season'."
                )
            values[name] = column_values(argument, table, name, gaps=True, noun="column")
        elif TIME in table:
            values[name] = times(f"{argument}['time']", pd.Index(table[TIME]))
        else:
            values[name] = times(f"the row labels of {argument}", table.index)
    return pd.DataFrame(values, range(len(table)))


def by_column(
    argument: str, values: Any, names: list[Label], order: Sequence[Label]
) -> pd.DataFrame:
    """``values`` with the columns ``names``. Those without labels are in the data's ``order``."""
    # Where the order is not known, two are tried: labelled values come out the same in both.
    first, *others = (
        cases(argument, values, each, gaps=True, noun="column")[names]
        for each in ([order] if order else [names, names[1:] + names[:1]])
    )
    if not all(map(first.equals, others)):
        raise ValueError(
            f"{argument} has no column names, and this fit was saved without the order of its "
            f"data's columns. Give a DataFrame, or a dict with the keys {names}."
        )
    return first


def divisor_values(
    relative_to: Any,
    blocks: pd.Index,
    names: list[Label],
    order: Sequence[Label],
    block_of: Callable[[pd.Index], pd.Index] | None = None,
) -> pd.DataFrame:
    """The divisor of each column in each of ``blocks``, with NaN where ``relative_to`` has none.

    ``block_of`` gives one label to all the times in a block.
    """
    relative_to = as_pandas("relative_to", relative_to)
    if isinstance(relative_to, Mapping) and any(
        isinstance(values, pd.Series) for values in relative_to.values()
    ):
        relative_to = pd.DataFrame(relative_to)
    if isinstance(relative_to, pd.Series) and (
        relative_to.index.equals(blocks) or not any(name in relative_to for name in names)
    ):
        relative_to = pd.DataFrame(dict.fromkeys(names, relative_to))  # one for every column
    values = by_column("relative_to", relative_to, names, order)
    if not isinstance(relative_to, pd.DataFrame) or values.index.equals(blocks):
        if len(values) not in (1, len(blocks)):
            raise ValueError(
                f"relative_to has {len(values):,} rows for {counted(len(blocks), 'block')}. "
                "Give a table labelled as the maxima are, such as the result of bmr.volatility."
            )
        return pd.DataFrame(np.broadcast_to(values, (len(blocks), len(names))), blocks, names)
    if block_of and not set(blocks) <= set(values.index):
        with suppress(ValueError):  # labels that are no times can only be matched as they are
            blocks, values = block_of(blocks), values.set_axis(block_of(values.index))
    if values.index.has_duplicates:
        label = series.when(values.index[values.index.duplicated()][0])
        raise ValueError(f"relative_to has two rows for the block {label}. Keep one.")
    if not blocks.isin(values.index).any():
        raise ValueError(
            f"relative_to has no row for the block {series.when(blocks[0])}, nor for any other: "
            f"its last is {series.when(values.index[-1])}. Use the maxima's blocks and time zone."
        )
    return values.reindex(blocks)


def require_divisors(divisors: pd.DataFrame, needed: Any = True) -> None:
    """Refuse a divisor that is missing, zero or negative where one is ``needed``."""
    if (faulty := ~(divisors.to_numpy() > 0) & needed).any():
        row, column = np.argwhere(faulty)[0]
        value = divisors.iat[row, column]
        raise ValueError(
            f"relative_to is {'missing' if np.isnan(value) else f'{value:g}'} for column "
            f"{divisors.columns[column]!r} in the block {series.when(divisors.index[row])}, and "
            "must be above zero. Supply it, or leave that block out."
        )


def _warn_of_years(frame: pd.DataFrame, response: Hashable | None) -> None:
    for label, column in frame.items():
        if label != response and holds_years(str(label), column.to_numpy()):
            warn(
                f"Column {label!r} holds years, and was fitted as if they were maxima. Leave it "
                f"out with covariates=, or pass location={label!r} for a trend.",
                DataWarning,
            )


def _usable_rows(
    frame: pd.DataFrame, given: pd.DataFrame, incomplete: str, advice: str
) -> NDArray[np.bool_]:
    known = pd.DataFrame(np.where(given.isna(), np.nan, 0.0), frame.index, given.columns)
    if incomplete == "drop":
        return series.complete_rows("data", pd.concat([frame, known], axis=1), advice)
    if np.isinf(frame).any(axis=None):
        label = np.isinf(frame).any().idxmax()
        raise ValueError(f"Column {label!r} holds an infinite value. Make it NaN if it is a gap.")
    return series.complete_rows("data", known)


def _times(labels: pd.Index, frequency: str = "") -> pd.Index | None:
    try:
        return own_times("data", labels, frequency)
    except ValueError:
        return None


def _with_history(divisors: pd.DataFrame, needed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which blocks have no ``needed`` value that comes before its column's first divisor."""
    times = _times(divisors.index)
    order = np.arange(len(divisors)) if times is None else times.argsort(kind="stable")
    first = divisors.notna().to_numpy()[order].argmax(axis=0)
    early = ((np.argsort(order)[:, None] < first) & needed).any(axis=1)
    if early.any():
        warn(
            f"Left out the first {counted(int(early.sum()), 'block')} of data, for which "
            "relative_to has no value. A volatility needs earlier blocks.",
            DataWarning,
        )
    return ~early


def _require_distinct(argument: str, terms: pd.DataFrame, name: Hashable) -> None:
    centred = (terms - terms.mean()).to_numpy()
    scaled = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    for count, label in enumerate(terms.columns, 1):
        if terms[label].nunique() < 2 or np.linalg.matrix_rank(scaled[:, :count], 1e-8) < count:
            raise ValueError(
                f"The term {label!r} of {argument} is constant where {name!r} has values, or a "
                "combination of the other terms, so its slope cannot be learnt. Leave it out."
            )
