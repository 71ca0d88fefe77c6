"""The two public readers: from the cells of a file to a column a series and a row a date."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.errors import DataWarning, warn
from bmrlib._reading.cells import RawTable, Row, Source, name_of, read_raw
from bmrlib._reading.columns import (
    holds_flags,
    number_columns,
    row_labels,
    rows_by_station,
    standard_time,
    station_columns,
    with_repeated_hours,
)
from bmrlib._reading.dates import Spelling
from bmrlib._reading.layout import find_table
from bmrlib._reading.numbers import marks_shown, parse_numbers
from bmrlib._series import names
from bmrlib._series.series import complete_rows, without_repeats
from bmrlib._series.suspects import missing_codes

# A series is a column of the file and a station, which is "" unless the table is long.
Series = dict[str, tuple[int, str]]
_REPEATS = (
    "Delete the wrong row. If the file lists several series one under another, name the column "
    "that tells them apart in station_column= of bmr.read_table."
)


class Reader:
    """A file's table while it is read. ``label_rows`` comes before any frame."""

    def __init__(self, raw: RawTable, header_line: int | None, missing: Any, decimal: str | None):
        if decimal is not None:
            check.choice("decimal", decimal, (".", ","))
        if header_line is not None:
            check.integer("header_line", header_line, 0)
        marks = np.ravel(np.array([] if missing is None else missing, dtype=object))
        texts = {str(mark).strip().lower() for mark in marks}
        self.codes = [float(m) for m in marks if not isinstance(m, str) or m.isdecimal()]
        self.finds_codes = missing is None or len(marks) > 0
        # Letters after numbers are refused until the user says which of them, if any, are bad.
        letters = {mark for mark in map(str, marks) if len(mark) == 1 and mark.isalpha()}
        self.missing_flags = letters if letters or not self.finds_codes else None
        # A mark such as 0 or 99 may also be an hour or a station, so it waits for the numbers.
        if texts := {text for text in texts if not text.isdecimal()}:
            rows = [Row(n, ["NA" if c.lower() in texts else c for c in r]) for n, r in raw.rows]
            raw = replace(raw, rows=rows)
        self.raw, self.decimal, self.table = raw, decimal, find_table(raw, header_line)
        self._values: dict[int, Array] = {}

    def label_rows(self, date_column: str | bool | None, spelling: Spelling, stations: Any) -> None:
        """Find each row's date and station, and so which columns are left for numbers."""
        if spelling.dayfirst not in (None, True, False):
            raise ValueError(f"dayfirst must be True or False, but is {spelling.dayfirst!r}.")
        # A blank row keeps its place only where nothing else says which row is which.
        labels = row_labels(filled := self.table.without_blank_rows(), date_column, spelling)
        table = self.table = filled if labels else self.table
        if labels is None and stations:
            raise ValueError("station_column needs dates, to match the rows. Pass date_column=.")
        numbers, others = number_columns(table, labels.columns if labels else [])
        keys = []
        if labels:
            labels = labels._replace(times=standard_time(table, labels.times))
            keys = station_columns(table, labels, numbers, stations)
        self.numbers = [i for i in numbers if i not in keys]
        self.others = [i for i in others if i not in keys]
        self.stations = rows_by_station(table, keys)
        self.index = labels.times.labels(list(self.stations.values())) if labels else None
        told = " and ".join(repr(table.titles[i]) for i in keys)
        self.stacking = told and f"It lists several series one under another, by column {told}."
        self._shown = marks_shown(cell for i in self.numbers for cell in table.columns[i][:1000])

    def some(self, columns: list[int]) -> list[int]:
        """``columns``, which may not be empty."""
        if not columns:
            raise ValueError(
                f"None of its columns holds numbers to read: {names.listing(self.table.titles)}. "
                "If they are wrongly parted or named, pass delimiter= or header_line=."
            )
        return columns

    def everything(self) -> pd.DataFrame:
        """All the series of numbers."""
        titles, notes = self.table.titles, self.table.notes
        numbers = self.some(self.numbers)
        if left := self.others:
            notes.append(
                f"Columns without numbers were left out: {names.listing([titles[i] for i in left])}"
                ". Name those you want in columns=."
            )
        counts = Counter(titles[i] for i in numbers)
        single = [i for i in numbers if counts[titles[i]] == 1]
        for name in (name for name in counts if counts[name] > 1):
            remedy = f"Rename them, or choose one as in columns='column {titles.index(name) + 1}'."
            if not single:
                raise ValueError(f"Two columns are called {name!r}. {remedy}")
            notes.append(f"Two columns are called {name!r}, and were left out. {remedy}")
        measured = self._measured(single)
        if fixed := names.listing([titles[i] for i in single if i not in measured]):
            notes.append(f"Columns that never change within a station were left out: {fixed}.")
        return self.frame(self._series({titles[i]: i for i in measured}))

    def chosen(self, wanted: list[Any]) -> pd.DataFrame:
        """The series that the user named, by the file's names or by those of a long table's."""
        titles = self.table.titles
        try:
            columns = {str(name): names.find("columns", name, titles) for name in wanted}
        except ValueError:
            if not self.stacking:
                raise
            known = self._series({titles[i]: i for i in self._measured(self.numbers)})
            known |= {f"{titles[i]} {s}": (i, s) for i in self.numbers for s in self.stations}
            places = {str(name): names.find("columns", name, list(known)) for name in wanted}
            return self.frame({name: list(known.values())[i] for name, i in places.items()})
        self.some(list(columns.values()))
        return self.frame(self._series(columns))

    def _measured(self, columns: list[int]) -> list[int]:
        """In a long table, the columns that do not merely describe each station, as its height."""

        def varies(cells: list[str]) -> bool:
            return any(cells[r] != cells[rows[0]] for rows in self.stations.values() for r in rows)

        return [i for i in columns if not self.stacking or varies(self.table.columns[i])] or columns

    def _series(self, columns: dict[str, int]) -> Series:
        if self.stacking and len(columns) == 1:
            return {station: (i, station) for i in columns.values() for station in self.stations}
        pairs = product(columns.items(), self.stations)
        return {f"{name} {station}".strip(): (i, station) for (name, i), station in pairs}

    def frame(self, series: Series) -> pd.DataFrame:
        """The series side by side, oldest first, with NaN for every code for a missing value."""
        if self.index is not None and self.stacking:
            size = 3 * len(series) * self.index.nunique()
            check.fits_in_memory(size, f"A table of {len(series):,} series", "Pass fewer columns=.")
        lines = np.array(self.table.lines)
        parts: dict[str, dict[str, Array]] = {}
        taken, doubted = [], []
        for name, (column, station) in series.items():
            rows = self.stations[station]
            values = self._numbers(column)[rows]
            title = name if station else self.table.titles[column]
            sure, doubtful = missing_codes(values) if self.finds_codes else ([], [])
            taken += [(title, code, lines[rows][values == code][0]) for code in sure]
            doubted += [(title, code, lines[rows][values == code][0]) for code in doubtful]
            values[np.isin(values, sure) if sure else []] = np.nan
            parts.setdefault(station, {})[name] = values
        if taken:
            (name, code, line), *more = taken
            others = ", ".join(f"{code:.12g} in {name!r}" for name, code, _ in more)
            self.table.notes.append(
                f"In column {name!r}, {code:.12g} was taken to mark a missing value, first on line "
                f"{line}. {f'So was {others}. ' if more else ''}Pass missing=[{code:.12g}] if it "
                "does, or missing=[] if it is a measurement."
            )
        self.table.notes.extend(
            f"In column {name!r}, {code:.12g} was kept, but may mark a missing value. It is first "
            f"on line {line}. Pass missing=[{code:.12g}] if it does, or missing=[] if it does not."
            for name, code, line in doubted
        )
        frames = []
        for station, columns in parts.items():
            rows, frame = self.stations[station], pd.DataFrame(columns)
            if self.index is not None:
                frame = with_repeated_hours(frame.set_axis(self.index[rows]), self.table.notes)
                frame = without_repeats("It", frame, _REPEATS, lines[rows]).sort_index()
            frames.append(frame)
        return pd.concat(frames, axis=1, sort=True)[list(series)] if frames[1:] else frames[0]

    def _numbers(self, column: int) -> Array:
        if column not in self._values:
            table, raw, cells = self.table, self.raw, self.table.columns[column]
            name = table.titles[column]
            likely = next(iter(self._shown)) if len(self._shown) == 1 else None
            if not self.decimal and "," in "".join(cells) and holds_flags(table, column):
                raise ValueError(f"Column {name!r} holds lists of flags. If not, pass decimal=.")
            if not self._shown and not any("," in cell for cell in cells):
                # Where the comma is the decimal mark, spreadsheets part cells with semicolons or
                # tabs. Then only the likes of a latitude in the heading, or -999.000, can tell.
                heading = [c for line, row in raw.rows[:99] if line < table.lines[0] for c in row]
                pointed = re.search(r"\d\.\d{4,}(?![.\d])|-999\.000", " ".join(heading + cells))
                if pointed or not (raw.is_workbook or raw.delimiter in (";", "\t")):
                    likely = "."
            values = parse_numbers(
                name, cells, table.lines, self.decimal, likely, self.missing_flags, table.notes
            )
            self._values[column] = np.where(np.isin(values, self.codes), np.nan, values)
        return self._values[column]

    def report(self, file: str, frame: pd.DataFrame) -> None:
        """Warn of everything that was assumed or left out."""
        notes, guess = self.table.notes, self.raw.guessed_encoding
        if guess and (doubtful := [name for name in frame if not name.isascii()]):
            notes.append(
                f"It is not Unicode, and was read as {guess}. If the name {doubtful[0]!r} looks "
                "wrong, pass the right encoding=."
            )
        for note in notes:
            warn(f"Reading {file}: {note}", DataWarning)


