"""Finding the table among titles, units, remarks and totals."""

import re
from dataclasses import dataclass
from itertools import compress, pairwise, zip_longest

from bmrlib._reading.cells import RawTable, Row, is_value
from bmrlib._reading.dates import as_year, is_date, is_time
from bmrlib._reading.numbers import is_missing, is_number
from bmrlib._series import names

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittel(wert)?|moyenne|median?"
    r"|max(imum)?|min(imum)?|highest|lowest|count|std|st\.? ?dev|sd|variance|range)\b",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_+|: ]{6,}")
# A unit, a form of date, or the width and type of a column, such as 10d.
_UNIT = re.compile(
    r"([\d.]+ ?)?([(\[].*[)\]]|(?!.*[a-z]{5}).*[/³²°%$€£].*|\d+[sdn]|[ymdhs]+([-:./ ][ymdhs]+)+"
    r"|deg.*|[mck]?m|\w*met(re|er)s|f(ee)?t|in(ches)?|mi|cfs|cms|cumecs|m3s|kts?|knots|mph|[hk]?pa"
    r"|mb(ar)?|(?-i:[CF])|percent|sec|mo|dy|hr|mn|utc|usd|eur|yr|-|)",
    re.IGNORECASE,
)
_MOST_HEADER_ROWS = 4
_DIGIT = re.compile(r"\d")
_SECTION = re.compile(r"\[[^\]]*\]|\w+:")
_COMMENT = re.compile(r"#+ ?|// ?|[%!]( |$)")
# A number, a label such as "Site:", or a word that belongs in a sentence and not in a header.
_PROSE = re.compile(r"\d+|\w+:|=|the|of|and|are|is|was|were|from|for|by|with|not")


@dataclass(frozen=True)
class Table:
    """Named columns of cells, the line of each row, and what the reader should be told."""

    names: list[str]
    columns: list[list[str]]
    lines: list[int]
    notes: list[str]

    @property
    def titles(self) -> list[str]:
        """The names, with one made up for each column that has none."""
        return [name or f"column {i + 1}" for i, name in enumerate(self.names)]

    def without_blank_rows(self) -> "Table":
        """The table without the rows in which every cell is missing."""
        keep = [not all(map(is_missing, row)) for row in zip(*self.columns, strict=True)]
        if all(keep) or not any(keep):
            return self
        columns = [list(compress(column, keep)) for column in self.columns]
        return Table(self.names, columns, list(compress(self.lines, keep)), self.notes)


@dataclass(frozen=True)
class _Shape:
    """The columns that hold numbers or dates in most rows. The first is called the anchor."""

    columns: list[int]
    dated: bool

    @property
    def measured(self) -> list[int]:
        """The columns that need a name: all but the anchor, unless it is alone."""
        return self.columns[1:] or self.columns

    def fills(self, row: Row) -> bool:
        return all(row.cell(column) for column in self.measured)

    def names_anchor(self, row: Row) -> bool:
        return names.key(row.cell(self.columns[0])) in names.DATE | names.YEAR

    def values(self, row: Row) -> int:
        return sum(is_value(row.cell(column)) for column in self.columns)

    def fits(self, row: Row) -> bool:
        """Whether a row has data, judged by its cell in the anchor column."""
        anchor = row.cell(self.columns[0])
        if self.dated:
            # Of a historic flood, only the year may be known.
            year = as_year(anchor) is not None and not all(map(as_year, filter(None, row.cells)))
            return is_date(anchor) or (year and self.values(row) > 1)
        if is_missing(anchor):
            return self.values(row) > 0 or all(map(is_missing, row.cells))
        return is_number(anchor)

    def opens(self, row: Row) -> bool:
        """Whether a row has enough data to be the first. A title may be a lone date."""
        return self.fits(row) and self.values(row) >= min(2, len(self.columns))

    def is_blank(self, row: Row) -> bool:
        return all(is_missing(row.cell(column)) for column in self.columns[1:])


