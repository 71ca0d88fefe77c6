"""Whatever holds a user's series, as one frame of floats in time order."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmrlib._core.arguments import counted
from bmrlib._core.errors import DataWarning, warn
from bmrlib._series.foreign import as_pandas

SeriesLike: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, pd.Series] | NDArray[Any]

DAY = pd.Timedelta(days=1).as_unit("us")  # in nanoseconds, dates would end in 2262


def when(label: Any) -> str:
    """A row's label as a message shows it: a date has no time of day."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def is_dated(frame: pd.DataFrame | pd.Series) -> bool:
    """Whether the rows are labelled by time."""
    return isinstance(frame.index, pd.DatetimeIndex)


def usual_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The median time between distinct sorted ``times``."""
    distinct = times.unique()
    return (distinct[1:] - distinct[:-1]).median() if len(distinct) > 1 else DAY


def longest_ordinary_gap(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The longest pause that holidays explain. Exchanges close for up to eleven days."""
    return max(14 * DAY, 3.5 * usual_step(times))


def one_frame(name: str, data: SeriesLike) -> pd.DataFrame:
    """``data`` as floats, with a column a series. Dated rows are sorted, others keep their order.

    The series of a mapping are joined on the union of their dates, with NaN where one has no value.
    """
    data = as_pandas(name, data)
    if isinstance(data, Mapping):
        return _join(name, data)
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        data = pd.DataFrame(data)
    if isinstance(data, pd.Series):
        data = data.to_frame(name if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise ValueError(
            f"{name} must be a DataFrame, a Series or a dict of Series, not {type(data).__name__}. "
            "To start from a file, use bmr.read_prices or bmr.read_table."
        )
    values = as_floats(name, data)
    frame = pd.DataFrame(values, index=_row_labels(name, data.index), columns=data.columns)
    return frame.sort_index(kind="stable") if is_dated(frame) else frame


def as_floats(name: str, data: pd.DataFrame) -> NDArray[np.float64]:
    """The values (n, d) of a table of numbers, whatever labels its rows."""
    if data.empty:
        raise ValueError(f"{name} is empty.")
    if data.columns.has_duplicates:
        label = data.columns[data.columns.duplicated()][0]
        raise ValueError(f"{name} has two columns called {label!r}. Give each its own name.")
    return np.column_stack([_floats(name, label, column) for label, column in data.items()])


def like(data: SeriesLike, frame: pd.DataFrame) -> pd.DataFrame | pd.Series:
    """``frame`` as a Series if ``data`` was a single series."""
    data = as_pandas("data", data)
    if isinstance(data, pd.Series | np.ndarray) and data.ndim == 1:
        return frame.iloc[:, 0].rename(getattr(data, "name", None))
    return frame


def _floats(name: str, label: Hashable, column: pd.Series) -> NDArray[np.float64]:
    if column.dtype.kind not in "mMcb":
        try:
            return pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            pass
    present = column.dropna()
    text = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
    example = f", such as {str(text.iloc[0])[:40]!r}" if len(text) else ""
    raise ValueError(
        f"Column {label!r} of {name} holds values that are not numbers{example}. Leave the column "
        "out, make it the index if it holds the dates, or read the file with bmr.read_table."
    )


def _row_labels(name: str, index: pd.Index) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        try:
            index = pd.DatetimeIndex(index)
        except (TypeError, ValueError):
            raise ValueError(
                f"The dates of {name} are in several time zones. Put them in one, for example "
                "with pd.to_datetime(index, utc=True)."
            ) from None
    elif index.dtype.kind not in "Miuf":
        # Dates left as text cannot be put in order, and newest first would turn gains into losses.
        raise ValueError(
            f"The rows of {name} are labelled like {index[0]!r}, which is neither a date nor a "
            "number. Convert the index with pd.to_datetime, or read the file with bmr.read_table."
        )
    if index.hasnans:
        raise ValueError(
            f"{name} has {counted(int(index.isna().sum()), 'row')} with no date. "
            f"Leave them out with {name}[{name}.index.notna()]."
        )
    return index


def without_repeats(
    name: str, frame: pd.DataFrame, remedy: str, lines: NDArray[Any] | None = None
) -> pd.DataFrame:
    """``frame`` with one row a label. Rows that share a label must agree where both have values.

    ``lines`` gives each row's line, if they come from a file.
    """
    if not frame.index.has_duplicates:
        return frame
    groups = frame.groupby(level=0, sort=False)
    low, high = groups.min(), groups.max()
    if len(clashes := np.argwhere((low < high).to_numpy())):
        row, column = clashes[0]
        label, values = low.index[row], frame.iloc[:, column].to_numpy()
        ends = low.iat[row, column], high.iat[row, column]
        both = [np.argmax((frame.index == label) & (values == end)) for end in ends]
        what = f"has two different values of {frame.columns[column]!r}"
        if lines is None:
            problem = f"{name} {what} for {when(label)}: {ends[0]:.12g} and {ends[1]:.12g}"
        else:
            first, second = (f"{values[i]:.12g} on line {lines[i]}" for i in sorted(both))
            problem = f"{when(label)} {what}: {first} and {second}"
        raise ValueError(f"{problem}. {remedy}")
    return low


def _join(name: str, series: Mapping[Any, pd.Series]) -> pd.DataFrame:
    if not series:
        raise ValueError(f"{name} is empty.")
    frames = {}
    for label, values in series.items():
        part = f"{name}[{label!r}]"
        frame = one_frame(part, values)
        if frame.shape[1] != 1:
            raise ValueError(f"{part} has {frame.shape[1]} columns. Choose one of them.")
        frames[label] = without_repeats(part, frame, "Keep one row for each date.").iloc[:, 0]
    dated = [label for label, values in frames.items() if is_dated(values)]
    if dated and len(dated) < len(frames):
        other = next(label for label in frames if label not in dated)
        raise ValueError(
            f"{name}[{dated[0]!r}] has dates and {name}[{other!r}] has none, so their rows cannot "
            "be matched. Index every series by date."
        )
    numbered = [len(values) for values in frames.values() if values.index[0] == 0]
    if len(set(numbered)) > 1:
        raise ValueError(
            f"The series in {name} have no dates and differ in length, so their rows cannot be "
            "matched. Index every series by date."
        )
    if dated:
        frames = _on_one_clock(name, frames)
    first = next(iter(frames.values())).index
    same_rows = all(values.index.equals(first) for values in frames.values())
    return pd.concat(frames, axis=1, sort=not same_rows)


def _on_one_clock(name: str, series: dict[Any, pd.Series]) -> dict[Any, pd.Series]:
    """Daily series from several time zones, matched by the date that each had locally."""
    zones = {label: str(values.index.tz or "no time zone") for label, values in series.items()}
    if len(set(zones.values())) == 1:
        return series
    listing = ", ".join(f"{label!r}: {zone}" for label, zone in zones.items())
    local = {
        label: values.set_axis(values.index.tz_localize(None).normalize())
        for label, values in series.items()
    }
    if any(values.index.has_duplicates for values in local.values()):
        raise ValueError(
            f"The series in {name} are in different time zones ({listing}) and have several "
            "values a day. Put them in one zone with tz_convert or tz_localize."
        )
    warn(
        f"The series in {name} are in different time zones ({listing}). They were matched by "
        "local calendar date, although one date covers different hours in each.",
        DataWarning,
    )
    return local


def complete_rows(name: str, frame: pd.DataFrame, advice: str = "") -> NDArray[np.bool_]:
    """Which rows have a finite value in every column. Warns of the others, with their number."""
    finite = np.isfinite(frame.to_numpy())
    keep = finite.all(axis=1)
    if not keep.any():
        raise ValueError(_no_overlap(name, frame, finite))
    if not keep.all():
        lacking = zip(frame.columns, (~finite).sum(axis=0), strict=True)
        detail = ", ".join(f"{count:,} in {label!r}" for label, count in lacking if count)
        warn(
            f"Left out {(~keep).sum():,} of the {counted(len(keep), 'row')} of {name}, where a "
            f"value is missing or infinite ({detail}). The first is labelled "
            f"{when(frame.index[~keep][0])}. {advice}".strip(),
            DataWarning,
        )
    return keep


def _no_overlap(name: str, frame: pd.DataFrame, finite: NDArray[np.bool_]) -> str:
    spans = {}
    for label, present in zip(frame.columns, finite.T, strict=True):
        if not present.any():
            return f"Column {label!r} of {name} has no finite value. Leave it out."
        spans[label] = frame.index[present].min(), frame.index[present].max()
    listing = "; ".join(f"{k!r} runs from {when(a)} to {when(b)}" for k, (a, b) in spans.items())
    remedy = "Use series that cover the same period."
    if max(a for a, _ in spans.values()) <= min(b for _, b in spans.values()):
        remedy = (
            "Their periods overlap, so they differ in day, time of day or time zone. For daily "
            "series, give each the index series.index.tz_localize(None).normalize() first."
        )
    return f"The series in {name} have no date in common: {listing}. {remedy}"
