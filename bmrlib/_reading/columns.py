"""Which columns of a table give the times of its rows, their stations, and their numbers."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from bmrlib._reading.dates import (
    Spelling,
    Times,
    as_dates,
    as_year,
    digits,
    full_year,
    hours_from_zero,
    is_date,
    is_short_count,
    is_time,
    parse_dates,
)
from bmrlib._reading.layout import Table
from bmrlib._reading.numbers import FLAGGED, FOOTNOTES, is_missing, is_number
from bmrlib._series import names
from bmrlib._series.series import is_dated, usual_step
from bmrlib._series.suspects import takes_turns

_FLAGS = re.compile(r"\w\w?(, ?\w\w?)*")


class RowLabels(NamedTuple):
    """The time or year of each row, and the columns from which it came."""

    times: Times
    columns: list[int]


def mostly(test: Callable[[str], object], cells: list[str]) -> bool:
    """Whether at least half of the cells that are not missing pass a test, judged on a sample."""
    sample = [cell for cell in cells[:: max(1, len(cells) // 100)] if not is_missing(cell)]
    sample = sample if len(sample) >= 20 else [cell for cell in cells if not is_missing(cell)][:200]
    return bool(sample) and 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)


def row_labels(
    table: Table, date_column: str | bool | None, spelling: Spelling
) -> RowLabels | None:
    """The dates or years of the rows, if the table has them."""
    if date_column is False:
        return None
    if date_column is not None and date_column is not True:
        found = [names.find("date_column", date_column, table.titles)]
    else:
        found = _dates(table)
        if not found and (parts := _from_parts(table)):
            return _with_clock(table, *parts, spelling)
        found = _dates_or_years(table, found)
    if not found:
        return None
    # A row may have a period's start, its end and its day. The day, with no time, is preferred.
    main = max(found, key=lambda i: (len(set(table.columns[i])), ":" not in table.columns[i][0]))
    for other in found:
        if table.columns[other] != table.columns[main]:
            _require_same_period(table, main, other, spelling)
    labels = _with_clock(table, table.columns[main], [main], spelling)
    return labels._replace(columns=labels.columns + [i for i in found if i != main])


def _dates(table: Table) -> list[int]:
    """The columns of dates, without those that are the same for many rows, such as of an update."""
    spelt, unnamed = [], []
    for i, cells in enumerate(table.columns):
        if mostly(is_date, cells):
            spelt.append(i)
        elif names.key(table.names[i]) not in names.YEAR and _holds_counts(cells, False):
            unnamed.append(i)
    variety = {}
    for i in spelt + unnamed:
        filled = [cell for cell in table.columns[i] if cell]
        variety[i] = len(set(filled)) / len(filled) if len(filled) > 2 else 0.0
    least = max(variety.values(), default=0) / 2
    return [i for i in spelt if variety[i] >= least] or [i for i in unnamed if variety[i] >= least]


def _holds_counts(cells: list[str], named: bool) -> bool:
    """Whether a column has dates kept as numbers. A stray cell is refused later, by its line."""
    if max(map(len, cells[:3])) < 5:
        return False
    distinct = list(dict.fromkeys(cells))[:200]
    counts = [cell for cell in distinct if cell.lstrip("-")[:1].isdigit()]
    return len(counts) > 0.6 * len(distinct) and as_dates(counts, named) is not None


def _dates_or_years(table: Table, dates: list[int]) -> list[int]:
    every = range(len(table.names))
    years = [i for i in every if _holds_years(table, i)]
    # Annual maxima often come with the day on which each fell. The year labels the row.
    if dates and not (years and years[0] < dates[0] and _distinct(table.columns[years[0]])):
        return dates
    return years or [i for i in every if _is_named_as_dates(table, i)][:1]


def _is_named_as_dates(table: Table, column: int) -> bool:
    """Whether a column holds dates by its name, although its cells alone leave doubt."""
    name, cells = table.names[column], table.columns[column]
    if names.key(name) in names.DATE - names.VAGUE:
        return True
    if names.YEAR & set(names.words(name)):
        return all(map(as_year, cells))
    if names.key(name) in names.VAGUE and mostly(lambda c: c.isdigit() and len(c) >= 8, cells):
        return True
    timed = any(map(names.is_clock, table.names[column + 1 : column + 2]))
    hinted = names.hints_at_time(name) or timed or (column == 0 and not name)
    # Five digits are a spreadsheet's days under "peak_dt", but may be a duration under "time".
    short = len(cells[0].partition(".")[0]) == 5 and not {"date", "dt"} & set(names.words(name))
    return hinted and not short and _holds_counts(cells, bool(name))


def _distinct(cells: list[str]) -> bool:
    return len(set(cells)) > 0.9 * len(cells)


def _holds_years(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if names.key(table.names[column]) in names.YEAR:
        counts = all(map(is_short_count, cells)) or _holds_counts(cells, True)
        return counts or mostly(as_year, cells)
    if any(table.names[:column]) or not mostly(as_year, cells):
        return False
    # Under another name, only a count that goes up or down by one is taken for years.
    years = [year for year in map(as_year, cells) if year]
    distinct = np.unique(years)
    if len(distinct) < 3 or not 1500 < distinct[0] < distinct[-1] < 2200:
        return False
    if _distinct(cells):
        return bool(np.median(np.diff(distinct)) == 1)
    return bool(np.mean(np.diff(years) == 1) > 0.8)  # several stations, one under another


def _require_same_period(table: Table, main: int, other: int, spelling: Spelling) -> None:
    """A second column of dates may only end the period that the first starts, or fall within it."""
    rows = [i for i, cell in enumerate(table.columns[other]) if not is_missing(cell)]
    first, second = (table.titles[i] for i in sorted((main, other)))
    try:
        a, b = (
            parse_dates(cells, table.lines, spelling, []).local.astype("M8[s]").astype(float)
            for cells in (table.columns[main], [table.columns[other][i] for i in rows])
        )
    except ValueError:
        a = b = np.zeros(1)
    if len(np.unique(a)) > 1 and as_year(table.columns[main][0]) is None:
        step, apart = np.median(np.diff(np.unique(a))), np.abs(a[rows] - b)
        if apart.max() < step or (abs(main - other) == 1 and apart.max() < 1.1 * step):
            if np.ptp(apart) > step / 8 and len(rows) == len(a):
                table.notes.append(
                    f"The rows are labelled by {table.titles[main]!r}, although "
                    f"{table.titles[other]!r} has other dates. To choose, pass date_column=."
                )
            return
    raise ValueError(
        f"Several columns hold different dates or years: {first!r}, {second!r}. Choose one, as in "
        f"date_column={first!r}. If each series has its own, read them one at a time."
    )


def _whole(table: Table, column: int, most: int) -> list[int] | None:
    """A column that exists, and is all whole numbers up to ``most``, as such."""
    if column >= len(table.columns):
        return None
    values = {}
    for cell in set(table.columns[column]):
        match = re.fullmatch(r"([0-9]{1,6})(?: ?UTC|[hZ])?", digits(cell))
        if match is None or int(match[1]) > most:
            return None
        values[cell] = int(match[1])
    return [values[cell] for cell in table.columns[column]]


def _repeats(*parts: list[str] | list[int]) -> bool:
    """Whether many rows agree with the one before, so that a finer part must tell them apart."""
    return 3 * sum(a == b for a, b in pairwise(zip(*parts, strict=True))) >= len(parts[0])


def _from_parts(table: Table) -> tuple[list[str], list[int]] | None:
    """Dates spread over columns: a year, and a month and perhaps a day, or a day of the year."""

    def named(known: set[str], most: int) -> int | None:
        def suits(cell: str) -> bool:
            return int(digits(cell)) <= most if digits(cell).isdecimal() else not is_number(cell)

        fitting = (i for i, name in enumerate(table.names) if names.part(name) in known)
        return next((i for i in fitting if mostly(suits, table.columns[i])), None)

    year, month = named(names.CALENDAR_YEAR, 9999), named(names.MONTH, 12)
    day, of_year = named(names.DAY, 31), named(names.DAY | names.DAY_OF_YEAR, 366)
    if not any(table.names):
        year, month, day = _unnamed_parts(table)
    if year is None or (month is None and of_year is None):
        return None
    years = [full_year(digits(cell)) for cell in table.columns[year]]
    if of_year is not None and None in (month, day):
        ordinals = _whole(table, of_year, 366)
        # Days that stop at 31 may belong to months whose column has a name that we do not know.
        sure = ordinals and min(ordinals) > 0 and (of_year != day or max(ordinals) > 31)
        if sure and all(map(as_year, set(years))):
            days = np.array(years, "M8[Y]") + (np.array(ordinals) - 1).astype("m8[D]")
            return days.astype(str).tolist(), [i for i in (year, month, of_year) if i is not None]
    if month is None:
        return None
    used = [i for i in (month, day) if i is not None]
    rest = [
        ["00" if is_missing(c) else digits(c).rstrip(".").zfill(2) for c in table.columns[i]]
        for i in used
    ]
    if day is None and not rest[0][0].isdigit():
        rest.append(["01"] * len(years))
    return list(map("-".join, zip(years, *rest, strict=True))), [year, *used]


def _unnamed_parts(table: Table) -> tuple[int | None, int | None, int | None]:
    """With no header, the parts are known by their order and by how they count."""
    for i, years in enumerate(table.columns):
        months, days = _whole(table, i + 1, 12), _whole(table, i + 2, 31)
        if months and min(months) > 0 and all(map(as_year, set(years))) and _repeats(years):
            if days and min(days) > 0 and _repeats(years, months):
                return i, i + 1, i + 2
            if len(set(months)) == 12:
                return i, i + 1, None
    return None, None, None


def _with_clock(table: Table, cells: list[str], used: list[int], spelling: Spelling) -> RowLabels:
    """The dates in ``cells``, with the time of day from any columns that give it."""
    clock, columns = _clock(table, cells, max(used))
    if clock and re.search("%[HIXT]", spelling.date_format or "") and ":" not in cells[0]:
        cells, clock = list(map(" ".join, zip(cells, clock, strict=True))), []
    times = parse_dates(cells, table.lines, spelling, table.notes)
    if not times.are_days:
        return RowLabels(times, used if clock else used + columns)
    times = times.at(clock, table.lines) if clock else times
    return RowLabels(times, used + columns)


def _clock(table: Table, dates: list[str], last: int) -> tuple[list[str], list[int]]:
    """The time of day of each row, and its columns. ``last`` is the last column of the date."""
    if re.search(r"[1-9]\d?:\d\d", " ".join(dates[:50])):  # the dates have their own times
        return [], []
    named = [i for i, name in enumerate(table.names) if names.is_clock(name)]
    # First a column that is spelt as a time, such as 13:30.
    for i in [last + 1, *named]:
        if i < len(table.columns) and all(map(is_time, set(table.columns[i]))):
            return table.columns[i], [i]
    # Then one of whole numbers, if the dates repeat and so need it.
    for i in named if any(table.names) else [last + 1]:
        # Without a name, or under H, which is also the height of water, only hours are believed.
        hours_only = not named or names.key(table.names[i]) == "h"
        counts = _whole(table, i, 24 if hours_only else 24_00_00)
        if counts and len(set(dates)) < len(dates) and (named or _repeats(dates)):
            return _clock_from_counts(table, dates, i, counts, bool(named))
    return [], []


def _clock_from_counts(
    table: Table, dates: list[str], column: int, counts: list[int], named: bool
) -> tuple[list[str], list[int]]:
    """Times from HH, HHMM or HHMMSS, with any minutes and seconds from the next columns."""
    units = [1] if max(counts) < 100 else [100, 1] if max(counts) <= 24_00 else [100_00, 100, 1]
    parts, columns = [[count // unit % 100 for count in counts] for unit in units], [column]
    for known in (names.MINUTE, names.SECOND)[len(parts) - 1 :]:
        finer = _whole(table, following := columns[-1] + 1, 59)
        if not finer or names.part(table.names[following]) not in {*known, ""}:
            break
        # "min" may be a minimum. It holds minutes if it tells rows apart, or has few values.
        if _repeats(dates, *parts) or (named and len(set(finer)) <= 3):
            parts, columns = [*parts, finer], [*columns, following]
    hours, minutes, seconds = parts + [[0] * len(dates)] * (3 - len(parts))
    shift = 0 if any(minutes) else hours_from_zero(hours)
    rows = zip(hours, minutes, seconds, strict=True)
    return [f"{h - shift}:{m:02}:{s:02}" for h, m, s in rows], columns


def standard_time(table: Table, times: Times) -> Times:
    """Local times beside a column such as EST or EDT, all changed to standard time."""
    if times.offsets is not None or times.are_days:
        return times
    for title, cells in zip(table.titles, table.columns, strict=True):
        zone = re.fullmatch("([A-Z]{1,2})[SD]T", cells[0])
        if zone and set(cells) == {standard := f"{zone[1]}ST", f"{zone[1]}DT"}:
            table.notes.append(f"Summer times were changed to {standard}, as {title!r} shows.")
            summer = pd.Index(cells) != standard
            return times._replace(local=times.local - summer * np.timedelta64(1, "h"))
    return times


def with_repeated_hours(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """``frame`` with its own label for each reading in an hour that a change of clocks repeats."""
    times = frame.index
    if not is_dated(frame) or times.tz or times.is_unique:
        return frame
    clashes = frame[times.duplicated(keep=False)].groupby(level=0).nunique().max(axis=1) > 1
    if not clashes.any() or usual_step(times.sort_values()) > pd.Timedelta(hours=1):
        return frame
    for zone in map(ZoneInfo, sorted(available_timezones())):
        if all(_comes_twice(time, zone) for time in clashes.index[clashes]):
            again = frame.groupby(level=0).cumcount().to_numpy() == 1
            again[again] = [_comes_twice(time, zone) for time in times[again]]
            note = (
                f"Some times come twice, first {clashes.idxmax()}, as they do when the clocks go "
                "back. Both readings were kept, and the second was labelled one second later."
            )
            if note not in notes:
                notes.append(note)
            return frame.set_axis(times + again * np.timedelta64(1, "s"))
    return frame


def _comes_twice(time: pd.Timestamp, zone: ZoneInfo) -> bool:
    # A reading may be labelled by the end of its interval, so the second before counts too.
    local = time.to_pydatetime(warn=False).replace(tzinfo=zone)
    moments = local, local - dt.timedelta(seconds=1)
    return any(m.timestamp() < m.replace(fold=1).timestamp() for m in moments)


def number_columns(table: Table, skip: list[int]) -> tuple[list[int], list[int]]:
    """The columns of numbers, and the others that have a name or content."""
    numbers, others = [], []
    for i, cells in enumerate(table.columns):
        if i in skip or (i == 0 and _counts_rows(table)):
            continue
        if _holds_numbers(cells) and not holds_flags(table, i):
            numbers.append(i)
        elif table.names[i] or not all(map(is_missing, cells)):
            others.append(i)
    return numbers, others


def _holds_numbers(cells: list[str]) -> bool:
    """Whether most cells are numbers, perhaps with a footnote's mark or a quality flag."""

    def is_measured(cell: str) -> bool:
        return is_number(cell) or ("." in cell and is_number(FLAGGED.sub(r"\1", cell)))

    # A letter on every number is a unit or a compass point. On a whole number it makes a label.
    flagged = mostly(is_measured, cells) and any(map(is_number, cells))
    return flagged or mostly(lambda cell: is_number(cell.rstrip(FOOTNOTES)), cells)


