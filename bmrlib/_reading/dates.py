"""Columns of text as dates or years.

The order of day, month and year is settled once for a whole column, and never cell by cell."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmrlib._core.arguments import Array
from bmrlib._series.names import plain_letters

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # It may be juin or juillet.
}
_TIME = re.compile(
    r"(?:^|(?<=\d)t|,? )(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>z|[a-z]{2,4})? ?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_WEEKDAY = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |^(?:mo|di|mi|do|fr|sa|so)\.?,? "
)
_THREE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_NAMED = re.compile(r"(?:(\d{1,4})[-/., ]*)?([a-z]{3,10})[-/., ]*(\d{1,4})(?:[-/., ]+(\d{1,4}))?")
_SEASON = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?)?")
_BARE_HOUR = re.compile(r"(\d{4}-\d\d-\d\d)[ t](\d\d)(\d\d)?")
_PARTIAL = re.compile(r"(\d{4})(?:[-/](\d\d|xx|\?\?)(?:[-/](\d\d|xx|\?\?))?)?", re.IGNORECASE)
_EPOCH, _MIDNIGHT = dt.datetime(1970, 1, 1), dt.timedelta()
_ORDERS = ("dmy", "mdy", "ymd")

Fields = tuple[str, str, str]


class Stamp(NamedTuple):
    """A cell's (year, month, day) under each order that it allows, its time, and its offset."""

    readings: dict[str, Fields]
    time: dt.timedelta
    offset: dt.timedelta | None


class Spelling(NamedTuple):
    """What the user said about the dates."""

    dayfirst: bool | None
    date_format: str | None


class Times(NamedTuple):
    """Times as written, or years as whole numbers, and any offsets from UTC."""

    local: np.ndarray
    offsets: np.ndarray | None = None

    @property
    def are_days(self) -> bool:
        return self.local.dtype.kind == "M" and (self.local == self.local.astype("M8[D]")).all()

    def at(self, clock: Sequence[str], lines: Sequence[int]) -> "Times":
        """These days at the given times of day."""
        stamps = {cell: _stamp(f"2000-01-01 {cell}") for cell in dict.fromkeys(clock)}
        if unread := [cell for cell in stamps if stamps[cell] is None]:
            raise _not_a_date(clock, lines, clock.index(unread[0]), "time")
        return _times(self.local, [stamp for cell in clock if (stamp := stamps[cell])])

    def exact(self) -> pd.Index:
        """The years, or the times, in UTC if they have offsets."""
        if self.local.dtype.kind != "M":
            return pd.Index(self.local, name="year")
        if self.offsets is None:
            return pd.DatetimeIndex(self.local, name="date")
        return pd.DatetimeIndex(self.local - self.offsets, name="date", tz="UTC")

    def labels(self, series: Sequence[np.ndarray]) -> pd.Index:
        """Calendar dates if each set of rows in ``series`` has one time a day, or else times."""
        exact = self.exact()
        if self.local.dtype.kind != "M" or (self.are_days and self.offsets is None):
            return exact
        days = Times(self.local.astype("M8[D]").astype("M8[us]")).exact()
        return days if all(days[r].nunique() == exact[r].nunique() for r in series) else exact


@lru_cache(maxsize=4096)
def is_date(cell: str) -> bool:
    """Whether a cell is spelt like a date. Bare numbers, such as years, are not."""
    if not 4 < len(cell) < 60 or cell.lstrip("-").replace(".", "", 1).isdigit():
        return False
    timed = len(cell) > 10 and COMPACT.fullmatch(cell)
    return bool(timed or _stamp(cell) or (len(cell) == 10 and _PARTIAL.fullmatch(cell)))


def is_time(cell: str) -> bool:
    """Whether a cell is a time of day alone."""
    return _TIME.match(cell.lower()) is not None


def as_year(cell: str) -> int | None:
    """The year in a cell such as 1918, 1918.0 or 1,918."""
    match = re.fullmatch(r"([12])[,.' ]?(\d{3})(?:[.,]0+)?", cell)
    return int(match[1] + match[2]) if match else None


def full_year(cell: str) -> str:
    """A cell that holds a year, in four digits. One of two is put in the last hundred years."""
    if len(cell) == 2 and cell.isdecimal():
        return ("20" if 2000 + int(cell) <= dt.date.today().year + 1 else "19") + cell
    return cell if cell.isdecimal() else str(as_year(cell) or cell)


def is_short_count(cell: str) -> bool:
    """Whether a cell may number the years of a record from 1."""
    return len(cell) < 4 and cell.isdecimal()


