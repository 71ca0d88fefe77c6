"""From a file to rows of cells, each a trimmed string: by way of bytes, then text or a workbook."""

import codecs
import csv
import datetime as dt
import gzip
import io
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from itertools import groupby, islice, zip_longest
from operator import itemgetter
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

from charset_normalizer import from_bytes

from bmrlib._reading.dates import is_date
from bmrlib._reading.numbers import is_number
from bmrlib._series.names import listing

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

# Reading takes about 30 times the size of the file in memory.
SIZE_LIMIT = 50 * 10**6
ZIP = b"PK\x03\x04"

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"{\\rtf": "a rich-text document",
}
_SAVE_AS = "Save the table as CSV or xlsx."
_UNPACK = "Unpack it, and pass the path of the file that holds the table."
_OTHER_ARCHIVES = re.compile(rb"(?s).{257}ustar[ \0]|7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY")
# A station, a year, perhaps a month, and an element. Then each value has five places and 3 flags.
_GHCN = re.compile(r"\w{11}\d{4}(\d\d)?[A-Z]\w{3}([ \d-]{4}\d.{3}){11}")


def name_of(source: Source) -> str:
    """What a message calls the file."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return Path(name).name[:80] if isinstance(name, str | os.PathLike) else "the file"


def content_of(source: Source) -> bytes | str:
    """What the file holds, unpacked if it is compressed. A workbook stays packed."""
    if isinstance(source, str | os.PathLike):
        content: bytes | str = _read_path(source)
    elif hasattr(source, "read"):
        content = source.read(SIZE_LIMIT + 1)
    else:
        raise ValueError(f"path must be a path or an open file, not {type(source).__name__}.")
    _require_small(len(content))
    if isinstance(content, str):
        return content
    try:
        return _unpacked(content)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise ValueError(
            "It is compressed, and damaged, cut short or locked. Download or save it again."
        ) from None


def _read_path(source: str | os.PathLike[str]) -> bytes:
    if re.match(r"\w{3,}://", str(source)):
        raise ValueError("That is a web address. Download the file, and pass its path.")
    if "\n" in str(source):
        raise ValueError("path holds several lines. To read text, pass io.StringIO(text).")
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            raise ValueError("That is a folder. Pass the path of a file in it.")
        with path.open("rb") as file:
            return file.read(SIZE_LIMIT + 1)
    except FileNotFoundError:
        others = os.listdir(path.parent) if path.parent.is_dir() else []
        near = get_close_matches(path.name, others, n=1)
        remedy = f"Did you mean {near[0]!r}?" if near else "Check the path."
        raise ValueError(f"There is no such file in {path.parent.resolve()}. {remedy}") from None
    except OSError as error:
        raise ValueError(
            f"It cannot be opened ({error.strerror}). Close it in other programs, and check its "
            "permissions."
        ) from None


def _require_small(size: int) -> None:
    if size > SIZE_LIMIT:
        raise ValueError(
            f"It holds more than {SIZE_LIMIT / 10**6:g} MB once unpacked, which is the limit. Cut "
            "it to the columns you need, or read it with pandas and pass the DataFrame on."
        )


def _unpacked(content: bytes) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(SIZE_LIMIT + 1)
        _require_small(len(content))
    if _OTHER_ARCHIVES.match(content):
        raise ValueError(f"It is an archive, but neither zip nor gzip. {_UNPACK}")
    if not content.startswith(ZIP):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _require_small(sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "xl/workbook.xml" in names:
            return content
        if not names or {"[Content_Types].xml", "mimetype"} & set(names):  # an office document
            raise ValueError(
                f"It is neither an xlsx workbook nor an archive of one table. {_SAVE_AS}"
            )
        if len(names) > 1 or names[0].lower().endswith((".zip", ".gz")):
            raise ValueError(f"It is an archive of {listing(names)}. {_UNPACK}")
        return _unpacked(archive.read(names[0]))


def decode(content: bytes | str, encoding: str | None) -> tuple[str, str | None]:
    """The text of a table, and the name of its code page if that had to be guessed."""
    guess = None
    if isinstance(content, bytes):
        for start, kind in _OTHER_FORMATS.items():
            if content.startswith(start):
                raise ValueError(f"It is {kind}. {_SAVE_AS}")
        encoding = encoding or _unicode_form(content)
        if encoding is None:
            encoding = guess = _code_page(content)
        try:
            content = content.decode(encoding)
        except (LookupError, TypeError):
            raise ValueError(f"encoding={encoding!r} is unknown. Try 'cp1252'.") from None
        except UnicodeError:
            raise ValueError(
                f"It is not valid {encoding} text. Pass the right encoding=, or save it as UTF-8."
            ) from None
    # Joined files have a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", content).rstrip("\x1a\x00")
    _require_table(text)
    return text, guess


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > len(start) / 4 > 10 * start[1 - offset :: 2].count(0):
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(content: bytes) -> str:
    # The detector judges by letters, and a table of numbers would drown its few words.
    words = dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][@-\xff]*", content[:100_000]))
    sample = b" ".join(words)
    # Western text has accents here and there. A run of them is another script.
    undefined = re.search(rb"[\x81\x8d\x8f\x90\x9d]", content)
    if not undefined and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    # It weighs languages only in a longer text, and its versions break ties differently.
    matches = from_bytes(
        b" ".join([sample] * (1 + 80 // (len(sample) + 1))), cp_isolation=_CODE_PAGES
    )
    ranked = [(m.chaos, -m.coherence, _CODE_PAGES.index(m.encoding), m.encoding) for m in matches]
    return min(ranked)[-1] if ranked else "latin-1"


def _require_table(text: str) -> None:
    start = text[:4000].lstrip().lower()
    if not text.strip():
        raise ValueError("It is empty. Download or save it again.")
    if re.match(r"<(!doctype|!--|\?xml|html|head|body|table|meta|script|div|h1)\b", start):
        raise ValueError(
            "It is a web page (HTML or XML), not a table. A site often sends one when a download "
            "fails: open it in a browser to see why, and download the data again as CSV."
        )
    if re.match(r'\{\s*"|\[\s*[\[{]', start):
        raise ValueError(f"It holds JSON, not a table. {_SAVE_AS}")
    if _GHCN.match(text):
        raise ValueError(
            "It has GHCN's packed layout (.dly or .dat), with a month or a year on each line. "
            "Download the station's record as CSV from NOAA's NCEI instead."
        )
    if re.search(r"[\x00-\x08]", text):
        raise ValueError(f"It is not text. {_SAVE_AS} If it is text, pass its encoding=.")


_DELIMITERS = ("\t", ";", "|", ",", " ")
_UNTIDY = re.compile(r"[^!#-&(-~]")  # anything but visible ASCII, or a quotation mark
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋／：％", "0123456789.,-+/:%")


class Row(NamedTuple):
    """The cells of a row, and its line in the file, counted from 1."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class RawTable:
    """The rows that are not empty. ``delimiter`` is None if no character parts the cells."""

    rows: list[Row]
    delimiter: str | None
    is_workbook: bool = False
    guessed_encoding: str | None = None
    ends_in_mid_line: bool = False


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return is_number(cell) or is_date(cell)


