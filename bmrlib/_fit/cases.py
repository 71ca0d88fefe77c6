"""Matching a user's values to a fit's columns. Every question and plot comes through here."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._data.foreign import as_pandas
from bmrlib._fit.columns import Label, as_label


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
        return _table(argument, _numbers(argument, x, gaps), names, index)
    elif isinstance(x, Mapping):
        index = _shared_index(argument, [v for k, v in x.items() if as_label(k) in names])
    labelled = [(as_label(label), values) for label, values in x.items()]
    columns = []
    for name in names:
        found = [values for label, values in labelled if label == name]
        if not found:
            raise ValueError(f"{argument} has no values for the {noun} {name!r}.")
        if len(found) > 1:
            raise ValueError(f"{argument} has two columns called {name!r}. Keep one.")
        columns.append(np.atleast_1d(_numbers(f"{argument}[{name!r}]", found[0], gaps)))
    if len({len(column) for column in columns} - {1}) > 1:
        raise ValueError(f"{argument} must give each {noun} one value, or the same number.")
    rows = np.column_stack(np.broadcast_arrays(*columns))
    if gaps and len(rows) == 1 and isinstance(x, Mapping):
        # New blocks may differ only in what moves the margins, such as their times.
        longer = [values for values in x.values() if np.ndim(values) == 1 and len(values) > 1]
        if longer:
            rows, index = rows.repeat(len(longer[0]), axis=0), _shared_index(argument, longer)
    return _table(argument, rows, names, index)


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


def _numbers(argument: str, values: Any, gaps: bool) -> Array:
    if not gaps:
        return check.finite(argument, values)
    cells = np.asarray(check.unmasked(values), dtype=object)
    missing = pd.isna(cells)
    return np.where(missing, np.nan, check.finite(argument, np.where(missing, 1.0, cells)))


def _table(argument: str, x: Array, names: Sequence[Label], index: pd.Index | None) -> pd.DataFrame:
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
