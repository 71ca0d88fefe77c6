"""The two public readers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from bmrlib._data import names
from bmrlib._data.reading.cells import read_grid
from bmrlib._data.reading.dates import Spelling
from bmrlib._data.reading.files import Source, name_of
from bmrlib._data.reading.record import Record
from bmrlib._data.series import complete_rows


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
        column's other values. An empty list turns that search off.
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
        or a column's name depends on a guessed code page.

    Examples
    --------
    >>> import io
    >>> text = "Annual floods\\n\\nYear;Upper;Lower\\n2021;1.204,5;n/a\\n2020;980,0;1.310,2\\n"
    >>> bmr.read_table(io.StringIO(text)).to_dict("index")
    {2020: {'Upper': 980.0, 'Lower': 1310.2}, 2021: {'Upper': 1204.5, 'Lower': nan}}
    """
    with _naming(path):
        record = Record(read_grid(path, delimiter, encoding, sheet), header_line, missing, decimal)
        record.label_rows(date_column, Spelling(dayfirst, date_format), station_column)
        if columns is None:
            frame = record.everything()
        else:
            frame = record.chosen([columns] if np.ndim(columns) == 0 else list(columns))
    if record.stacking and station_column is None:
        record.table.notes.append(
            f"{record.stacking} Each has its own column: {names.listing(list(frame))}. If they are "
            "one series, pass station_column=False."
        )
    record.report(name_of(path), frame)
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
        record = Record(read_grid(path, delimiter, encoding, sheet), header_line, missing, decimal)
        record.label_rows(date_column, Spelling(dayfirst, date_format), None)
        titles = record.table.titles
        if column is not None:
            close = names.find("column", column, titles)
        else:
            # A column of closes that is empty or unreadable must not give way to another column.
            known = record.numbers + [i for i in record.others if names.is_close(titles[i])]
            close = names.closing_price({i: titles[i] for i in record.some(known)})
        if record.index is None:
            raise ValueError(
                "No column of dates was found. Name it in date_column=, or use bmr.read_table."
            )
        if record.stacking:
            raise ValueError(
                f"{record.stacking} Use bmr.read_table with columns={titles[close]!r}, which gives "
                "each a column."
            )
        prices = record.frame({"close": (close, "")})
        if prices["close"].isna().all():
            raise ValueError("Every price is missing. Download it again, or pass another column=.")
    record.report(name_of(path), prices)
    return prices["close"][complete_rows(name_of(path), prices)]


@contextmanager
def _naming(path: Source) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {name_of(path)}. {error}") from None
