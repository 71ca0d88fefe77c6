"""Columns of text as floats: decimal marks, grouping, currencies and missing values."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bmrlib._core.arguments import Array
from bmrlib._series.names import listing

_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "\\n"),
    *("missing", "no data", "nd", "n/d", "n.d.", "k.a.", "n.v.", "#n/a n/a", "#na", "#nv", "#n/d"),
    *("#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#null!", "#name?", "#wert!", "(null)"),
    *("mq", "miss", "s/d", "no record", "gap", "lücke", "luecke", "lacune"),
}
_PLACEHOLDER = re.compile(r"[-–—−.…?:*_/]+")
FOOTNOTES = "*#†‡"

_CURRENCY = (
    r"(?:[A-Z]{0,3}[$£¥€₹₩₽₺₪฿₿¢￥円元]|USD|EUR|GBP|GBp|GBX|CHF|JPY|CNY|CAD|AUD|NZD|HKD|SGD|INR|BRL"
    r"|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|RUB|KRW|TRY|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?)"
)
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−–])? ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+−–(])?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’ ]*[0-9])?\.?)(?:[eE](?P<power>[-+]?[0-9]{1,3}))?"
    rf" ?(?P<unit>[%KMB])?(?P<minus>-)? ?(?P<after>{_CURRENCY})?(?P<close>\))?"
)
_PLAIN = re.compile(r"-?(?:[0-9]+|(?:0|[0-9]{4,})\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))")
FLAGGED = re.compile(r"(?P<number>.*[0-9])(?P<flag> ?[A-Z]|[a-z])")
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_POWERS = {"%": -2, "K": 3, "M": 6, "B": 9}


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    # Groups have three digits, or two before the last in India.
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{group}'’ ])(?:\d{{3}}(?P=g))*\d{{3}}"
    indian = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"(?:\d*|{grouped}|{indian})(?:[{decimal}]\d*)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


class Reading(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma. None if it cannot be."""

    point: float | None
    comma: float | None
    currency: str = ""
    unit: str = ""


@lru_cache(maxsize=4096)
def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds one of the usual marks for a missing value."""
    return cell.lower() in _MISSING or cell in ("M", "MM") or bool(_PLACEHOLDER.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether a cell is a number under some decimal mark."""
    return _read(cell) is not None


