"""What the name of a column says about it, whatever its case, spacing and accents."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from functools import lru_cache

import numpy as np

DATE = {
    *("date", "dates", "datetime", "timestamp", "time", "observationdate", "tradedate", "period"),
    *("datum", "fecha", "data", "dato", "дата", "日期", "日付", "yyyymmdd"),
}
# These may also head a count or a measurement.
VAGUE = {"time", "data", "period"}
CALENDAR_YEAR = {
    *("year", "years", "yr", "yyyy", "yy", "aaaa", "jjjj", "calendaryear"),
    *("jahr", "annee", "an", "ano", "anno", "jaar", "ar", "vuosi", "rok", "год", "年"),
}
YEAR = CALENDAR_YEAR | {"wateryear", "wy", "hydrologicalyear", "season"}
MONTH = {
    *("month", "mnth", "mth", "mon", "mo", "mm", "mn", "m", "monat", "mois", "mes", "mese"),
    *("maand", "manad", "maned", "kk", "kuukausi", "miesiac", "mesic", "месяц", "月"),
}
DAY = {
    *("day", "dayofmonth", "dy", "da", "dd", "d", "tag", "tt", "jour", "jj", "dia", "giorno"),
    *("dag", "pv", "paiva", "dzien", "den", "день", "日"),
}
DAY_OF_YEAR = {"doy", "yday", "dayofyear", "jday", "julianday", "julian", "jul", "ddd"}
MINUTE = {"minute", "minutes", "minuto", "min", "mm", "mn", "mi", "分"}
SECOND = {"second", "seconds", "sec", "ss"}
_CLOCK = {
    *("time", "hour", "hr", "hh", "h", "hhmm", "hrmn", "hhmn", "hhmmss", "stunde", "zeit"),
    *("uhrzeit", "heure", "hora", "ora", "uur", "tijd", "tid", "klo", "godzina", "час", "時"),
}
_QUALIFIERS = {"utc", "gmt", "lst", "local", "standard", "ending", "obs", "nu", "no", "num"}
_STATIONS = {
    *("station", "stations", "stn", "sta", "staid", "site", "gauge", "gage", "buoy", "well"),
    *("river", "basin", "catchment", "city", "poste", "estacion", "estacao", "stazione", "pegel"),
    *("messstelle", "ticker", "symbol", "permno", "wban", "wmo", "icao"),
}
_FLAGS = {"cd", "code", "codes", "flag", "flags", "qc", "quality", "qualifier", "qualifiers"}
_IDENTIFIERS = r"id|no|nr|num|numer|number|nummer|code|name|abbr|ref"

# In order of preference.
_CLOSES = (
    {
        *("close", "closelast", "closing", "closingprice", "closeprice", "schlusskurs", "schluss"),
        *("cloture", "cierre", "chiusura", "fechamento", "slot", "slotkoers", "zamkniecie"),
        *("收盘", "收盘价", "終値", "종가"),
    },
    {"adjclose", "adjustedclose"},
    {"last", "lastprice", "pxlast", "settle", "zuletzt", "dernier", "ultimo"},
    {"price", "kurs", "preis", "prix", "cours", "precio", "prezzo", "preco", "koers", "цена"},
)
_NOT_CLOSES = {"open", "high", "low", "volume", "vol", "change", "return", "returns", "dividends"}


def plain_letters(text: str) -> str:
    """``text`` in lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """``name`` without case, accents, spaces, punctuation or a unit in brackets."""
    return "".join(words(_bare(name)))


def _bare(name: str) -> str:
    return re.sub(r"(?<=.)[(\[].*?[)\]]", "", name)


def words(name: str) -> list[str]:
    """The words of ``name``, without case or accents."""
    return re.findall(r"[^\W_]+", plain_letters(name))


def hints_at_time(name: str) -> bool:
    """Whether a name such as "open_time" may be that of a column of dates."""
    return _mentions(name, {*DATE, "dt", "ts", "epoch", "unix"})


def hints_at_flags(name: str) -> bool:
    """Whether a name such as "peak_cd" is that of a column of flags."""
    return _mentions(name, _FLAGS)


def _mentions(name: str, known: set[str]) -> bool:
    return bool({*words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)), key(name)} & known)