def read_raw(
    source: Source, delimiter: str | None, encoding: str | None, sheet: str | int | None
) -> RawTable:
    """The cells of a file."""
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise ValueError(f"delimiter must be one character, such as ';', but is {delimiter!r}.")
    content = content_of(source)
    if isinstance(content, bytes) and content.startswith(ZIP):
        return _split_again(RawTable(_worksheet(content, sheet), None, is_workbook=True))
    if sheet is not None:
        raise ValueError("It is a text file, which has no sheets. Leave out sheet=.")
    text, guess = decode(content, encoding)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _delimiter(text)
    rows = list(_split(text, delimiter))
    if delimiter == " " and (aligned := _aligned(text.expandtabs().split("\n"), rows)):
        rows, delimiter = aligned, None
    return _split_again(RawTable(rows, delimiter, False, guess, not text.endswith("\n")))


def _trimmed(cell: str) -> str:
    cell = " ".join((cell if cell.isascii() else cell.translate(_FULL_WIDTH)).split())
    # Spreadsheets protect text as ="0123" or '0123, and some programs quote with apostrophes.
    if cell.startswith(('="', "'")):
        return cell.lstrip("=").strip("\"' ")
    return cell


def _split(text: str, delimiter: str | None) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", re.sub("\t|\xa0(?= )", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\x01", skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(re.search(r"\n\d\S*[,;|\s]", c) for c in cells):
                raise csv.Error
            trimmed = list(map(_trimmed, cells)) if _UNTIDY.search(",".join(cells)) else cells
            if any(trimmed):
                yield Row(line, trimmed)
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"Line {line} opens a quotation mark that is not closed, or is too long for a row of "
            "a table. Correct that line."
        ) from None


