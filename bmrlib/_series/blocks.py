"""Componentwise maxima over calendar periods or runs of rows, and how full each block is."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmrlib._core.arguments import Array, choice, counted, integer
from bmrlib._core.errors import DataWarning, warn
from bmrlib._series import names, series
from bmrlib._series.calendars import blocks_of, frequency, labelled_by_end, usual_spacing
from bmrlib._series.series import DAY, SeriesLike, when
from bmrlib._series.suspects import takes_turns, warn_of_codes

# In working days: a long weekend such as Easter, and the longest closure of an exchange.
_HOLIDAY, _CLOSURE = 2, 8


class Filling(NamedTuple):
    """The ``rows`` of each block, and the number in a ``full`` one.

    ``working_day`` is the rows in a day if the series rests at weekends, and otherwise 0.
    """

    rows: Array
    full: Array
    step: pd.Timedelta | None = None
    working_day: float = 0

    def reaches(self, share: float) -> NDArray[np.bool_]:
        """Which blocks have this share of their rows, holidays aside."""
        spare = _HOLIDAY * self.working_day * (self.full > _HOLIDAY * self.working_day)
        return (self.rows > 0) & (self.rows + spare >= share * self.full - 1e-9)

    def thin(self, kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which of the ``kept`` blocks lack so many rows that the user should know."""
        rows, full, some = self.rows, self.full, kept & (self.rows > 0)
        weeks = self.step == DAY and full.max() <= 7
        if weeks and self.working_day:
            thin = some & (rows < full / 2)
            return thin & (thin.sum() > max(2, kept.sum() // 10))
        if weeks:  # few records start and end with a week
            some[np.flatnonzero(rows)[[0, -1]]] = False
        # Counts of irregular events vary by chance.
        gap = self.step is not None and (full - rows > _CLOSURE * self.working_day)
        return some & ((rows < 2 / 3 * full) | (gap & (rows < 0.85 * full)))


def filling(times: pd.Index, counts: pd.Series, block: str | int | pd.DateOffset) -> Filling:
    """``times`` are those of a series' values, and ``counts`` their number by block."""
    rows = counts.to_numpy(float)
    if not isinstance(block, str | pd.offsets.BaseOffset):
        return Filling(rows, np.full_like(rows, block))
    times = times.unique()
    steps = np.asarray((times[1:] - times[:-1]) / DAY)
    step, share = usual_spacing(steps) if len(steps) else (0.0, 0.0)
    if share < 0.6:
        return Filling(rows, np.full_like(rows, np.median(rows[rows > 0]) if rows.any() else 1))
    weekdays = np.bincount(times.day_of_week, minlength=7)
    open_days = weekdays > weekdays.max() / 10
    rests = step < 1.1 and steps.sum() > 7 and not open_days.all()
    days = _days(counts.index, frequency(block), open_days if rests else None)
    slots = np.maximum(np.floor(days / step + 0.1), 1)
    # A series may cover only a season, or the hours of trading. Its fuller blocks show how much,
    # unless they are so much fuller that it was then read more often.
    middle, upper = np.quantile((rows / slots)[rows > 0], [0.5, 0.75], method="higher")
    covered = min(upper if upper < 2 * middle else middle, 1)
    usual = (step * DAY).round("h" if step > 0.9 else "us")
    return Filling(rows, np.maximum(np.round(covered * slots), 1), usual, rests * covered / step)


def _days(labels: pd.DatetimeIndex, offset: pd.DateOffset, open_days: np.ndarray | None) -> Array:
    """The length of each block, in the days of the week on which the series has values."""
    local = labels.tz_localize(None)
    edges = [local, local + offset]
    if labelled_by_end(offset):
        edges = [local - offset + DAY, local + DAY]
    days = np.asarray((edges[1] - edges[0]) / DAY)
    if days.min() < 1:
        return days
    if open_days is not None:
        first, last = (edge.to_numpy("M8[D]") for edge in edges)
        # NumPy 2.0 and 2.1 warn of a mask of booleans.
        return np.asarray(np.busday_count(first, last, open_days.astype(int).tolist()), float)
    early = np.ones(len(labels), dtype=bool)  # a day is an hour shorter when the clocks go forward
    start, stop = (edge.tz_localize(labels.tz, early, "shift_forward") for edge in edges)
    return np.asarray((stop - start) / DAY)


# The months in which a year may end, the customary ones first.
_ENDS = {"SEP": 9, "JUN": 6, "DEC": 12, "MAR": 3, "AUG": 8, "JUL": 7}
_ENDS |= {"OCT": 10, "NOV": 11, "MAY": 5, "APR": 4, "FEB": 2, "JAN": 1}


def block_maxima(
    data: SeriesLike,
    block: str | int | pd.DateOffset,
    *,
    min_rows: float | None = None,
    rows: str = "own",
    incomplete: str = "drop",
) -> pd.DataFrame | pd.Series:
    """The largest value of each series in each block of time.

    The maxima of one block need not fall on the same day, and a gap in one series takes nothing
    from another.

    Parameters
    ----------
    data : DataFrame, Series or dict of Series
        Observations in which large means extreme, such as losses or discharges. For minima, pass
        their negatives. A Polars table is labelled by its column of dates, and an xarray object by
        its coordinates. The result is always in pandas.
    block : str or int
        A pandas frequency, such as ``"W"`` (Monday to Sunday), ``"ME"`` (months), ``"YE"`` (years)
        or ``"YE-SEP"`` (years that end in September), or a number of consecutive rows. Older
        spellings such as ``"AS-OCT"`` and any letter case will do, but ``"ms"`` is milliseconds.
    min_rows : int or float, optional
        A series with fewer values than this in a block has no maximum there. A fraction such as
        0.9 is a share of the rows that the series has in a full block of that length. Weekends
        and holidays of up to two days do not count against a series of working days. By default
        one value is enough, with a warning if blocks are part-filled. ``min_rows=1`` silences it.
    rows : {"own", "shared"}
        Whether a maximum is over all of the series' own values, or only over the dates on which
        every series has one.
    incomplete : {"drop", "keep"}
        Whether a block in which only some of the series have a maximum is left out, or kept with
        NaN for the others.

    Returns
    -------
    DataFrame or Series
        A row a block, oldest first, labelled as pandas labels the period (``"W"`` by its Sunday)
        or by the block's last row.

    Warns
    -----
    DataWarning
        If values are missing, infinite or like a code such as 999.9, blocks are left out or empty,
        the blocks cut seasons or water years in two, or a block lacks over 15% of its rows, as NaN
        or by their absence, so that its maximum tends to be too low. Irregular series may lack a
        third. Weekends and holidays are not gaps, so weeks of working days draw that last warning
        only if more than a tenth are less than half full.

    Examples
    --------
    >>> days = pd.bdate_range("2024-03-04", periods=10)
    >>> daily = pd.DataFrame({"a": [1, 5, 2, 0, 3, 2, 2, 7, 1, 0], "b": range(10)}, index=days)
    >>> bmr.block_maxima(daily, "W")
                  a    b
    2024-03-10  5.0  4.0
    2024-03-17  7.0  9.0
    """
    fraction = isinstance(min_rows, float | np.floating)
    if fraction and not 0 < float(min_rows or 0) <= 1:
        raise ValueError(
            f"min_rows must be a whole number, or a fraction such as 0.9, but is {min_rows}."
        )
    least = 1 if min_rows is None or fraction else integer("min_rows", min_rows, 1)
    choice("rows", rows, ("own", "shared"))
    choice("incomplete", incomplete, ("drop", "keep"))
    frame = series.one_frame("data", data)
    _require_wide(frame)
    present = np.isfinite(frame.to_numpy())
    shared = rows == "shared" or frame.shape[1] == 1
    if shared:
        if not present.all(axis=1).any():
            series.complete_rows("data", frame)  # which says why there is none
        present = present & present.all(axis=1)[:, None]
    values = frame.where(present)
    # Rows are dealt into blocks before any is left out, so a missing value shifts no later block.
    labels, of_row = blocks_of(frame.index, block)
    groups, every = values.groupby(of_row), np.arange(len(labels))
    counts = groups.count().reindex(every, fill_value=0).set_axis(labels)
    fillings = [
        filling(frame.index[here], count, block)
        for here, (_, count) in zip(present.T, counts.items(), strict=True)
        if fraction or min_rows is None
    ]
    enough = counts.to_numpy() >= least
    if min_rows and fraction:
        enough = np.column_stack([each.reaches(min_rows) for each in fillings])
    maxima = groups.max().reindex(every).set_axis(labels).where(enough)
    kept = _kept_blocks(counts, enough, min_rows, incomplete)
    for label, column in values.items():
        warn_of_codes(label, column)
    if isinstance(block, str | pd.offsets.BaseOffset):
        _warn_of_cut_years(values, frequency(block))
    thin = np.zeros_like(enough)
    if min_rows is None:
        _warn_of_empty_blocks(frame.index[present.any(axis=1)], counts.sum(axis=1))
        thin = np.column_stack([each.thin(kept) for each in fillings])
        _warn_of_part_filled_blocks(counts, fillings, thin, kept)
    # The gaps of a part-filled block have had their own warning.
    if not shared:
        _warn_of_gaps(values.isna() & (enough & kept[:, None] & ~thin)[of_row], counts)
    elif (~present & ~thin[of_row]).any():
        series.complete_rows("data", frame)
    return series.like(data, maxima[kept])


def _require_wide(frame: pd.DataFrame) -> None:
    titles = [str(label) for label in frame]
    for i in names.station_columns(titles) if len(titles) > 1 else []:
        stations = frame.iloc[:, i]
        if (stations % 1 == 0).all() and names.lists_stations(titles[i], stations.factorize()[0]):
            raise ValueError(
                f"data lists several series one under another, by column {titles[i]!r}. Give each "
                f"a column with data.pivot(columns={titles[i]!r}), or read the file with "
                "bmr.read_table. If it is one series, drop or rename that column."
            )
    for title, (_, column) in zip(titles, frame.items(), strict=True):
        if len(titles) > 1 and (column % 1 == 0).all() and takes_turns(title, column, frame.index):
            warn(
                f"The values of column {title!r} take turns, as if it told several series apart. "
                f"If it does, give each a column with data.pivot(columns={title!r}). Otherwise "
                "their maxima are merged.",
                DataWarning,
            )


def _kept_blocks(
    counts: pd.DataFrame, enough: np.ndarray, least: float | None, incomplete: str
) -> np.ndarray:
    some, every = np.asarray(enough.any(axis=1)), np.asarray(enough.all(axis=1))
    if counts.to_numpy().any() and not some.any():
        raise ValueError(
            f"No block has min_rows={least} rows: the fullest has {counts.to_numpy().max()}. Lower "
            "min_rows or choose longer blocks."
        )
    if incomplete == "keep" and some.any():
        return some
    remedy = "Pass incomplete='keep' to keep the other series' maxima."
    if not counts.any().all():
        label = counts.any().idxmin()
        others = f" {remedy}" if some.any() else ""
        raise ValueError(f"Column {label!r} of data has no finite value. Leave it out.{others}")
    lacking = zip(counts.columns, (~enough[some]).sum(axis=0), strict=True)
    detail = ", ".join(f"{label!r} lacks {count:,}" for label, count in lacking if count)
    enough_of = "a value" if str(least or 1) == "1" else f"min_rows={least} values"
    if not every.any():
        raise ValueError(
            f"The series in data have no date in common, and no block has {enough_of} of each "
            f"({detail}). Use series that cover the same period. {remedy}"
        )
    if (lost := some & ~every).any():
        warn(
            f"Left out {lost.sum():,} of the {counted(int(some.sum()), 'block')}, where not every "
            f"series has {enough_of} ({detail}). The first is labelled "
            f"{when(counts.index[lost][0])}. {remedy}",
            DataWarning,
        )
    return every


def _warn_of_gaps(gaps: pd.DataFrame, counts: pd.DataFrame) -> None:
    # Series of one peak a block have different dates by nature, and those are no gaps.
    gaps = gaps.loc[:, (counts[counts > 0].median() > 1).to_numpy()]
    if detail := ", ".join(f"{n:,} in {label!r}" for label, n in gaps.sum().items() if n):
        warn(
            f"Some maxima are of blocks with missing or infinite values ({detail}). The first gap "
            f"is at {when(gaps.any(axis=1).idxmax())}. If a series peaked in its gap, its maximum "
            "is too low. The other series lose nothing.",
            DataWarning,
        )


def _warn_of_cut_years(values: pd.DataFrame, offset: pd.DateOffset) -> None:
    """Warn if years or quarters that end in another month would suit the record, and name them."""
    unit, _, anchor = offset.freqstr.removeprefix("B").partition("-")
    if unit not in ("YE", "YS", "QE", "QS"):
        return
    length, now = 12 if unit[0] == "Y" else 3, _ENDS[anchor] - (unit[1] == "S")
    records = [column.dropna().index.unique() for _, column in values.items()]
    records = [times for times in records if len(times) > 3]
    if not records:
        return
    months = [np.asarray(12 * times.year + times.month - 1) for times in records]

    def parted(end: int) -> np.ndarray:
        """Whether each value is in another block than the one before."""
        return np.concatenate([np.diff((month - end) // length) > 0 for month in months])

    steps = [(times[1:] - times[:-1], series.longest_ordinary_gap(times)) for times in records]
    running = np.concatenate([step <= min(ordinary, 120 * DAY) for step, ordinary in steps])
    ends = [(f"{unit[0]}E-{name}", parted(end)) for name, end in _ENDS.items()]
    best, apart = max(ends, key=lambda end: end[1].sum())
    singly = apart.mean() > 0.9
    whole = [name for name, apart in ends if not (apart & running).any()]
    seasons, cut = (~running).sum() + len(records), (parted(now) & running).sum()
    if singly and length == 12 and (~parted(now)).sum() > 2 * (~apart).sum():
        warn(
            "The data have one value a water year, and these blocks cut such years in two: some "
            f"hold two values, and lose the smaller. Use block={best!r}, which parts them.",
            DataWarning,
        )
    elif whole and not singly and seasons > len(records) and cut >= seasons / 3:
        warn(
            "The data cover only a part of each year, and these blocks cut that season in two, so "
            "one storm can be the maximum of two blocks. Use "
            f"block={'YE-JUN' if 'YE-JUN' in whole else whole[0]!r}, which keeps seasons whole.",
            DataWarning,
        )


def _warn_of_empty_blocks(times: pd.Index, rows: pd.Series) -> None:
    if rows.all() or not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return
    steps = times[1:] - times[:-1]
    if steps.max() > series.longest_ordinary_gap(times):
        longest = steps.argmax()
        warn(
            f"There is no maximum for {counted(int((rows == 0).sum()), 'empty block')}. The "
            f"longest gap in the data runs from {when(times[longest])} to "
            f"{when(times[longest + 1])}. Pass min_rows=1 if that is expected.",
            DataWarning,
        )


def _warn_of_part_filled_blocks(
    counts: pd.DataFrame, fillings: list[Filling], thin: np.ndarray, kept: np.ndarray
) -> None:
    if not thin.any():
        return
    rows, full = counts.to_numpy(), np.column_stack([each.full for each in fillings])
    row, column = np.unravel_index(np.where(thin, rows / full, 1).argmin(), thin.shape)
    labels = counts.index[thin.any(axis=1)]
    listing = ", ".join(map(when, labels[:6])) + ", …" * (len(labels) > 6)
    whose = f" of {counts.columns[column]!r}" if counts.shape[1] > 1 else ""
    # A count must not also rule out the full blocks of a shorter month or a sparser series.
    least = rows[thin].max() + 1
    least = least if least <= 0.9 * full[rows > 0].min() else 0.9
    warn(
        f"Part-filled blocks: {len(labels):,} of {kept.sum():,} ({listing}). The one labelled "
        f"{when(counts.index[row])} has {counted(int(rows[row, column]), 'row')} where "
        f"{full[row, column]:g} is usual, so its maximum{whose} is likely to be too low. Leave "
        f"such blocks out with min_rows={least}, or keep them with min_rows=1.",
        DataWarning,
    )
