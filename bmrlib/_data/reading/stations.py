"""Long tables, which list several stations one under another."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bmrlib._data import names
from bmrlib._data.reading.columns import RowLabels
from bmrlib._data.reading.layout import Table
from bmrlib._data.reading.numbers import is_missing, is_number
from bmrlib._data.suspects import takes_turns


def station_columns(
    table: Table, labels: RowLabels, numbers: list[int], option: str | Sequence[str] | bool | None
) -> list[int]:
    """The columns that say which series each row belongs to."""
    if option is False:
        return []
    if option is not None and option is not True:
        wanted = [option] if isinstance(option, str) else option
        return [names.find("station_column", name, table.titles) for name in wanted]
    times = labels.times.exact()
    single = times.is_unique and (times.is_monotonic_increasing or times.is_monotonic_decreasing)
    named = names.station_columns(table.names)
    spare = [i for i in range(len(table.names)) if i not in labels.columns and set(numbers) - {i}]
    pool = [i for i in dict.fromkeys(named if single else named + spare) if i in spare]
    groups = {
        i: codes
        for i in pool
        if (codes := _groups(table.columns[i], i in named and i in numbers)) is not None
    }
    moments = pd.factorize(times, sort=True)[0]
    keys = [i for i in named if i in groups and names.lists_stations(table.names[i], groups[i])][:1]
    # With one row a year, a station that comes and goes only says where that year's value was.
    if single and times.dtype.kind == "i":
        keys = [i for i in keys if np.count_nonzero(np.diff(groups[i])) == groups[i].max()]
    keys = keys or [i for i in groups if _starts_again(groups[i], moments)][:1]
    if not times.is_unique:
        keys = _parting(table, moments, groups, keys, numbers)
    for i in [] if keys else spare:
        if takes_turns(title := table.titles[i], table.columns[i], times):
            table.notes.append(
                f"The values of {title!r} take turns, as stations would, but the rows were read as "
                f"one series. Pass station_column={title!r} to part them, or False if they are one."
            )
    for i in keys:
        if i in numbers and i not in named:
            raise ValueError(
                f"It seems to list several series one under another, which column "
                f"{table.titles[i]!r} tells apart. If so, pass "
                f"station_column={[table.titles[k] for k in keys]}. If that column is a part of "
                "the time, call it hour or minute. For one series, pass station_column=False."
            )
    return keys


def _respelt(cells: list[str]) -> list[str]:
    """The cells with one spelling of each name, whatever its case, accents or closing point."""
    first: dict[str, str] = {}
    spellings = {
        cell: first.setdefault(names.plain_letters(cell).rstrip("."), cell)
        for cell in dict.fromkeys(cells)
    }
    return [spellings[cell] for cell in cells]


def _groups(cells: list[str], numbered: bool) -> np.ndarray | None:
    """The group of each row, if the cells could be names or numbers of stations."""
    distinct = set(cells := _respelt(cells))
    if not 1 < len(distinct) <= len(cells) / 1.5:
        return None
    decimals = (is_number(cell) and not cell.removesuffix(".0").isdigit() for cell in distinct)
    if not numbered and (any(map(is_missing, distinct)) or any(decimals)):
        return None
    return pd.factorize(np.array(cells, dtype=object))[0]


def _starts_again(groups: np.ndarray, moments: np.ndarray) -> bool:
    """Whether each group is one run of rows in time order, and the next goes over the same time."""
    within, steps = np.diff(groups) == 0, np.sign(np.diff(moments))
    if (~within).sum() != groups.max() or np.bincount(groups).min() < 3:
        return False
    return len(set(steps[within])) == 1 and bool((steps[~within] != steps[within][0]).any())


def _parting(
    table: Table,
    moments: np.ndarray,
    groups: dict[int, np.ndarray],
    keys: list[int],
    numbers: list[int],
) -> list[int]:
    """``keys``, and any further columns that it takes to tell rows of the same time apart."""

    def distinct(columns: list[int], values: Sequence[int] = ()) -> int:
        parts = [moments.tolist(), *(table.columns[i] for i in (*columns, *values))]
        return len(set(zip(*parts, strict=True)))

    def settled(columns: list[int]) -> bool:
        return distinct(columns) > 0.9 * distinct(columns, numbers)

    found = keys
    # Text comes first, because a column of whole numbers may be a measurement.
    named = names.station_columns(table.names)
    for i in sorted(groups, key=lambda i: (i not in named, i in numbers)):
        if settled(found):
            break
        if distinct([*found, i]) > 1.1 * distinct(found):
            found = [*found, i]
    return found if settled(found) else keys


def rows_by_station(table: Table, keys: list[int]) -> dict[str, np.ndarray]:
    """The rows of each station, in the order in which the stations first appear."""
    if not keys:
        return {"": np.arange(len(table.lines))}
    parts = (_respelt(table.columns[i]) for i in keys)
    stations = pd.Series(map(" ".join, zip(*parts, strict=True)))
    rows = stations.groupby(stations).indices
    for blank in (station for station in rows if not station.strip()):
        raise ValueError(
            f"Line {table.lines[rows[blank][0]]} has nothing under {table.titles[keys[0]]!r}, "
            "which tells its series apart. Fill it, or pass station_column=False for one series."
        )
    return {station: rows[station] for station in stations.unique()}