def read_table(
    path: Source,
    *,
    columns: str | Sequence[str] | None = None,
    date_column: str | bool | None = None,
    station_column: str | Sequence[str] | bool | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    header_line: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a table of numbers from a CSV, TSV or xlsx file.

    The encoding, delimiter, header, decimal mark and spelling of dates are worked out from the
    file. Where it could be read in two ways, the error names the option that settles the matter,
    so start with no option. The file may hold up to 50 MB, after unpacking if it is compressed.

    Parameters
    ----------
    path : str, Path or open file
        The kind of file is told from its content. It may be compressed with gzip or zip.
    columns : list of str, optional
        The columns to read, in any letter case or spacing. By default all that hold numbers.
        One with no name is called ``"column 3"`` or the like, here and in the other options.
    date_column : str or False, optional
        The column of dates or years. False reads no dates, and keeps every row in its place.
    station_column : str, list of str or False, optional
        In a long table, the column that says which station or series a row belongs to. Each
        becomes a column, called ``"4101"``, or ``"flow 4101"`` if several quantities are read.
        By default it is found from its name or from the dates. False reads one series.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February (True) or January (False).
    date_format : str, optional
        The spelling of the dates, such as ``"%y%m%d"``, or ``"excel"`` for a spreadsheet's count
        of days.
    decimal : {".", ","}, optional
        The decimal mark.
    missing : list of str or float, optional
        Marks for a missing value besides the usual ones (empty, NA, null, a dash and the like).
        They add to the codes that are found: numbers such as −999 or 99.99 that lie far from a
        column's other values. An empty list turns that search off. A letter also marks the numbers
        that it follows, so ``["M"]`` makes 0.84M missing. Numbers with other letters are kept.
    header_line : int, optional
        The line of the column names, counted from 1, or 0 if there is none.
    delimiter : str, optional
        The character between cells. ``" "`` stands for any run of spaces.
    encoding : str, optional
        Such as ``"cp1250"``.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0.

    Returns
    -------
    DataFrame
        Floats, with NaN for missing values and 5% as 0.05. If the file has dates or years, they
        are the index, oldest first, and a row that is repeated exactly appears once. With one row
        a day the index has the calendar dates as written. With more it keeps the times, in UTC if
        they have offsets. Hours numbered 1 to 24 become 0:00 to 23:00 of their own day, and an
        unknown day or month becomes the first.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged, too large or not a table, a cell is not a number, or a
        date has two different values.

    Warns
    -----
    DataWarning
        If a column or a line that may be data is left out, a number or a word is taken as a code
        for a missing value or may be one, a date is partial, a long table is spread into columns,
        the clocks went back, or a column's name depends on a guessed code page.

    Examples
    --------
    >>> import io
    >>> text = "Annual floods\\n\\nYear;Upper;Lower\\n2021;1.204,5;n/a\\n2020;980,0;1.310,2\\n"
    >>> bmr.read_table(io.StringIO(text)).to_dict("index")
    {2020: {'Upper': 980.0, 'Lower': 1310.2}, 2021: {'Upper': 1204.5, 'Lower': nan}}
    """
    with _naming(path):
        reader = Reader(read_raw(path, delimiter, encoding, sheet), header_line, missing, decimal)
        reader.label_rows(date_column, Spelling(dayfirst, date_format), station_column)
        if columns is None:
            frame = reader.everything()
        else:
            frame = reader.chosen([columns] if np.ndim(columns) == 0 else list(columns))
    if reader.stacking and station_column is None:
        reader.table.notes.append(
            f"{reader.stacking} Each has its own column: {names.listing(list(frame))}. If they are "
            "one series, pass station_column=False."
        )
    reader.report(name_of(path), frame)
    return frame


def read_prices(
    path: Source,
    *,
    column: str | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    header_line: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series:
    """Read the closing prices from a file such as a market data site supplies.

    Parameters
    ----------
    path : str, Path or open file
        A CSV, TSV or xlsx file with dates and prices.
    column : str, optional
        The column of prices. By default the one called Close, or failing that Adj Close, Last or
        Price (in several languages), or the only column of numbers. For a share that pays
        dividends or has been split, pass ``column="Adj Close"`` if the file has it.
    date_column, dayfirst, date_format, decimal, missing, header_line, delimiter, encoding, sheet
        As in :func:`read_table`.

    Returns
    -------
    Series
        Called ``"close"``, oldest first, without the days that have no price. Daily prices are
        indexed by calendar date, with no time zone.

    Raises
    ------
    ValueError
        As :func:`read_table` does, and if there are no dates or no clear column of closes.

    Warns
    -----
    DataWarning
        With the number of days left out for having no price.

    Examples
    --------
    >>> import io
    >>> text = 'Date,Open,Close\\n03/15/2024,$990.00,"$1,002.50"\\n03/14/2024,$985.00,$991.25\\n'
    >>> prices = bmr.read_prices(io.StringIO(text))
    >>> print(prices.index[0].date(), prices.tolist())
    2024-03-14 [991.25, 1002.5]
    """
    with _naming(path):
        reader = Reader(read_raw(path, delimiter, encoding, sheet), header_line, missing, decimal)
        reader.label_rows(date_column, Spelling(dayfirst, date_format), None)
        titles = reader.table.titles
        if column is not None:
            close = names.find("column", column, titles)
        else:
            # A column of closes that is empty or unreadable must not give way to another column.
            known = reader.numbers + [i for i in reader.others if names.is_close(titles[i])]
            close = names.closing_price({i: titles[i] for i in reader.some(known)})
        if reader.index is None:
            raise ValueError(
                "No column of dates was found. Name it in date_column=, or use bmr.read_table."
            )
        if reader.stacking:
            raise ValueError(
                f"{reader.stacking} Use bmr.read_table with columns={titles[close]!r}, which gives "
                "each a column."
            )
        prices = reader.frame({"close": (close, "")})
        if prices["close"].isna().all():
            raise ValueError("Every price is missing. Download it again, or pass another column=.")
    reader.report(name_of(path), prices)
    return prices["close"][complete_rows(name_of(path), prices)]


@contextmanager
def _naming(path: Source) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {name_of(path)}. {error}") from None