def _delimiter(text: str) -> str | None:
    """The delimiter that leaves most of the text in cells that are numbers or dates."""
    lines = [line for line in text[:200_000].split("\n") if not line.startswith("#")][:300]
    sample = "\n".join(line for line in lines if line.count('"') % 2 == 0)

    def merit(delimiter: str | None) -> int:
        cells = (cell for row in _split(sample, delimiter) for cell in row.cells)
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))

    def splits(delimiter: str) -> bool:
        try:
            rows = list(_split(sample, delimiter))
        except ValueError:  # the wrong delimiter may seem to open a quotation
            return False
        widths = [len(row.cells) for row in rows if any(map(is_value, row.cells))]
        return sum(width > 1 for width in widths) > len(widths) / 2

    merits = {each: merit(each) for each in _DELIMITERS if each in sample and splits(each)}
    # Spaces also cut up dates and remarks, so they come last unless they read far more.
    if " " in merits and len(merits) > 1 and merits[" "] < 1.5 * sorted(merits.values())[-2]:
        del merits[" "]
    best = max(merits, key=merits.__getitem__, default=None)
    if best in (",", " ") and merit(None) >= merits[best]:
        # Every line is also one value, such as 6,05. Only a header can say that it is two.
        header = [row for row in _split(sample, best) if not any(map(is_value, row.cells))]
        if header and len(header[-1].cells) == 1:
            return None
        if not header:
            raise ValueError(
                f"It has no header, and {lines[0]!r} may be one value or several. Add a line of "
                f"column names, or pass delimiter={best!r} for several and delimiter=';' for one."
            )
    return best


def _aligned(lines: list[str], rows: list[Row]) -> list[Row] | None:
    """The rows cut where every line is blank, if cells are empty or names have spaces."""
    kinds = (
        not row.cells[0].startswith("#") and any(map(is_value, row.cells[::-1])) for row in rows
    )
    runs = [[i for i, _ in run] for data, run in groupby(enumerate(kinds), itemgetter(1)) if data]
    run = max(runs, key=len, default=[0])
    start, stop = run[0], run[-1] + 1
    if len({len(row.cells) for row in rows[max(0, start - 1) : stop]}) <= 1:
        return None
    # The names, and a rule or units below them, help to show the columns unless they are a title.
    for first in range(max(0, start - 2), start + 1):
        block = [lines[row.line - 1] for row in rows[first:stop]]
        ink = "".join(
            " " if set(place) == {" "} else "x" for place in zip_longest(*block, fillvalue=" ")
        )
        spans = [slice(*match.span()) for match in re.finditer("x+", ink)]
        cut = [
            [_trimmed(line[span]) for span in spans if span.start < len(line.rstrip())]
            for line in block
        ]
        spaced = {cell for cells in cut[start - first :] for cell in cells if " " in cell}
        joined = any(
            not is_date(c) and (is_value(c.split()[0]) or is_value(c.split()[-1])) for c in spaced
        )
        if not joined and "  " in block[-1].strip() and '"' not in block[-1]:
            middle = map(Row, (row.line for row in rows[first:stop]), cut)
            return [*rows[:first], *middle, *rows[stop:]]
    return None


