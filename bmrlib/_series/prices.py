"""From prices to losses, and the size of recent losses as it was known when each block began."""

import numpy as np
import pandas as pd

from bmrlib._core.arguments import counted, floats, positive, scalar
from bmrlib._core.errors import DataWarning, warn
from bmrlib._series import series
from bmrlib._series.calendars import blocks_of
from bmrlib._series.series import DAY, SeriesLike, when


def losses(prices: SeriesLike, *, max_gap: float | None = None) -> pd.DataFrame | pd.Series:
    """Negative log returns, log(previous price / price), of one or several series.

    The series are cut to their common dates first and differenced afterwards, so that the losses
    in one row cover the same stretch of time.

    Parameters
    ----------
    prices : DataFrame, Series or dict of Series
        Prices above zero, indexed by date, in any order. Rows without dates are taken to be
        oldest first. Daily series from different time zones are matched by local date. Polars
        and xarray objects are taken as in :func:`block_maxima`.
    max_gap : float, optional
        The most days that one loss may span. A loss across a longer gap is left out, because it
        would pass for an extreme day. The default is 14 days, or 3.5 times the usual step between
        rows if that is longer. ``float("inf")`` keeps every loss.

    Returns
    -------
    DataFrame or Series
        A row for each common date but the first, oldest first. A fall in price is positive.

    Raises
    ------
    ValueError
        If a price is at or below zero, a date has two different prices, or the series share fewer
        than two dates.

    Warns
    -----
    DataWarning
        With the number of rows left out for missing or infinite prices or for long gaps.

    Examples
    --------
    >>> days = pd.date_range("2024-03-04", periods=3)
    >>> oil, gas = pd.Series([80, 76, 78], days), pd.Series([2.0, 1.8, 1.8], days)
    >>> bmr.losses({"oil": oil, "gas": gas}).round(3)
                  oil    gas
    2024-03-05  0.051  0.105
    2024-03-06 -0.026  0.000
    """
    if max_gap is not None and scalar("max_gap", floats("max_gap", max_gap)) <= 0:
        raise ValueError(f"max_gap must be a number of days above zero, but is {max_gap!r}.")
    frame = series.one_frame("prices", prices)
    if series.is_dated(frame):
        frame = series.without_repeats("prices", frame, "Keep one row for each date.")
    frame = frame[series.complete_rows("prices", frame)]
    _require_positive(frame)
    if len(frame) < 2:
        raise ValueError(
            f"A loss needs two prices, but the only complete row of prices is "
            f"{when(frame.index[0])}. Use longer series that cover the same period."
        )
    logs = np.log(frame)
    result = (logs.shift() - logs).iloc[1:]
    if series.is_dated(frame):
        result = result[_ordinary_steps(frame.index, max_gap)]
    return series.like(prices, result)


def _require_positive(frame: pd.DataFrame) -> None:
    for label, column in frame.items():
        bad = column[column <= 0]
        if len(bad):
            raise ValueError(
                f"Column {label!r} has {counted(len(bad), 'price')} at or below zero, the first "
                f"being {bad.iloc[0]:g} at {when(bad.index[0])}. A log return needs prices above "
                "zero. If zero marks a missing price, replace it with NaN. If the values are "
                "returns already, pass their negatives straight to bmr.block_maxima."
            )


def _ordinary_steps(times: pd.DatetimeIndex, max_gap: float | None) -> np.ndarray:
    days = ((times[1:] - times[:-1]) / DAY).to_numpy()
    limit = series.longest_ordinary_gap(times) / DAY if max_gap is None else float(max_gap)
    keep = days <= limit
    if not keep.any():
        raise ValueError(f"Every step between prices is above max_gap={limit:g} days. Raise it.")
    if not keep.all():
        longest = days.argmax()
        warn(
            f"The prices have {counted(int((~keep).sum()), 'gap')} of more than {limit:g} days, "
            f"the longest from {when(times[longest])} to {when(times[longest + 1])}. The loss "
            "across such a gap was left out. Raise max_gap to keep it.",
            DataWarning,
        )
    return keep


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
    if len(empty := result.columns[result.isna().all()]):
        raise ValueError(
            f"No block of data has {_FEWEST_VALUES} earlier values of {empty[0]!r}, so it has no "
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