def find_table(raw: RawTable, header_line: int | None) -> Table:
    """The table among raw rows. ``header_line`` is the line of the names, or 0 if there is none."""
    rows = [row for row in raw.rows if not _RULE.fullmatch("".join(row.cells))]
    above = [row for row in rows if header_line and row.line == header_line]
    if header_line and not above:
        raise ValueError(f"header_line is {header_line}, but there is nothing on that line.")
    rows = [row for row in rows if row.line > (header_line or 0)]
    notes: list[str] = []
    shape = _shape(rows)
    if header_line is None and (heading := _heading(rows, shape, notes)):
        rows = rows[heading:]
        shape = _shape(rows)
    start = next((i for i, row in enumerate(rows) if shape.opens(row)), None)
    if start is None:
        start = next(i for i, row in enumerate(rows) if shape.values(row))
    while (
        start and shape.fits(rows[start - 1]) and len(rows[start - 1].cells) >= len(shape.columns)
    ):
        start -= 1
    if header_line is None and start == 0 and _is_numbered_header(rows, shape):
        above, start = rows[:1], 1
    elif header_line is None:
        above = _header(rows[:start], shape, len(rows[start].cells))
    elif above and _is_comment(above[0]) and above[0].cells[0] != "#" * (raw.delimiter != " "):
        above = [_uncommented(above[0])]
    skipped = [row for row in rows[:start] if not above or row.line > above[-1].line]
    body, footer = _body(rows[start:], shape, above, notes if header_line else None)
    if sum(bool(_DIGIT.search(row.cells[0])) for row in footer) > 10 * len(body):
        raise ValueError(
            f"Most lines, from line {footer[0].line} on, could not be parted into columns: "
            f"{_shown(footer[-1])}. Pass delimiter= or header_line=."
        )
    notes += _left_out(skipped, shape, len(skipped) - 1) + _left_out(footer, shape, 0)
    labels = _labels(above, body)
    notes += _check_widths(raw, body, labels, shape, above)
    if raw.is_workbook:
        labels += [""] * (max(len(row.cells) for row in body) - len(labels))
    stacks = zip_longest(labels, *(row.cells for row in body), fillvalue="")
    columns = [cells for _, *cells in stacks][: len(labels)]
    return Table(labels, columns, [row.line for row in body], notes)


def _is_comment(row: Row) -> bool:
    return _COMMENT.match(row.cells[0]) is not None and not is_missing(row.cells[0])


def _uncommented(row: Row) -> Row:
    first = _COMMENT.sub("", row.cells[0], count=1)
    return Row(row.line, [first] * bool(first) + row.cells[1:] or [""])


def _names_time(row: Row, known: set[str]) -> bool:
    return any(names.key(cell) in known for cell in row.cells)


