"""A user's values as named columns of floats: the table to fit, and the cases to ask about."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import timezone
from difflib import get_close_matches
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._series import series
from bmrlib._series.drivers import SEASON, TIME
from bmrlib._series.foreign import as_pandas

Label: TypeAlias = str | int
Covariates: TypeAlias = Hashable | Iterable[Hashable] | None

# Floats that a fit holds at its peak, for each value in the data.
_COPIES = 20
_ONE_SERIES = (
    "There is no covariate. bmrlib learns one series from others, so data must be a table with a "
    "neighbour beside the response, such as a second gauge. To fit one gauge alone, use pyextremes "
    "or R's extRemes."
)


class Roles(NamedTuple):
    """What each chosen column is for.

    The ``fitted`` ones have the response last. ``location`` and ``scale`` name what moves the
    margins, which is worked out from the ``drivers``: a season from the time, the rest as they are.
    """

    fitted: list[Any]
    location: tuple[Label, ...]
    scale: tuple[Label, ...]
    drivers: tuple[Label, ...]


def as_table(data: Any) -> pd.DataFrame:
    """Whatever holds the user's maxima, as a DataFrame."""
    data = as_pandas("data", data)
    if isinstance(data, Mapping):
        if all(isinstance(values, pd.Series) for values in data.values()):
            return series.one_frame("data", data)
        try:
            return pd.DataFrame(data)
        except ValueError:
            raise ValueError("The columns of data must be sequences of one length.") from None
    if isinstance(data, pd.Series):
        raise ValueError(_ONE_SERIES)
    if isinstance(data, np.ndarray | list | tuple):
        array = data if isinstance(data, np.ndarray) else check.floats("data", data)
        if array.shape[1:] in ((), (1,)) and array.size > 1:
            raise ValueError(f"data has shape {array.shape}. {_ONE_SERIES}")
        if array.ndim != 2 or not 2 <= array.shape[1] <= max(len(array), 9):
            raise ValueError(
                f"data must have shape (n, d), with a row a block and the response in the last of "
                f"d ≥ 2 columns, but has shape {array.shape}. Transpose it if need be."
            )
        return pd.DataFrame(array, columns=default_names(array.shape[1]))
    if not isinstance(data, pd.DataFrame):
        raise ValueError(
            f"data must be a table with a column for the response and for each covariate, not "
            f"{type(data).__name__}. To start from a file, use bmr.read_table."
        )
    return data


def default_names(count: int) -> list[Label]:
    """Those of so many columns that have none."""
    return ["x", "y"] if count == 2 else [*(f"x{i}" for i in range(1, count)), "y"]


def roles_of(
    table: pd.DataFrame,
    response: Hashable | None,
    covariates: Covariates,
    location: Covariates = None,
    scale: Covariates = None,
) -> Roles:
    """The columns that the arguments of ``fit`` choose."""
    columns = list(table.columns)
    implied = [name for name in (TIME, SEASON, table.index.name) if name and name not in columns]
    of_location = named("location", location, columns + implied)
    of_scale = named("scale", scale, columns + implied)
    moving = of_location + of_scale
    if SEASON in implied:
        moving = [TIME if name == SEASON else name for name in moving]
    given = None if covariates is None else named("covariates", covariates, columns)
    for label in [response, *(given or [])]:
        if isinstance(label, Hashable) and label in moving:
            raise ValueError(f"Column {label!r} cannot both move the margins and be fitted.")
    fitted = _fitted_labels([c for c in columns if c not in moving], response, given)
    return Roles(fitted, _distinct(of_location), _distinct(of_scale), _distinct(moving))


def numbers(table: pd.DataFrame, labels: list[Any]) -> pd.DataFrame:
    """These columns as floats, with labels that a saved fit can hold."""
    chosen = table[labels]
    check.fits_in_memory(
        _COPIES * chosen.size, f"A fit to {len(chosen):,} rows", "Take maxima of longer blocks."
    )
    names = [as_label(label) for label in chosen.columns]
    return pd.DataFrame(series.as_floats("data", chosen), as_row_labels(chosen.index), names)


def named(argument: str, labels: Covariates, columns: list[Any]) -> list[Any]:
    """The columns that an argument names: none, one, or a list of them."""
    if labels is None:
        return []
    if (
        isinstance(labels, str)
        or not isinstance(labels, Iterable)
        or (isinstance(labels, tuple) and labels in columns)
    ):
        return [_known(argument, labels, columns)]
    return [_known(argument, label, columns) for label in labels]


def _fitted_labels(
    columns: list[Any], response: Hashable | None, given: list[Any] | None
) -> list[Any]:
    """The labels of the covariates, which may be ``given``, and then of the response."""
    if repeated := [label for label in columns if columns.count(label) > 1 and given is None]:
        raise ValueError(f"data has two columns called {repeated[0]!r}. Give each its own name.")
    if response is not None:
        response = _known("response", response, columns)
    else:
        rest = [label for label in columns if label not in (given or [])]
        if not rest or (given is not None and len(rest) > 1):
            raise ValueError(f"Say which column is the response. data has {_listing(columns)}.")
        response = rest[-1]
    if given is None:
        given = [label for label in columns if label != response]
    if not given:
        raise ValueError(_ONE_SERIES)
    labels = [*given, response]
    for label in labels:
        if columns.count(label) > 1:
            raise ValueError(f"data has two columns called {label!r}. Give each its own name.")
        if labels.count(label) > 1:
            raise ValueError(f"Column {label!r} is named twice in response and covariates.")
    return labels


