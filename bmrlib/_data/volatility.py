"""The size of recent changes, as it was known when each block began."""

import numpy as np
import pandas as pd

from bmrlib._arguments import positive, scalar
from bmrlib._data import series
from bmrlib._data.periods import blocks_of
from bmrlib._data.series import SeriesLike, counted, when
from bmrlib._errors import DataWarning, warn

# One or two small values would make an ordinary maximum look enormous.
_FEWEST_VALUES = 5


def volatility(
    data: SeriesLike, block: str | int | pd.DateOffset, *, half_life: float = 20
) -> pd.DataFrame | pd.Series:
    """Each series' volatility at the start of each block, for ``relative_to`` in :func:`fit`.

    It is the root of an exponentially weighted mean of squares, over earlier blocks alone. So it
    is known in advance, and a forecast that uses it does not look ahead.

    Parameters
    ----------
    data : DataFrame, Series or dict of Series
        Changes that vary around zero, such as :func:`losses` gives. For the volatility of a block
        that is still to come, add a row of NaN with a date in it.
    block : str or int
        As in :func:`block_maxima`.
    half_life : float
        A value's weight halves with every so many later values of its series. The default is a
        month of trading days.

    Returns
    -------
    DataFrame or Series
        A row for each block in which ``data`` has a row, labelled as by :func:`block_maxima`, in
        the units of ``data``. It is NaN until a series has five earlier values.

    Warns
    -----
    DataWarning
        If a series has gaps. Its volatility stands still through them.

    Examples
    --------
    >>> days = pd.bdate_range("2024-03-04", periods=15)
    >>> losses = pd.Series([1, -1, 1, -1, 1, 3, -3, 3, -3, 3, 9, 9, 9, 9, 9], days)
    >>> bmr.volatility(losses, "W").round(2).tolist()
    [nan, 1.0, 2.31]
    """
    half_life = scalar("half_life", positive("half_life", half_life))
    frame = series.one_frame("data", data)
    labels, of_row = blocks_of(frame.index, block)
    order = np.argsort(of_row, kind="stable")
    values = frame.where(np.isfinite).iloc[order]
    _warn_of_gaps(values)
    means = (values**2).ewm(halflife=half_life, min_periods=_FEWEST_VALUES, ignore_na=True).mean()
    at_ends = means.groupby(of_row[order]).last()
    result = (at_ends.shift() ** 0.5).set_axis(labels[at_ends.index])
    for label in result.columns[result.isna().all()]:
        raise ValueError(
            f"No block of data has {_FEWEST_VALUES} earlier values of {label!r}, so it has no "
            "volatility. Use a longer record or shorter blocks."
        )
    return series.like(data, result)


def _warn_of_gaps(values: pd.DataFrame) -> None:
    gaps = values.isna() & values.ffill().notna() & values.bfill().notna()
    if (rows := gaps.any(axis=1).to_numpy()).any():
        detail = ", ".join(f"{n:,} in {label!r}" for label, n in gaps.sum().items() if n)
        warn(
            f"A value is missing or infinite in {counted(int(rows.sum()), 'row')} of data "
            f"({detail}), first at {when(values.index[rows][0])}. A series' volatility stands "
            "still through its gaps.",
            DataWarning,
        )