def holds_flags(table: Table, column: int) -> bool:
    """Whether a column's short codes come in lists such as "2,5,8", or as letters among numbers."""
    cells = table.columns[column]
    codes = {cell for cell in set(cells) if cell != "T" and not is_missing(cell)}
    odd = [cell for cell in codes if not cell.isdigit() and _FLAGS.fullmatch(cell)]
    flagged = names.hints_at_flags(table.names[column]) or any(cell.count(",") > 1 for cell in odd)
    if odd and flagged and all(map(_FLAGS.fullmatch, codes)):
        return True
    return 2 * cells.count("") > len(cells) and not all(map(is_number, odd))


def _counts_rows(table: Table) -> bool:
    """Whether the first column is the row numbers that pandas and R write under no name."""
    cells = table.columns[0]
    unnamed = table.names[0] in ("", "#") and any(table.names[1:])
    return unnamed and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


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
        keys = _separating_columns(table, moments, groups, keys, numbers)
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


def _separating_columns(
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
    if (blank := " " * (len(keys) - 1)) in rows:
        raise ValueError(
            f"Line {table.lines[rows[blank][0]]} has nothing under {table.titles[keys[0]]!r}, "
            "which tells its series apart. Fill it, or pass station_column=False for one series."
        )
    return {station: rows[station] for station in stations.unique()}
