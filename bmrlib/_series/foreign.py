"""Polars and xarray objects as pandas ones, with their labels. Neither library is imported."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bmrlib._series import drivers, names


def as_pandas(name: str, data: Any) -> Any:
    """``data``, or each value of a mapping, in pandas if it is from Polars or xarray."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if "polars" in libraries:
        return _from_polars(name, data.collect() if hasattr(data, "collect") else data)
    if "xarray" in libraries:
        data = _only_node(name, data) if hasattr(type(data), "subtree") else data
        data = _from_dataset(name, data) if isinstance(data, Mapping) else _from_array(name, data)
    if isinstance(data, pd.Series | pd.DataFrame) and _is_cftime(data.index):
        return data.set_axis(_from_cftime(data.index))
    if isinstance(data, Mapping):
        return {key: _member(f"{name}[{key!r}]", values) for key, values in data.items()}
    return data


def _member(name: str, values: Any) -> Any:
    converted = as_pandas(name, values)
    if converted is not values and isinstance(converted, pd.DataFrame) and converted.shape[1] == 1:
        return converted.iloc[:, 0]
    return converted


def _from_polars(name: str, data: Any) -> Any:
    """Polars has no index, so the column of dates, or failing that of years, labels the rows."""
    if not hasattr(data, "get_columns"):
        return _polars_column(data) if hasattr(data, "to_numpy") else data
    frame = pd.DataFrame({column.name: _polars_column(column) for column in data.get_columns()})
    labels = [label for label in frame if frame[label].dtype.kind == "M"]
    labels = labels or [label for label in frame if names.key(label) in names.YEAR]
    labels = labels or [label for label in frame if _labels_years(label, frame[label])]
    if len(labels) > 1:
        raise ValueError(
            f"The Polars table {name} has several columns of dates or years: "
            f"{names.listing(labels)}. Keep one, as in {name}.drop({labels[1]!r})."
        )
    return frame.set_index(labels[0]) if labels else frame


def _labels_years(name: str, values: pd.Series) -> bool:
    if values.dtype.kind == "O":
        return bool(values.astype(str).str.contains(drivers.SPLIT_YEAR).all())
    return names.holds_years(name, values.to_numpy())


def _polars_column(column: Any) -> pd.Series:
    values = pd.Series(column.to_numpy(), name=column.name or None)
    if zone := getattr(column.dtype, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    if str(column.dtype) == "String" and values.str.match(r"\d{4}-\d\d\b", na=False).all():
        with suppress(ValueError):
            return _from_text(values)
    return values


def _from_text(text: pd.Series) -> pd.Series:
    """Where offsets differ, days stay as written and shorter steps go to UTC, as in a file."""
    if text.str.extract(f"({drivers.UTC_OFFSET})")[0].str[-6:].nunique(dropna=False) == 1:
        return pd.to_datetime(text, format="ISO8601")
    days = pd.to_datetime(text.str[:10], format="ISO8601")
    return days if days.is_unique else pd.to_datetime(text, format="ISO8601", utc=True)


def _is_cftime(labels: pd.Index) -> bool:
    return labels.dtype == object and len(labels) > 0 and hasattr(labels[0], "calendar")


def _from_cftime(labels: pd.Index) -> pd.DatetimeIndex:
    """A climate model's dates, each in its own year and month, and still in order."""
    fields = [(t.year, t.month, t.day, t.daysinmonth, t.hour, t.minute, t.second) for t in labels]
    year, month, day, length, hour, minute, second = np.array(fields).T
    if not 1 <= year.min() <= year.max() < 9999:
        raise ValueError(
            f"The model's years run from {year.min()} to {year.max()}, and dates need years from 1 "
            "to 9998. Shift them, or take maxima with .groupby('time.year').max() and fit those."
        )
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    real = ((months + 1).astype("M8[D]") - months).astype(int)
    seconds = 86400 * (day - 1) + 3600 * hour + 60 * minute + second
    # Days such as 30 February share the month's last real day.
    late = np.maximum(seconds - 86400 * (real - 1), 0)
    seconds += late // np.maximum(length - real + 1, 1) - late
    return pd.DatetimeIndex(months + seconds.astype("m8[s]"), name=labels.name).as_unit("us")


def _only_node(name: str, tree: Any) -> Any:
    nodes = [node for node in tree.subtree if node.data_vars]
    if len(nodes) != 1:
        paths = [node.path for node in nodes] or ["/"]
        raise ValueError(
            f"{name} is an xarray DataTree with data in {len(nodes)} groups. Choose one, as in "
            f"{name}[{paths[-1]!r}].to_dataset(), or give a dict with a DataArray from each."
        )
    return nodes[0].to_dataset()


def _from_array(name: str, array: Any) -> Any:
    if array.ndim == 0 or (array.ndim == 2 and not getattr(array, "indexes", None)):
        return array.to_numpy()  # it has no labels
    if array.ndim > 1:
        array = array.squeeze()
    if array.ndim not in (1, 2) or not hasattr(array, "to_pandas"):
        raise ValueError(
            f"{name} is an xarray object with the dimensions {array.dims}. Give a DataArray over "
            "time, or over time and station: choose the rest with .sel(), or .stack() them."
        )
    table = array.to_pandas()
    return table.T if table.ndim == 2 and _is_time(table.columns) else table


def _is_time(labels: pd.Index) -> bool:
    dated = labels.dtype.kind == "M" or _is_cftime(labels)
    return dated or names.key(str(labels.name)) in names.DATE | names.YEAR


def _from_dataset(name: str, dataset: Any) -> pd.DataFrame:
    # A dataset also holds things that are no series: a projection, heights, the bounds of times.
    times = {dim for dim in dataset.dims if _is_time(dataset.get_index(dim))} or set(dataset.dims)
    parts = {
        key: _from_array(f"{name}[{key!r}]", array)
        for key, array in dataset.items()
        if times & set(array.dims) and not _is_time(pd.Index(array.values.flat[:1]))
    }
    along = {part.index.name if hasattr(part, "index") else None for part in parts.values()}
    if len(along) != 1 or None in along:
        raise ValueError(
            f"The variables of the xarray Dataset {name} do not run along one dimension. Choose "
            f"some that do, as in {name}[['a', 'b']]."
        )
    for key, part in parts.items():
        if part.ndim == 1:
            parts[key] = part.rename(key)
        elif len(parts) > 1:
            parts[key] = part.add_prefix(f"{key} ")
    return pd.concat(parts.values(), axis=1)
