"""From prices to negative log returns."""

import numpy as np
import pandas as pd

from bmrlib._arguments import floats, scalar
from bmrlib._data import series
from bmrlib._data.series import DAY, SeriesLike, counted, when
from bmrlib._errors import DataWarning, warn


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