def _split_again(raw: RawTable) -> RawTable:
    """A spreadsheet that did not know the delimiter keeps each whole line in one cell."""
    if any(any(row.cells[1:]) for row in raw.rows):
        return raw
    lines = [row.cells[0] for row in raw.rows]
    if sum(map(is_value, lines[:300])) > len(lines[:300]) / 2:
        return raw
    text = "\n".join(lines)
    delimiter = _delimiter(text)
    # One space may be within a value, as in "3.4 m".
    if delimiter is None or (delimiter == " " and lines[len(lines) // 2].count(" ") < 2):
        return raw
    rows = [Row(raw.rows[line - 1].line, cells) for line, cells in _split(text, delimiter)]
    return RawTable(rows, delimiter, guessed_encoding=raw.guessed_encoding)


def _worksheet(content: bytes, sheet: str | int | None) -> list[Row]:
    sheets = _sheets(content, results=True)
    if sheet is None:
        tables = [name for name, rows in sheets.items() if _holds_numbers(rows)]
        if len(tables) > 1:
            raise ValueError(
                f"Several sheets hold numbers: {', '.join(map(repr, tables))}. Choose one, as in "
                f"sheet={tables[0]!r}."
            )
        matches = tables or list(sheets)
    elif isinstance(sheet, int):
        matches = list(sheets)[sheet : sheet + 1]
    else:
        matches = [name for name in sheets if name.strip().lower() == str(sheet).strip().lower()]
    if not matches:
        raise ValueError(f"It has no sheet {sheet!r}. Its sheets are {listing(list(sheets))}.")
    rows = sheets[matches[0]]
    results = {row.line: row for row in rows}
    formulas = [
        (row.line, results.get(row.line, Row(0, [])).cell(column))
        for row in _sheets(content, results=False)[matches[0]]
        for column, cell in enumerate(row.cells)
        if cell.startswith("=")
    ]
    if formulas and not any(result for _, result in formulas):
        raise ValueError(
            f"Line {formulas[0][0]} has a formula whose result was never stored. Open the workbook "
            "in a spreadsheet program, and save it again."
        )
    return rows


def _holds_numbers(rows: list[Row]) -> bool:
    return len(list(islice((row for row in rows if any(map(is_number, row.cells))), 3))) == 3


def _sheets(content: bytes, results: bool) -> dict[str, list[Row]]:
    """The visible sheets, with the results of formulas or with the formulas themselves."""
    import openpyxl  # slow to import, and most files are text

    sheets = {}
    try:
        with warnings.catch_warnings():
            # openpyxl warns about styles. Threads share this filter, so it catches nothing else.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
            for page in book.worksheets:
                if page.sheet_state == "visible":
                    page.reset_dimensions()  # Many programs state a sheet's size wrongly.
                    rows = enumerate(page.iter_rows(values_only=True), start=1)
                    texts = (Row(line, [_as_text(v) for v in values]) for line, values in rows)
                    sheets[page.title] = [row for row in texts if any(row.cells)]
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ValueError("It is a damaged workbook. Save it again, as xlsx or CSV.") from error
    return sheets


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # 1234e-3 has no decimal mark, so a true number is never ambiguous as the text 1.234 is.
        exact = Decimal(repr(value))
        power = int(exact.as_tuple().exponent)
        return f"{int(exact.scaleb(-power))}e{power}"
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return _trimmed(str(value))