def _heading(rows: list[Row], shape: _Shape, notes: list[str]) -> int:
    """How many rows to pass over, if small tables about the station come before the main one."""
    top = [(i, row) for i, row in enumerate(rows[:100]) if not _is_comment(row)]
    for i, row in reversed(top):
        if any(map(is_value, row.cells)):
            continue
        earlier = [(j, other) for j, other in top if j < i]
        data = [(j, other) for j, other in earlier if shape.opens(other)]
        dated = _names_time(row, names.YEAR) or any(map(names.hints_at_time, row.cells))
        header = dated and any(row.cells[1:]) and all(o.cells != row.cells for _, o in earlier)
        most = 12 if header else 2 if _SECTION.fullmatch("".join(row.cells)) else 0
        if 0 < len(data) <= min(most, (len(rows) - i) / 3):
            model = rows[(i + len(rows)) // 2]
            for _, other in data:
                if all(is_date(other.cell(c)) == is_date(model.cell(c)) for c in shape.columns):
                    notes.append(
                        f"Line {other.line} is above the header: {_shown(other)}. It was left out."
                    )
            return data[-1][0] + 1
    return 0


def _shape(rows: list[Row]) -> _Shape:
    rows = [row for row in rows if not _is_comment(row)]
    spread = rows[:: max(1, len(rows) // 200)]
    sample = [row for row in spread if any(map(is_value, row.cells))]
    columns = []
    for column in range(max((len(row.cells) for row in sample), default=0)):
        cells = [row.cell(column) for row in sample if not is_missing(row.cell(column))]
        if sum(map(is_value, cells)) >= len(cells) / 2 and len(cells) > len(sample) / 10:
            columns.append(column)
    if not columns:
        raise ValueError(
            "No rows of numbers were found. Check that it is the right file, and pass delimiter= "
            "if something other than a comma, semicolon, tab, bar or space parts its columns."
        )
    dated = sum(is_date(row.cell(columns[0])) for row in sample) > len(sample) / 2
    return _Shape(columns, dated)


def _is_numbered_header(rows: list[Row], shape: _Shape) -> bool:
    """Whether the first row is pandas' 0, 1, 2, or numbers beside the empty corner of a header."""
    cells = rows[0].cells
    if len(cells) > 1 and cells == [str(i) for i in range(len(cells))]:
        return True
    return not cells[0] and shape.columns[0] == 0 and all(row.cells[0] for row in rows[1:50])


def _header(rows: list[Row], shape: _Shape, width: int) -> list[Row]:
    """The rows that hold the names, out of those above the data."""
    near, comments = _rows_near_data(rows, shape, width)
    # pandas writes each level of the names on a line, and then the name of the index on its own.
    levels = len(near) > 2 and len(shape.columns) > 1 and all(map(shape.fills, near[1:3]))
    if levels and shape.names_anchor(near[0]) and shape.is_blank(near[0]):
        return near[2::-1]
    near = [row for row in near if not _is_note(row, rows, width)]
    full = [row for row in near if shape.fills(row)]
    worded = [row for row in full if not shape.values(row)]
    # "Date" may stand beside numbers, such as those of stations, right above the data.
    if full and full[0] is near[0] and shape.values(near[0]) and shape.names_anchor(near[0]):
        return near[:1]
    if worded:
        return [max(worded, key=lambda row: _merit(row, near, shape, width, comments))]
    # Failing a word over every column, take words over some, or else numbers beside a word.
    partial = [row for row in near if sum(map(bool, row.cells)) > 1 and not shape.values(row)]
    partial += [row for row in full if not _DIGIT.search(row.cell(shape.columns[0]))]
    # A lone cell may hold names that the delimiter failed to part.
    unparted = near and len(near[0].cells) == 1 and re.search("[,;|]", near[0].cells[0])
    return partial[:1] or (near[:1] if unparted else [])


def _rows_near_data(rows: list[Row], shape: _Shape, width: int) -> tuple[list[Row], set[int]]:
    """The rows that may hold names, from the data upwards, and the lines that were comments."""
    near: list[Row] = []
    comments, remarks = set(), False
    for row in reversed(rows):
        # A line such as [Values] starts a section, and nothing above it belongs to the table.
        starts_section = shape.columns[1:] and _SECTION.fullmatch("".join(row.cells))
        if len(near) == _MOST_HEADER_ROWS or starts_section:
            break
        if not _is_comment(row) or (row.cells[0] == "#" and len(row.cells) == width > 1):
            near.append(row)
            continue
        bare = _uncommented(row)
        as_wide = width in (len(bare.cells), sum(map(bool, bare.cells)))
        if width > 1 and as_wide and not shape.values(bare) and not _is_prose(bare, shape, remarks):
            near.append(bare)
            comments.add(row.line)
        else:
            remarks |= any(map(str.isalpha, "".join(bare.cells)))
    return near, comments


def _is_prose(row: Row, shape: _Shape, above_remarks: bool) -> bool:
    """Whether a comment has as many words as the table has columns merely by chance."""
    anchor = row.cell(shape.columns[0])
    if shape.names_anchor(row) or names.hints_at_time(anchor) or _UNIT.fullmatch(anchor):
        return False
    return (above_remarks and shape.dated) or any(map(_PROSE.fullmatch, row.cells))


def _merit(
    row: Row, near: list[Row], shape: _Shape, width: int, comments: set[int]
) -> tuple[bool, ...]:
    """What tells the names from a title above them or the units below, the surest sign first."""
    units = sum(bool(_UNIT.fullmatch(row.cell(i))) for i in shape.measured)
    no_units = 2 * units <= len(shape.measured)
    # "Datum" is German for date, but above a line of prose it is the gauge's zero level.
    adjoins_data = all(any(below.cells[1:]) for below in near[: near.index(row)])
    title = row.cell(shape.columns[0])
    dated = _names_time(row, names.DATE - names.VAGUE) or names.key(title) in names.DATE
    dated |= row is near[0] and len(title) > 2 and names.hints_at_time(title)
    return (
        sum(map(bool, row.cells)) <= width + 1,  # no wider than the data
        dated and adjoins_data,
        no_units and adjoins_data,
        dated,
        no_units,
        _names_time(row, names.YEAR),
        row.line not in comments,
        len(set(row.cells)) == len(row.cells),  # no name twice
        len(row.cells) >= width,
        # Where two rows both start with "Date", the lower has the units.
        all(map(shape.names_anchor, near[:2])) and row is near[:2][-1],
    )


def _is_note(row: Row, heading: list[Row], width: int) -> bool:
    """Whether a row is in a list of facts, such as "station,id,7" and "station,name,Elk"."""
    alike = [other for other in heading if other.cells[0] == row.cells[0] != "" and other.cell(2)]
    listed = len(alike) > 2 or (len(alike) == 2 and any(is_value(o.cell(2)) for o in alike))
    return listed or (len(row.cells) == width + 1 and is_date(row.cells[-1]))


def _body(
    rows: list[Row], shape: _Shape, header: list[Row], notes: list[str] | None
) -> tuple[list[Row], list[Row]]:
    """The rows of data, and those that follow them. With ``notes``, a line of text ends them."""
    repeats = [row.cells for row in header]
    rows = [row for row in rows if not _is_comment(row) and row.cells not in repeats]

    def closes(row: Row) -> bool:
        if len(row.cells) == 1 < len(shape.columns) or _is_summary(row):
            return False
        # A total may have its label in a column of text, or none at all.
        keys = (other.cell(shape.columns[0]) for other in rows[:-1])
        unlabelled = not row.cell(shape.columns[0]) and not any(map(is_missing, keys))
        return shape.fits(row) and not (unlabelled and _counts_years(rows, shape))

    end = next((i + 1 for i in reversed(range(len(rows))) if closes(rows[i])), len(rows))
    for i, row in enumerate(rows[:end]):
        anchor = row.cell(shape.columns[0])
        if not _DIGIT.search(anchor) and not is_missing(anchor) and not shape.values(row):
            if notes is None or not i:
                raise ValueError(
                    f"Line {row.line} has text in the middle of the table: {_shown(row)}. Delete "
                    "the line. If there are several tables, choose one by the line of its names, "
                    f"as in header_line={header[0].line if header else row.line}."
                )
            notes.append(
                f"The table ends at line {row.line}, {_shown(row)}. The rest was left out."
            )
            rows, end = rows[:i], i
            break
    return rows[:end], rows[end:]


def _counts_years(rows: list[Row], shape: _Shape) -> bool:
    years = [year for row in rows[:20] if (year := as_year(row.cell(shape.columns[0])))]
    return 2 * sum(abs(a - b) == 1 for a, b in pairwise(years)) >= len(rows[:20])


def _is_summary(row: Row) -> bool:
    return _SUMMARY.match(next(filter(None, row.cells))) is not None


def _shown(row: Row) -> str:
    return repr(" | ".join(filter(None, row.cells))[:60])


def _left_out(rows: list[Row], shape: _Shape, nearest: int) -> list[str]:
    """What to say of the rows outside the table. The ``nearest`` may be data with a slip in it."""
    notes = []
    for i, row in enumerate(rows):
        anchor = row.cell(shape.columns[0])
        if _is_comment(row) or _is_summary(row):
            continue
        others = sum(is_value(row.cell(column)) for column in shape.columns[1:])
        alone = len(shape.columns) == 1 and re.fullmatch(r"\W?\d\S*( \S+)?", anchor)
        like_data = alone or (others and re.search(r"\d", anchor) and len(anchor) < 30)
        if like_data and i == nearest:
            raise ValueError(
                f"Line {row.line} looks like data, but {anchor!r} is not like the rest of its "
                "column. Correct or delete the line, or pass header_line= if it is part of the "
                "heading."
            )
        filled = others and others >= (len(shape.columns) - 1) / 2 and not anchor.endswith(":")
        if like_data or filled or is_number(anchor):
            title = f", under {_shown(rows[i - 1])}" if i and len(rows[i - 1].cells) == 1 else ""
            notes.append(
                f"Line {row.line} was left out, as it is not like the rows of data: "
                f"{_shown(row)}{title}."
            )
    return notes[:5] + [f"So were {len(notes) - 5:,} more lines."] * (len(notes) > 5)


def _labels(header: list[Row], body: list[Row]) -> list[str]:
    if not header:
        return [""] * max(len(row.cells) for row in body)
    if len(header) == 1:
        labels = header[0].cells
        # R names every column but the first, in which it numbers the rows.
        if all(
            len(row.cells) == len(labels) + 1 and row.cells[0] == str(i) and row.cells[-1]
            for i, row in enumerate(body, start=1)
        ):
            return ["", *labels]
        # Spaces part a date from its time, although the two have one name.
        first = body[0].cells
        if len(first) == len(labels) + 1 and is_date(first[0]) and is_time(first[1]):
            return [labels[0], "", *labels[1:]]
        return ["" if label.startswith("Unnamed: ") else label for label in labels]
    *levels, last = header
    varying = [row for row in levels if len(set(row.cells[1:])) > 1] or levels[:1]
    joined = zip(*(row.cells[1:] for row in varying), strict=False)
    return [last.cells[0], *map(" ".join, joined)]


def _check_widths(
    raw: RawTable, body: list[Row], labels: list[str], shape: _Shape, header: list[Row]
) -> list[str]:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    if raw.is_workbook:
        return []
    # A delimiter at the end of every line must not hide one too many within a line.
    first = header[0].cells if len(header) == 1 else labels if header else body[0].cells
    spare = len(first) - max(i + 1 for i, cell in enumerate(first) if cell)
    width = (len(labels) if header else len(first)) - (spare if header else 0)
    for row in body:
        if len(row.cells) <= width:
            continue
        # Where spaces part the cells, or none has a name, words at the end of a line are a remark.
        words = header and raw.delimiter not in (" ", None) and any(row.cells[width + spare :])
        if words or any(map(is_value, row.cells[width:])):
            above = f"the header on line {header[0].line}" if header else f"line {body[0].line}"
            raise ValueError(
                f"Line {row.line} has more cells than {above}: {_shown(row)}. Put quotation marks "
                "round any value that holds the delimiter, name every column, or pass delimiter= "
                "or header_line=."
            )
    needed = width if raw.delimiter == " " else shape.columns[-1] + 1
    short = [row for row in body if 1 < len(row.cells) < needed]
    if not short:
        return []
    if raw.delimiter == " ":
        raise ValueError(
            f"Line {short[0].line} has fewer cells than there are columns, and spaces do not show "
            "which is missing. Write NA for a missing value, and put no space within a name."
        )
    if short[-1] is raw.rows[-1] and raw.ends_in_mid_line:
        raise ValueError(
            f"It stops in the middle of line {short[-1].line}, so it may have been cut short. "
            "Download it again, or delete that line."
        )
    return [
        f"Line {short[0].line} has fewer cells than there are columns "
        f"(such lines: {len(short):,}). The last columns were taken to be missing."
    ]