def _stamp(cell: str) -> Stamp | None:
    if _THREE.fullmatch(cell):  # Most dates are spelt so, and this path is quick.
        return Stamp(readings, _MIDNIGHT, None) if (readings := _readings(cell)) else None
    text = plain_letters(cell)
    if ":" not in text and (bare := _BARE_HOUR.fullmatch(text)):
        text = f"{bare[1]} {bare[2]}:{bare[3] or '00'}"
    time, offset = _MIDNIGHT, None
    if ":" in text and (clock := _TIME.search(text)):
        hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
        if hour > 24 or minute > 59 or second > 60:
            return None
        if clock["half"]:
            hour = hour % 12 + 12 * clock["half"].startswith("p")
        seconds = second + float(f"0.{clock['part'] or 0}")
        text = text[: clock.start()]
        time = dt.timedelta(hours=hour, minutes=minute, seconds=seconds)
        if clock["sign"] or clock["zone"] in ("z", "utc", "gmt"):
            minutes = 60 * int(clock["hours"] or 0) + int(clock["minutes"] or 0)
            offset = dt.timedelta(minutes=-minutes if clock["sign"] == "-" else minutes)
        if len(text) == 8 and text.isdigit():
            text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    readings = _readings(_WEEKDAY.sub("", text))
    return Stamp(readings, time, offset) if readings else None


@lru_cache(maxsize=64)  # A small cache will do, since the rows of one day are together.
def _readings(text: str) -> dict[str, Fields]:
    if not text.isascii():
        text = re.sub(r"(\d+)[年년] ?(\d+)[月월] ?(\d+)[日일]", r"\1-\2-\3", text)
    if match := _THREE.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) == 4:
            return dict.fromkeys(_ORDERS, (a, b, c)) if len(c) < 3 else {}
        if len(a) > 2 or len(c) not in (2, 4):
            return {}
        readings = {"dmy": (c, b, a), "mdy": (c, a, b)}
        return readings | ({"ymd": (a, b, c)} if len(a) == len(c) == 2 else {})
    if match := _NAMED.fullmatch(re.sub(r"(?<=\d)(st|nd|rd|th|er)\b| (de|of)\b", "", text)):
        return _with_month_name(*match.groups())
    if match := re.fullmatch(r"(\d{4})(?:[-/]|-?m)(\d\d?)|(\d{4})[-/–]\d{4}", text):
        return dict.fromkeys(_ORDERS, (match[1] or match[3], match[2] or "0", "1"))
    if match := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return dict.fromkeys(_ORDERS, (match[2], match[1], "1"))
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])|q([1-4])[- ](\d{4})", text):
        month = 3 * int(match[2] or match[3]) - 2
        return dict.fromkeys(_ORDERS, (match[1] or match[4], str(month), "1"))
    return {}


def _with_month_name(before: str | None, name: str, a: str, b: str | None) -> dict[str, Fields]:
    if name not in _MONTHS or (before and b):
        return {}
    month = str(_MONTHS[name])
    if before is None and b is None:
        # Jan-19 may be a month of 2019 or a day of January, so it gets day 0 and is refused.
        return dict.fromkeys(_ORDERS, (a, month, "1" if len(a) == 4 else "0"))
    first, last = (before, a) if before else (a, b or "")
    if len(first) == 4:
        return dict.fromkeys(_ORDERS, (first, month, last))
    readings = dict.fromkeys(_ORDERS, (last, month, first))
    if before and len(first) == len(last) == 2:
        readings["ymd"] = (first, month, last)
    return readings