def holds_years(name: str, values: np.ndarray) -> bool:
    """Whether whole numbers are years, by a name such as "hydro_year" or by counting up."""
    if values.dtype.kind not in "iuf" or not np.isin(values, np.arange(1500, 2400)).all():
        return False
    steps = np.abs(np.diff(values.astype(float)))
    counts = len(steps) > 3 and np.mean(steps == 1) > 0.8
    return bool(counts) or _mentions(name, YEAR) or key(name).endswith(("year", "yr", "jahr"))


def is_part_of_time(name: str) -> bool:
    """Whether a name is that of a month, an hour or the like."""
    return _mentions(name, MONTH | DAY | MINUTE | _CLOCK | {"week", "quarter", "season"})


@lru_cache(maxsize=4096)
def part(name: str) -> str:
    """The key of a part of a date, such as "hour" for "Hour UTC" or "LOCAL_HOUR"."""
    return "".join(word for word in words(_bare(name)) if word not in _QUALIFIERS)


def is_clock(name: str) -> bool:
    """Whether a name such as "HH" or "Time (UTC)" is that of the time of day."""
    return part(name).removesuffix("ofday") in _CLOCK


def station_columns(names: Sequence[str]) -> list[int]:
    """The columns with a name such as "site_no" or "Station", or failing those "ID" or "Name"."""
    station = f"({_IDENTIFIERS})?({'|'.join(_STATIONS)})|.*({'|'.join(_STATIONS)})({_IDENTIFIERS})"
    for pattern in (station, "id|name|loc|location(id)?|place|series|sensor(id)?"):
        if found := [i for i, name in enumerate(names) if re.fullmatch(pattern, key(name))]:
            return found
    return []


def lists_stations(name: str, groups: np.ndarray) -> bool:
    """Whether a column with a station's name holds stations. "gauge" may also hold its readings.

    ``groups`` numbers the column's distinct values from 0.
    """
    count = groups.max() + 1
    in_runs = np.count_nonzero(np.diff(groups)) == count - 1
    like_labels = in_runs or count <= 5 or re.search(f"({_IDENTIFIERS})$", key(name))
    return bool(like_labels and 1 < count <= len(groups) / 2)


def listing(names: Sequence[str]) -> str:
    """The names as a message lists them."""
    return ", ".join(map(repr, names[:12])) + (", …" if len(names) > 12 else "")


def find(option: str, wanted: object, names: Sequence[str]) -> int:
    """The position of the column that the user named in ``option``."""
    for simplify in (str, words, key):
        found = [i for i, name in enumerate(names) if simplify(name) == simplify(str(wanted))]
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(
                f"{option}={wanted!r} fits several columns: {listing([names[i] for i in found])}. "
                "Give each column its own name, and pass it in full."
            )
    if (place := re.fullmatch(r"column ([1-9]\d*)", str(wanted))) and int(place[1]) <= len(names):
        return int(place[1]) - 1
    near = get_close_matches(str(wanted), names, n=1)
    remedy = f"Did you mean {near[0]!r}?" if near else f"Pass one of them in {option}=."
    raise ValueError(f"It has no column {wanted!r}. Its columns are {listing(names)}. {remedy}")


def is_close(name: str) -> bool:
    """Whether ``name`` is a usual one for closing prices."""
    return any(key(name) in level for level in _CLOSES)


def closing_price(names: dict[int, str]) -> int:
    """The position of the closing prices among the columns of numbers."""
    choices = [[i for i, name in names.items() if key(name) in level] for level in _CLOSES]
    # Names such as "AAPL.Close" and "Close AAPL" rank just below a plain "Close".
    others = {"adj", "adjusted", "prev", "previous", "change", "time"}
    parts = {i: set(words(name)) for i, name in names.items()}
    choices.insert(1, [i for i in names if "close" in parts[i] and not others & parts[i]])
    choices.append([i for i, name in names.items() if key(name) not in _NOT_CLOSES])
    found = next(filter(None, choices), [])
    if len(found) == 1:
        return found[0]
    shown = [names[i] for i in found or names]
    raise ValueError(
        f"It is not clear which column holds the closing prices: {listing(shown)}. Choose one, as "
        f"in column={shown[0]!r}."
    )