def _distinct(labels: list[Any]) -> tuple[Label, ...]:
    return tuple(map(as_label, dict.fromkeys(labels)))


def _known(argument: str, label: Any, columns: list[Any]) -> Any:
    if not isinstance(label, Hashable):
        raise ValueError(f"{argument} must name a column of data, but is a {type(label).__name__}.")
    if label in columns:
        return label
    folded = {str(column).casefold(): column for column in columns}
    close = get_close_matches(str(label).casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    raise ValueError(f"{argument} names {label!r}, but data has {_listing(columns)}.{hint}")


def _listing(columns: list[Any]) -> str:
    names = ", ".join(map(repr, columns[:12])) + (", …" if len(columns) > 12 else "")
    return f"the columns {names}" if columns else "no columns"


def as_label(label: Hashable) -> Label:
    """A label that a saved fit can hold."""
    return int(label) if isinstance(label, Integral) else str(label)


def as_row_labels(index: pd.Index) -> pd.Index:
    """Row labels that a saved fit can hold: dates, numbers or text."""
    name = None if index.name is None else as_label(index.name)
    if isinstance(index, pd.DatetimeIndex):
        if index.tz is not None and not isinstance(index.tz, ZoneInfo | timezone):
            # pandas 2 takes its zones from pytz. One with no portable name keeps its local times.
            key, offset = getattr(index.tz, "zone", None), index.tz.utcoffset(None)
            zone = ZoneInfo(key) if key else None if offset is None else timezone(offset)
            index = index.tz_convert(zone) if zone else index.tz_localize(None)
        return pd.DatetimeIndex(index, freq=None, name=name)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return pd.Index(index.to_numpy(), name=name)
    return pd.Index([str(label) for label in index], name=name)


def cases(
    argument: str, x: Any, names: Sequence[Label], *, gaps: bool = False, noun: str = "covariate"
) -> pd.DataFrame:
    """``x`` as a table with a row a case and the columns ``names``, which keeps any row labels.

    Whatever has labels is matched by them, and anything else by position.
    """
    x = as_pandas(argument, x)
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) else None
    if isinstance(x, pd.Series) and _is_one_case(x, names):
        index = None if x.name is None else pd.Index([x.name])
    elif not isinstance(x, Mapping | pd.DataFrame):
        return _as_cases(argument, _floats(argument, x, gaps), names, index)
    elif isinstance(x, Mapping):
        index = _shared_index(argument, [v for k, v in x.items() if as_label(k) in names])
    columns = [column_values(argument, x, name, gaps=gaps, noun=noun) for name in names]
    if len({len(column) for column in columns} - {1}) > 1:
        raise ValueError(f"{argument} must give each {noun} one value, or the same number.")
    rows = np.column_stack(np.broadcast_arrays(*columns))
    if gaps and len(rows) == 1 and isinstance(x, Mapping):
        # New blocks may differ only in what moves the margins, such as their times.
        longer = [values for values in x.values() if np.ndim(values) == 1 and len(values) > 1]
        if longer:
            rows, index = rows.repeat(len(longer[0]), axis=0), _shared_index(argument, longer)
    return _as_cases(argument, rows, names, index)


def column_values(argument: str, x: Any, name: Label, *, gaps: bool, noun: str) -> Array:
    """The floats that a table, a dict or a row holds under ``name``."""
    found = [values for label, values in x.items() if as_label(label) == name]
    if not found:
        raise ValueError(f"{argument} has no values for the {noun} {name!r}.")
    if len(found) > 1:
        raise ValueError(f"{argument} has two columns called {name!r}. Keep one.")
    return np.atleast_1d(_floats(f"{argument}[{name!r}]", found[0], gaps))


def _is_one_case(x: pd.Series, names: Sequence[Label]) -> bool:
    """Whether the labels of ``x`` are names of columns, and not of rows or of nothing."""
    numbered = x.index.dtype.kind in "iu"
    if len(names) == 1:
        return not numbered and x.index.dtype.kind == "O" and names[0] in map(as_label, x.index)
    matches = sum(name in x.index for name in names)
    by_position = isinstance(x.index, pd.RangeIndex) or not matches
    return not numbered or matches == len(names) or not by_position


def _shared_index(argument: str, columns: list[Any]) -> pd.Index | None:
    indexes = [column.index for column in columns if isinstance(column, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        if all(index.dtype.kind in "iu" for index in indexes):
            return None
        raise ValueError(
            f"The series in {argument} have different row labels. Match them first, for example "
            f"with pd.DataFrame({argument})."
        )
    return indexes[0] if indexes else None


def _floats(argument: str, values: Any, gaps: bool) -> Array:
    if not gaps:
        return check.finite(argument, values)
    cells = np.asarray(check.unmasked(values), dtype=object)
    missing = pd.isna(cells)
    return np.where(missing, np.nan, check.finite(argument, np.where(missing, 1.0, cells)))


def _as_cases(
    argument: str, x: Array, names: Sequence[Label], index: pd.Index | None
) -> pd.DataFrame:
    if not x.size:
        raise ValueError(f"{argument} is empty. Give at least one value for each of {list(names)}.")
    rows = x.reshape(-1, 1) if len(names) == 1 and x.ndim < 2 else np.atleast_2d(x)
    if rows.shape[1:] != (len(names),):
        raise ValueError(
            f"{argument} must have a row for each case and a column for each of {list(names)}, but "
            f"has shape {x.shape}."
        )
    keep = index is not None and len(index) == len(rows)
    return pd.DataFrame(rows, index if keep else None, list(names))