def parse_dates(
    cells: Sequence[str], lines: Sequence[int], spelling: Spelling, notes: list[str]
) -> Times:
    """The years or times in a column."""
    if spelling.date_format is not None:
        return _formatted(cells, lines, spelling.date_format)
    if all(map(is_short_count, cells)):
        return Times(np.array([int(cell) for cell in cells]))
    if not is_date(cells[len(cells) // 2]) or COMPACT.fullmatch(cells[0]):
        cells = as_dates(cells, named=True) or cells
    years = [as_year(cell) if len(cell) < 10 else None for cell in cells]
    if 2 * years.count(None) < len(years):
        if None in years:
            raise _not_a_date(cells, lines, years.index(None), "year")
        return Times(np.array(years))
    seasons = map(_SEASON.fullmatch, cells)
    if all(s and (int(s[1]) + 1) % 100 == int(s[2]) % 100 for s in seasons):
        return Times(np.array([int(cell[:4]) for cell in cells]))
    if len(set(map(len, cells))) == 1 and all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):  # The general path below names the line at fault.
            return Times(np.array(cells, dtype="M8[us]"))
    stamps = []
    for i, cell in enumerate(_completed(cells, lines, notes)):
        if (stamp := _stamp(cell)) is None:
            raise _not_a_date(cells, lines, i, "date")
        stamps.append(stamp)
    days = _days(stamps, cells, lines, spelling.dayfirst)
    _refuse_half_converted(days, cells, lines)
    return _times(_spans([day - _EPOCH for day in days]) + np.datetime64(_EPOCH), stamps)


def _completed(cells: Sequence[str], lines: Sequence[int], notes: list[str]) -> list[str]:
    """The cells with any unknown month or day made the first."""
    result = list(cells)
    size = 2 if all(len(cell) < 8 for cell in cells) else 3
    for i, match in enumerate(map(_PARTIAL.fullmatch, cells)):
        if match:
            known = list(takewhile(lambda part: part.strip("0xX?"), match.groups("")))
            if 0 < len(known) < size:
                result[i] = "-".join([*known, "01", "01"][:3])
        elif "00" in cells[i][:5] and len(cells[i]) < 12:
            result[i] = re.sub(r"\b00(?=[-/.].*\d{4}$)", "01", cells[i])
    if partial := [i for i, cell in enumerate(cells) if cell != result[i]]:
        notes.append(
            f"Partial dates, with an unknown day or month: {len(partial):,}, such as "
            f"{cells[partial[0]]!r} on line {lines[partial[0]]}. Each was put on the first day of "
            "its month or year, so check that it falls in the right block."
        )
    return result


def _times(days: np.ndarray, stamps: Sequence[Stamp]) -> Times:
    times = [stamp.time for stamp in stamps]
    local = days + _spans(times) if any(times) else days
    offsets = [stamp.offset for stamp in stamps]
    # No place has eight offsets from UTC. So many come from spans, such as 10:00-11:00.
    if not 0 < len(set(offsets) - {None}) < 8:
        return Times(local)
    if None in offsets and len(np.unique(days)) < len(np.unique(local)):
        raise ValueError("Only some of the times have a UTC offset. Give one to all or to none.")
    return Times(local, _spans([offset or dt.timedelta() for offset in offsets]))


def _spans(spans: list[dt.timedelta]) -> np.ndarray:
    # NumPy is slow to convert the objects themselves.
    return np.array([span // dt.timedelta.resolution for span in spans], dtype="m8[us]")


def _not_a_date(cells: Sequence[str], lines: Sequence[int], i: int, kind: str) -> ValueError:
    remedy = "Correct it, give the spelling as in date_format='%d/%m/%Y'"
    counts = [cell.replace(",", ".") for cell in cells]
    if kind != "time" and all(_COUNT.fullmatch(c) and 0 <= float(c) < 100_000 for c in counts):
        (day,) = from_spreadsheet(np.array([float(counts[i])]))
        remedy = (
            f"If it is a spreadsheet's count of days, it means {day[:10]}: pass "
            "date_format='excel'. R and Stata count from other days. Otherwise give the spelling "
            "in date_format="
        )
    return ValueError(
        f"Line {lines[i]} has {cells[i][:40]!r} where a {kind} should be. {remedy}, or pass "
        "date_column=False to read no dates."
    )


def _formatted(cells: Sequence[str], lines: Sequence[int], date_format: str) -> Times:
    times = []
    for cell, line in zip(cells, lines, strict=True):
        try:
            if date_format == "excel":
                (text,) = from_spreadsheet(np.array([float(cell.replace(",", "."))]))
                times.append(dt.datetime.fromisoformat(text))
            else:
                times.append(dt.datetime.strptime(cell, date_format))
        except (ValueError, OverflowError, TypeError, re.error):
            raise ValueError(
                f"Line {line} has {cell[:40]!r}, which does not match date_format={date_format!r}. "
                "Correct one or the other."
            ) from None
    local = np.array([time.replace(tzinfo=None) for time in times], dtype="M8[us]")
    return _times(local, [Stamp({}, dt.timedelta(), time.utcoffset()) for time in times])


def _day(fields: Fields | None) -> dt.datetime | None:
    if fields is None or len(fields[0]) not in (2, 4):
        return None
    year, month, day = fields
    try:
        return dt.datetime(int(year if len(year) == 4 else full_year(year)), int(month), int(day))
    except ValueError:
        return None


def _in_order(days: list[dt.datetime]) -> bool:
    return all(a <= b for a, b in pairwise(days)) or all(a >= b for a, b in pairwise(days))


def _days(
    stamps: list[Stamp], cells: Sequence[str], lines: Sequence[int], dayfirst: bool | None
) -> list[dt.datetime]:
    """The days under the one order of day, month and year that suits every row."""
    orders = list(_ORDERS) if dayfirst is None else ["dmy" if dayfirst else "mdy"]
    if all(len(set(stamp.readings.values())) == 1 for stamp in stamps):
        orders = orders[:1]
    elif dayfirst is None and not any("ymd" in stamp.readings for stamp in stamps):
        orders = orders[:2]
    tried = {order: [_day(stamp.readings.get(order)) for stamp in stamps] for order in orders}
    valid = {order: [day for day in days if day] for order, days in tried.items() if all(days)}
    if not valid:
        raise _no_order(tried, cells, lines, dayfirst)
    # 25/02/19 may start with the year. The wrong reading would scramble the rows.
    if "ymd" in valid and len(valid) > 1:
        sorted_orders = {order for order, days in valid.items() if _in_order(days)}
        if sorted_orders == {"ymd"}:
            valid = {"ymd": valid["ymd"]}
        elif sorted_orders and "ymd" not in sorted_orders:
            del valid["ymd"]
    # Where dates are written with points, the day comes before the month.
    if "dmy" in valid and all(map(re.compile(r"\d+\.").match, cells)):
        valid.pop("mdy", None)
    (order, days), *others = valid.items()
    for other, rival in others:
        if rival != days:
            i = next(i for i in range(len(days)) if days[i] != rival[i])
            options = {"dmy": "dayfirst=True", "mdy": "dayfirst=False", "ymd": "date_format="}
            parts = "Day and month" if other == "mdy" else "Day and year"
            raise ValueError(
                f"{parts} cannot be told apart: {cells[i]!r} on line {lines[i]} may be "
                f"{days[i].day} {days[i]:%B %Y} or {rival[i].day} {rival[i]:%B %Y}. Pass "
                f"{options[order]} for the first or {options[other]} for the second."
            )
    short = any(len(stamp.readings[order][0]) == 2 for stamp in stamps)
    if short and any(abs(a.year - b.year) > 50 for a, b in pairwise(days)):
        raise ValueError(
            f"The years have two digits, as in {cells[0]!r} on line {lines[0]}, and their "
            "centuries cannot be told. Save the dates with four-digit years."
        )
    return days


def _refuse_half_converted(
    days: list[dt.datetime], cells: Sequence[str], lines: Sequence[int]
) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest."""
    converted = [cell[:4].isdigit() for cell in cells]
    early = [day.day <= 12 for day in days]
    if converted == early and len(set(converted)) == 2 and not _in_order(days):
        i, j = converted.index(True), converted.index(False)
        raise ValueError(
            f"Some dates are like {cells[i][:10]!r} (line {lines[i]}) and others like "
            f"{cells[j]!r} (line {lines[j]}), so a spreadsheet has probably swapped day and month "
            "in the first kind. Read the original file, before a spreadsheet has saved it."
        )


def _no_order(
    tried: dict[str, list[dt.datetime | None]],
    cells: Sequence[str],
    lines: Sequence[int],
    dayfirst: bool | None,
) -> ValueError:
    for i, days in enumerate(zip(*tried.values(), strict=True)):
        if not any(days):
            if dayfirst is None:
                return _not_a_date(cells, lines, i, "date")
            return ValueError(
                f"Line {lines[i]} has {cells[i]!r}, which is not a date with dayfirst={dayfirst}. "
                "Correct it, or leave out that option."
            )
    i, j = tried["dmy"].index(None), tried["mdy"].index(None)
    return ValueError(
        f"The dates are in different orders: {cells[i]!r} on line {lines[i]} cannot have the day "
        f"first, and {cells[j]!r} on line {lines[j]} cannot have the month first. Write them all "
        "as year-month-day."
    )


# Dates kept as bare numbers: 2021062913, Unix time, a spreadsheet's days, or 1990.0417.

COMPACT = re.compile(
    r"(1[6-9]\d\d|2[0-2]\d\d)(0\d|1[0-2])"
    r"(?:([0-2]\d|3[01])(?:[ T_:-]?([01]\d|2[0-4])(?::?([0-5]\d))?(?::?([0-5]\d))?)?)?(Z?)"
)
_COUNT = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d\d?)?")
# YYMMDDHHMM, and DDMMYYYYHH or MMDDYYYYHH. They are as long as Unix times, and need date_format.
_OTHER_ORDERS = re.compile(
    r"\d?\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d|[0-3]?\d[0-3]\d(19|20)\d\d[0-2]\d"
)


def as_dates(cells: Sequence[str], named: bool) -> list[str] | None:
    """The cells spelt as ISO dates, if they are dates kept as numbers.

    Unless the column is ``named`` as one of dates, its values must leave no doubt.
    """
    if not named and len(set(cells)) < 3:
        return None
    cells = [digits(cell) for cell in cells]
    # A number that reads as a calendar date is one, and is never taken for Unix time.
    parts = [match.groups("") if match else () for match in map(COMPACT.fullmatch, cells)]
    if sum(named or "00" not in each[1:3] for each in parts if each) >= 0.75 * len(cells):
        return _from_compact(cells, parts)
    if not all(map(_COUNT.fullmatch, cells)):
        return None
    counts = np.array(cells, dtype=float)
    steps = np.diff(counts)
    ordered = len(cells) > 2 and max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9
    # R and Stata count days too, from later origins, but will not reach 30,000 for many years.
    if named and 30_000 < counts.max() < 60_000:
        return from_spreadsheet(counts)
    if 1500 < counts.min() <= counts.max() < 2300 and (counts % 1).any():
        return _from_decimal_years(counts, named) if ordered else None
    if all(map(_OTHER_ORDERS.fullmatch, cells)):
        return None
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds, gaps = counts / per_second, np.abs(steps / per_second).round(3)
        regular = ordered and np.mean((gaps % 60 == 0) | (gaps == np.median(gaps))) > 0.9
        recent = seconds.max() > 5e8 and (seconds.min() > 3e7 or regular)
        early = named and regular and np.abs(seconds).max() > 1e8 and not (gaps % 60).any()
        if np.abs(seconds).max() < 4.2e9 and (early or (recent and (named or regular))):
            return [f"{time}Z" for time in (counts / per_second * 1e6).round().astype("M8[us]")]
    return None


def digits(cell: str) -> str:
    """A whole number that a spreadsheet has grouped or given an exponent, as plain digits."""
    if cell.isdigit():
        return cell
    if re.fullmatch(r"\d{1,3}([,. ])\d{3}(\1\d{3})+|\d{3}[, ]\d{3}", cell):
        return re.sub(r"\D", "", cell)
    if _COUNT.fullmatch(cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return cell


def from_spreadsheet(days: Array) -> list[str]:
    """A spreadsheet's counts of days, spelt as ISO dates."""
    return (
        (np.datetime64("1899-12-30") + (86400 * days).round().astype("m8[s]")).astype(str).tolist()
    )


def hours_from_zero(hours: Sequence[str | int]) -> int:
    """What to take from hours that run from 1 to 24, so that each stays in its own day."""
    present = {int(hour) for hour in set(hours)}
    return int(24 in present and 0 not in present)


def _from_compact(cells: Sequence[str], parts: list[tuple[str, ...]]) -> list[str]:
    clocks = {each[3:5] for each in parts if each}
    hourly = all(hour and not minute.strip("0") for hour, minute in clocks)
    shift = hours_from_zero([hour for hour, _ in clocks]) if hourly else 0
    hours = {hour: f"{int(hour) - shift:02}" for hour, _ in clocks if hour}

    def spelt(year: str, month: str, day: str, hour: str, minute: str, second: str, z: str) -> str:
        if hour:
            return f"{year}-{month}-{day} {hours[hour]}:{minute or '00'}:{second or '00'}{z}"
        return f"{year}-{month}-{day}" if day else f"{year}-{month}"

    return [spelt(*each) if each else cell for cell, each in zip(cells, parts, strict=True)]


def _from_decimal_years(years: Array, named: bool) -> list[str] | None:
    per_year = 1 / np.median(np.abs(np.diff(years)))
    start = (years // 1 - 1970).astype("M8[Y]")
    if round(per_year) == 12:
        # A month may be marked by its start, rounded down, or by its middle.
        return (start + (years % 1 * 12 + 0.15).astype("m8[M]")).astype(str).tolist()
    if per_year == 1:
        return start.astype(str).tolist()
    length = ((start + 1).astype("M8[D]") - start).astype(int)
    days = start + (years % 1 * length + 0.05).astype("m8[D]")
    return days.astype(str).tolist() if named or 330 < per_year < 400 else None
