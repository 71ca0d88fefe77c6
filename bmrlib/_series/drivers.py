"""What moves the margins: time, the season, or other columns, as terms of a linear model."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from bmrlib._core.arguments import Array

TIME, SEASON = "time", "season"
SPLIT_YEAR = r"(?<=^\d{4})[/–-](?:\d\d){1,2}$"
UTC_OFFSET = r"(?<=:\d\d)(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)$"


def times(name: str, labels: pd.Index, zone: tzinfo | None = None) -> pd.Index:
    """Row labels as numbers, or as dates on the clock of ``zone``, which by default is theirs."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return (labels.tz_convert(zone) if zone and labels.tz else labels).tz_localize(None)
    if labels.dtype.kind in "iuf":
        if np.isinf(numbers := labels.to_numpy()).any():
            raise ValueError(f"The time is taken from {name}, and must be finite.")
        return pd.Index(numbers)
    text = labels.to_flat_index().astype(str)
    for read in (_as_numbers, _as_dates, _as_split_years):
        with suppress(ValueError):
            if zone and text.str.contains(UTC_OFFSET).all():
                return times(name, pd.to_datetime(text, format="ISO8601", utc=True), zone)
            return read(text)
    raise ValueError(
        f"The time is taken from {name}, but labels such as {text[0]!r} are not all numbers or "
        "all dates like '2030-01-15'. Give years, or dates from pd.to_datetime."
    )


def _as_numbers(text: pd.Index) -> pd.Index:
    return pd.Index(pd.to_numeric(text))


def _as_dates(text: pd.Index) -> pd.Index:
    """Dates in ISO's order, or periods as pandas prints them. A time zone is dropped."""
    if text.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(text, freq="Q").to_timestamp()
    local = text.str.replace(rf"/\d{{4}}-.*|{UTC_OFFSET}", "", regex=True)
    return pd.DatetimeIndex(pd.to_datetime(local, format="ISO8601"))


def _as_split_years(text: pd.Index) -> pd.Index:
    """Winters or water years such as 1990/91, by their first year."""
    return _as_numbers(text.str.replace(SPLIT_YEAR, "", regex=True))


def years(when: Any) -> Array:
    """Dates as years with a fraction. Numbers stay as they are."""
    when = pd.Index(when)
    if not isinstance(when, pd.DatetimeIndex):
        return when.to_numpy(float)
    days = when.day_of_year - 1 + (when - when.normalize()) / pd.Timedelta(days=1)
    return np.asarray(when.year + days / (365 + when.is_leap_year), float)


def harmonics(when: pd.Series) -> int:
    """How many waves a year the record's dates can tell apart, up to two."""
    months = when.dt.month.nunique() if when.dtype.kind == "M" else 0
    return min(months // 3, 2)


def terms(
    names: Sequence[Hashable], rows: pd.DataFrame, record: pd.DataFrame, phases: Array | None = None
) -> pd.DataFrame:
    """A column for each term of the drivers ``names`` in ``rows``, in the user's units.

    ``record`` holds the drivers of the fitted blocks. A season is a sum of sines and cosines of
    the rows' ``phases`` in the year, which by default are those of their times.
    """
    columns: dict[Hashable, Array] = {}
    for name in names:
        if name == SEASON and name not in record:
            if not (waves := harmonics(record[TIME])):
                raise ValueError(
                    "'season' needs rows labelled by dates in at least three months of the year, "
                    "such as monthly or weekly maxima. Annual maxima have no season: leave it out."
                )
            angle = 2 * np.pi * (years(rows[TIME]) % 1 if phases is None else phases)
            for k in range(1, waves + 1):
                columns[f"season cos {k}"] = np.cos(k * angle)
                columns[f"season sin {k}"] = np.sin(k * angle)
        else:
            columns[name] = years(rows[name])
    return pd.DataFrame(columns, index=range(len(rows)), dtype=float)
