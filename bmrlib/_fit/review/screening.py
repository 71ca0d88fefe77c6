"""Refusing, or warning of, maxima that the method does not suit."""

from collections.abc import Hashable
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtrc

from bmrlib._beyond.margins.pareto import FEWEST_EXCEEDANCES
from bmrlib._core.arguments import Array, counted
from bmrlib._core.errors import DataWarning, warn
from bmrlib._fit.record.record import Record
from bmrlib._series.series import is_dated, when
from bmrlib._series.suspects import warn_of_suspects

FEWEST_ROWS = 10
_FEWEST_VALUES = 5
# The chance that two rows tie, above which ranks no longer stand in for a continuous variable.
_HEAVY_TIES = 0.05

# Exceedances come in runs if this share of them, beyond chance, follow another. Only blocks
# shorter than a week are judged, since seasons alone do that much to longer ones.
_IN_RUNS, _SIGNIFICANT, _SHORT = 0.1, 0.001, pd.Timedelta(days=6)


def screen(frame: pd.DataFrame) -> None:
    """Check the rows that a fit is to use, whatever its method."""
    _check_rows(frame)
    for label, column in frame.items():
        warn_of_suspects(label, column)
        _check_distinct(label, column)
    _check_copies(frame)


def _check_rows(frame: pd.DataFrame) -> None:
    if len(frame) < FEWEST_ROWS:
        raise ValueError(
            f"data has {counted(len(frame), 'complete row')}, and a fit needs at least "
            f"{FEWEST_ROWS}. Use a longer record or shorter blocks."
        )
    *covariates, response = frame.columns
    for label, count in frame[frame[response].notna()].count()[covariates].items():
        if count < FEWEST_ROWS:
            raise ValueError(
                f"Columns {label!r} and {response!r} both have a value in {counted(count, 'row')}, "
                f"and that overlap must be at least {FEWEST_ROWS} to show how they depend. Leave "
                f"{label!r} out, or use a neighbour whose record overlaps more."
            )
    if is_dated(frame) and frame.index.has_duplicates:
        repeats = frame.index[frame.index.duplicated()]
        warn(
            f"data has {counted(len(repeats), 'row')} with the date of an earlier row, the "
            f"first being {when(repeats[0])}. Each counts as a block of its own. If they "
            "are repeats, remove them with data[~data.index.duplicated()].",
            DataWarning,
        )


def _check_distinct(label: Hashable, column: pd.Series) -> None:
    counts = column.value_counts()
    if len(counts) == 1:
        raise ValueError(
            f"Column {label!r} is constant: every value is {counts.index[0]:g}. Choose another."
        )
    if len(counts) < _FEWEST_VALUES:
        raise ValueError(
            f"Column {label!r} has only {len(counts)} distinct values, and the method is for "
            "continuous ones. Use unrounded values or longer blocks."
        )


def _warn_of_ties(label: Hashable, column: pd.Series) -> bool:
    counts, n = column.value_counts(), column.count()
    if heavy := (counts * (counts - 1)).sum() > _HEAVY_TIES * n * (n - 1):
        warn(
            f"Column {label!r} has heavy ties: {counts.iloc[0]:,} of its {n:,} values equal "
            f"{counts.index[0]:g}. The method is for continuous values, so its bands may mislead. "
            "Use unrounded values or longer blocks, or method='averaged', which allows for ties.",
            DataWarning,
        )
    return heavy


def _check_copies(frame: pd.DataFrame) -> None:
    first: dict[bytes, Hashable] = {}
    for label, ranks in frame.rank().items():
        if (twin := first.setdefault(ranks.to_numpy().tobytes(), label)) != label:
            warn(
                f"Columns {twin!r} and {label!r} are identical, or put the rows in the same order. "
                "That is perfect dependence, which the fit can only approach. Check that they are "
                "two series.",
                DataWarning,
            )


def screen_max_stable(frame: pd.DataFrame, frechet: Array, related: bool = False) -> bool:
    """Warn of ties, and of dependence left in ``frechet``, that mislead a max-stable method.

    Say whether there was a warning. Columns known to be ``related`` are not called independent.
    """
    from scipy.stats import kendalltau  # scipy.stats doubles the time that importing bmrlib takes

    warned = sum(_warn_of_ties(label, column) for label, column in frame.items()) > 0
    response = frame.columns[-1]
    for (a, first), (b, second) in combinations(zip(frame.columns, frechet.T, strict=True), 2):
        tau, p = kendalltau(first, second)
        pair = f"Columns {a!r} and {b!r}"
        if tau < 0 and p < 0.01:
            message = (
                f"{pair} show negative dependence (Kendall's τ = {tau:.2f}), which no "
                "extreme-value law can express, so the fit will mislead. Use method='averaged', "
                "or if low values of one are its extremes, negate it before taking block maxima."
            )
        elif b == response and p > 0.01 and not related:
            message = (
                f"{pair} may be independent (Kendall's τ = {tau:.2f}, p = {p:.2f}). If so, the "
                "covariate says nothing about the response, and method='angular' will overstate "
                "the dependence. Check that the rows are aligned."
            )
        else:
            continue
        warn(message, DataWarning)
        warned = True
    return warned


def screen_exceedances(record: Record, rows: NDArray[np.bool_]) -> None:
    """Refuse too few ``rows``, and warn if they come in runs."""
    if (count := int(record.data.iloc[rows, -1].count())) < FEWEST_EXCEEDANCES:
        raise ValueError(
            f"threshold={record.covariate_threshold:g} leaves {counted(count, 'exceedance')} of "
            f"{len(rows):,} rows, and a fit needs at least {FEWEST_EXCEEDANCES}. Lower threshold, "
            "use shorter blocks, or leave threshold out to use every row."
        )
    times = record.times
    if not isinstance(times, pd.DatetimeIndex) or times.sort_values().diff().median() > _SHORT:
        return
    rows, rate = rows[times.argsort()], rows.mean()
    total, following = rows.sum(), (rows[1:] & rows[:-1]).sum()
    if following / total > rate + _IN_RUNS and bdtrc(following - 1, total, rate) < _SIGNIFICANT:
        warn(
            f"The exceedances come in runs: {following / total:.0%} of them follow another, where "
            f"chance would give {rate:.0%}. One event then counts several times, so the bands are "
            "too narrow, and a return period is that of rows and not of events. Take maxima of "
            "longer blocks with bmr.block_maxima.",
            DataWarning,
        )