@lru_cache(maxsize=4096)
def _read(cell: str) -> Reading | None:
    if _PLAIN.fullmatch(cell) or _INFINITE.fullmatch(cell):
        return Reading(float(cell), None if "." in cell else float(cell))
    match = _NUMBER.fullmatch(cell) if len(cell) < 60 else None
    if match is None:
        return None
    signs = [match[part] for part in ("open", "sign", "inner", "minus") if match[part]]
    if len(signs) > 1 or (signs == ["("]) != bool(match["close"]):
        return None
    sign = "" if signs in ([], ["+"]) else "-"
    power = int(match["power"] or 0) + _POWERS.get(match["unit"], 0)
    point, comma = (
        float(f"{sign}{re.sub(f'[^0-9{mark}]', '', match['digits']).replace(',', '.')}e{power}")
        if spelling.fullmatch(match["digits"])
        else None
        for mark, spelling in _SPELLINGS.items()
    )
    if point is None and comma is None:
        return None
    return Reading(point, comma, match["before"] or match["after"] or "", match["unit"] or "")


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot do without."""
    readings = [reading for reading in map(_read, cells) if reading is not None]
    return {"." for r in readings if r.comma is None} | {"," for r in readings if r.point is None}


def parse_numbers(
    name: str,
    cells: Sequence[str],
    lines: Sequence[int],
    decimal: str | None,
    likely: str | None,
    missing_flags: set[str] | None,
    notes: list[str],
) -> Array:
    """A column as floats. ``likely`` is the decimal mark to use if the column does not show one.

    A number followed by one of the letters ``missing_flags`` is missing, and one with any other
    letter is kept. If ``missing_flags`` is None, such letters are refused.
    """
    readings: dict[str, Reading] = {}

    def place(cell: str) -> str:
        return f"{cell[:40]!r} on line {lines[cells.index(cell)]}"

    # K, M and B are also flags and units, so they count as multiples only where that is usual.
    multiples = re.search(r"vol|cap|turnover|umsatz", name, re.IGNORECASE)
    taken: dict[str, str] = {}
    flagged: dict[str, list[str]] = {}
    for cell, count in Counter(cells).items():
        reading = _read(cell)
        if reading is None:
            if is_missing(cell):
                continue
            if cell.lower() in ("t", "tr", "trace"):
                reading, taken[cell] = Reading(0, 0), "a trace, which counts as 0"
            elif reading := _read(cell.rstrip(FOOTNOTES)):
                taken[cell] = "a number with a footnote's mark"
            elif count > 1 and cell.isalpha() and len(cell) <= 3:  # a flag such as Ice
                taken[cell] = "a mark for a missing value"
                continue
        if reading is None or (reading.unit.isalpha() and not multiples):
            parts = FLAGGED.fullmatch(cell)
            if parts is None or (reading := _read(parts["number"])) is None:
                raise ValueError(
                    f"Column {name!r} has {place(cell)}, which is not a number. Correct it, or "
                    f"pass missing=[{cell[:40]!r}] if it marks a missing value."
                )
            if (flag := parts["flag"].strip()) in (missing_flags or ()):
                continue
            flagged.setdefault(flag, []).append(cell)
        readings[cell] = reading
    if flagged:
        letters, first = sorted(flagged), next(iter(flagged.values()))[0]
        said = f"{place(first)}, a number with a letter after it. Such letters: {listing(letters)}"
        if missing_flags is None:
            # Agencies commonly use these three for a value that is bad or missing.
            bad = [letter for letter in letters if letter in "MNX"] or letters
            raise ValueError(
                f"Column {name!r} has {said}. If they are quality flags, pass those that mark a "
                f"bad or missing value, as in missing={bad}, or missing=[] if none does. Numbers "
                "with other flags are kept. If they are units or slips, correct them."
            )
        notes.append(
            f"Column {name!r} has {said}. The numbers were kept. Add a letter to missing= if it "
            "marks a bad value."
        )
    for kind in dict.fromkeys(taken.values()):
        alike = [cell for cell in taken if taken[cell] == kind]
        more = f" So were {listing(alike[1:])}." if alike[1:] else ""
        notes.append(f"In column {name!r}, {place(alike[0])} was taken as {kind}.{more}")
    currencies = {r.currency: cell for cell, r in readings.items() if r.currency}
    percents = {r.unit == "%": cell for cell, r in readings.items() if r.point or r.comma}
    for kinds in (currencies, percents):
        if len(kinds) > 1:
            first, second, *_ = map(place, kinds.values())
            raise ValueError(f"Column {name!r} mixes units: {first} and {second}. Use one unit.")

    needs_point = next((cell for cell, r in readings.items() if r.comma is None), None)
    needs_comma = next((cell for cell, r in readings.items() if r.point is None), None)
    if needs_point and needs_comma:
        raise ValueError(
            f"Column {name!r} mixes decimal marks: {place(needs_point)} and {place(needs_comma)}. "
            "Use one of them throughout."
        )
    if against := {".": needs_comma, ",": needs_point, None: None}[decimal]:
        raise ValueError(
            f"Column {name!r} has {place(against)}, which is not a number with "
            f"decimal={decimal!r}. Change or leave out that option."
        )
    mark = decimal or ("." if needs_point else "," if needs_comma else likely)
    if mark is None:
        for cell, reading in readings.items():
            if reading.point != reading.comma:
                raise ValueError(
                    f"Column {name!r} has {place(cell)}, which may mean {reading.point:.12g} or "
                    f"{reading.comma:.12g}. Pass decimal='.' for the first or decimal=',' for the "
                    "second."
                )
    values = {cell: r.comma if mark == "," else r.point for cell, r in readings.items()}
    return np.array([values.get(cell, np.nan) for cell in cells], dtype=float)
