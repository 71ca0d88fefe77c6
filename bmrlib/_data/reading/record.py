"""From the cells of a file to a frame, with a column a series and a row a date."""

import re
from collections import Counter
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._data import names
from bmrlib._data.reading.cells import Grid, Row
from bmrlib._data.reading.columns import holds_flags, number_columns, row_labels, standard_time
from bmrlib._data.reading.dates import Spelling
from bmrlib._data.reading.layout import find_table
from bmrlib._data.reading.numbers import marks_shown, parse_numbers
from bmrlib._data.reading.stations import rows_by_station, station_columns
from bmrlib._data.series import without_repeats
from bmrlib._data.suspects import missing_codes
from bmrlib._errors import DataWarning, warn

# A series is a column of the file and a station, which is "" unless the table is long.
Series = dict[str, tuple[int, str]]
_REPEATS = (
    "Delete the wrong row. If the file lists several series one under another, name the column "
    "that tells them apart in station_column= of bmr.read_table."
)


class Record:
    """A file's table while it is read. ``label_rows`` comes before any frame."""

    def __init__(self, grid: Grid, header_line: int | None, missing: Any, decimal: str | None):
        if decimal is not None:
            check.choice("decimal", decimal, (".", ","))
        if header_line is not None:
            check.integer("header_line", header_line, 0)
        marks = np.ravel(np.array([] if missing is None else missing, dtype=object))
        texts = {str(mark).strip().lower() for mark in marks}
        self.codes = [float(m) for m in marks if not isinstance(m, str) or m.isdecimal()]
        self.finds_codes = missing is None or len(marks) > 0
        # A mark such as 0 or 99 may also be an hour or a station, so it waits for the numbers.
        if texts := {text for text in texts if not text.isdecimal()}:
            rows = [Row(n, ["NA" if c.lower() in texts else c for c in r]) for n, r in grid.rows]
            grid = replace(grid, rows=rows)
        self.grid, self.decimal, self.table = grid, decimal, find_table(grid, header_line)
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
                frame = frame.set_axis(self.index[rows])
                frame = without_repeats("It", frame, _REPEATS, lines[rows]).sort_index()
            frames.append(frame)
        return pd.concat(frames, axis=1, sort=True)[list(series)] if frames[1:] else frames[0]

    def _numbers(self, column: int) -> Array:
        if column not in self._values:
            table, grid, cells = self.table, self.grid, self.table.columns[column]
            name = table.titles[column]
            likely = next(iter(self._shown)) if len(self._shown) == 1 else None
            if not self.decimal and "," in "".join(cells) and holds_flags(table, column):
                raise ValueError(f"Column {name!r} holds lists of flags. If not, pass decimal=.")
            if not self._shown and not any("," in cell for cell in cells):
                # Where the comma is the decimal mark, spreadsheets part cells with semicolons or
                # tabs. Then only the likes of a latitude in the heading, or -999.000, can tell.
                heading = [c for line, row in grid.rows[:99] if line < table.lines[0] for c in row]
                pointed = re.search(r"\d\.\d{4,}(?![.\d])|-999\.000", " ".join(heading + cells))
                if pointed or not (grid.is_workbook or grid.delimiter in (";", "\t")):
                    likely = "."
            values = parse_numbers(name, cells, table.lines, self.decimal, likely, table.notes)
            self._values[column] = np.where(np.isin(values, self.codes), np.nan, values)
        return self._values[column]

    def report(self, file: str, frame: pd.DataFrame) -> None:
        """Warn of everything that was assumed or left out."""
        notes, guess = self.table.notes, self.grid.guessed_encoding
        if guess and (doubtful := [name for name in frame if not name.isascii()]):
            notes.append(
                f"It is not Unicode, and was read as {guess}. If the name {doubtful[0]!r} looks "
                "wrong, pass the right encoding=."
            )
        for note in notes:
            warn(f"Reading {file}: {note}", DataWarning)
