"""Refusing maxima that no method can fit, and finding those that mislead one."""

from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtrc

from bmrlib._beyond.margins.gev import GevMargin
from bmrlib._beyond.margins.pareto import FEWEST_EXCEEDANCES
from bmrlib._core.arguments import Array, counted
from bmrlib._core.margin import Margin
from bmrlib._fit.record.columns import Label
from bmrlib._fit.record.record import Record
from bmrlib._fit.review.findings import Finding
from bmrlib._series.series import is_dated, when
from bmrlib._series.suspects import suspected_codes, suspected_slip

FEWEST_ROWS = 10
_FEWEST_VALUES = 5
# The chance that two rows tie, above which ranks no longer stand in for a continuous variable.
_HEAVY_TIES = 0.05
# Columns look like different quantities if their relative spreads differ by this factor. Beyond the
# second figure a median is too near zero for the ratio to mean anything.
_UNLIKE, _WIDEST = 2.5, 2.0

# Exceedances come in runs if this share of them, beyond chance, follow another. Only blocks
# shorter than a week are judged, since seasons alone do that much to longer ones.
_IN_RUNS, _SIGNIFICANT, _SHORT = 0.1, 0.001, 6 / 365


def screen(frame: pd.DataFrame) -> list[Finding]:
    """Refuse rows that no method can fit, and find repeats, odd values and copies among them."""
    _check_rows(frame)
    found = _repeats(frame) + _copies(frame)
    for label, column in frame.items():
        _check_distinct(label, column)
        if odd := suspected_codes(label, column) or suspected_slip(label, column):
            rows = tuple(np.flatnonzero(column.isin(odd.values)).tolist())
            found.append(Finding("value", (label,), odd.evidence, odd.remedy, rows))
    return found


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


def _check_distinct(label: Label, column: pd.Series) -> None:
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


def _repeats(frame: pd.DataFrame) -> list[Finding]:
    if not (is_dated(frame) and frame.index.has_duplicates):
        return []
    repeats = frame.index[frame.index.duplicated()]
    evidence = (
        f"data has {counted(len(repeats), 'row')} with the date of an earlier row, the first being "
        f"{when(repeats[0])}. Each counts as a block of its own."
    )
    remedy = "If they are repeats, remove them with data[~data.index.duplicated()]."
    return [Finding("repeats", tuple(frame), evidence, remedy)]


def _copies(frame: pd.DataFrame) -> list[Finding]:
    first: dict[bytes, Label] = {}
    return [
        Finding(
            "copy",
            (twin, label),
            f"Columns {twin!r} and {label!r} are identical, or put the rows in the same order. "
            "That is perfect dependence, which the fit can only approach.",
            "Check that they are two series.",
        )
        for label, ranks in frame.rank().items()
        if (twin := first.setdefault(ranks.to_numpy().tobytes(), label)) != label
    ]


def zeros(record: Record, margins: tuple[Margin, ...]) -> list[Finding]:
    """The columns that pile up at zero, although they have a GEV margin."""
    return [
        Finding(
            "zeros",
            (label,),
            f"Column {label!r} has {count:,} zeros among its {column.count():,} values. A GEV law "
            "has no point mass, so it fits badly, its return levels may be far out, and its low "
            "quantiles may be negative.",
        )
        for (label, column), margin in zip(record.data.items(), margins, strict=True)
        if isinstance(margin, GevMargin) and column.min() == 0
        if (count := (column == 0).sum()) > max(1, column.count() / 50)
    ]


def unlike_tails(record: Record) -> list[Finding]:
    """A response so unlike its covariates that their tails should not be pooled."""
    low, median, high = np.nanquantile(record.columns.values, [0.25, 0.5, 0.75], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        *others, own = np.fmin((high - low) / np.abs(median), 100)
    usual, response = np.median(others), record.names[-1]
    if min(max(own, usual), _WIDEST) <= _UNLIKE * min(own, usual):
        return []
    evidence = (
        f"Column {response!r} looks like another kind of quantity than its covariates: its "
        f"interquartile range is {own:.0%} of its median, and theirs {usual:.0%}. The fit takes "
        "all columns to have like tails, and if they do not, its return levels are wrong. (If they "
        "do, tails='shared' stops this warning.)"
    )
    return [Finding("tails", (response,), evidence)]


def against_max_stable(frame: pd.DataFrame, frechet: Array) -> list[Finding]:
    """Ties, and dependence left in ``frechet``, that mislead a max-stable method."""
    from scipy.stats import kendalltau  # scipy.stats doubles the time that importing bmrlib takes

    found = []
    for label, column in frame.items():
        counts, n = column.value_counts(), column.count()
        if (counts * (counts - 1)).sum() > _HEAVY_TIES * n * (n - 1):
            evidence = (
                f"Column {label!r} has heavy ties: {counts.iloc[0]:,} of its {n:,} values equal "
                f"{counts.index[0]:g}. The method is for continuous values, so its bands may "
                "mislead."
            )
            found.append(Finding("ties", (label,), evidence))
    for (a, first), (b, second) in combinations(zip(frame.columns, frechet.T, strict=True), 2):
        tau, p = kendalltau(first, second)
        if tau < 0 and p < 0.01:
            evidence = (
                f"Columns {a!r} and {b!r} show negative dependence (Kendall's τ = {tau:.2f}), "
                "which no extreme-value law can express, so the fit will mislead. (If low values "
                "of one are its extremes, negate it before taking block maxima.)"
            )
            found.append(Finding("negative", (a, b), evidence))
        elif b == frame.columns[-1] and p > 0.01:
            evidence = (
                f"Columns {a!r} and {b!r} may be independent (Kendall's τ = {tau:.2f}, p = "
                f"{p:.2f}). If so, the covariate says nothing about the response, and "
                "method='angular' will overstate the dependence."
            )
            remedy = "Check that the rows are aligned."
            found.append(Finding("independent", (a, b), evidence, remedy))
    return found


def screen_exceedances(record: Record, rows: NDArray[np.bool_]) -> None:
    """Refuse a threshold that leaves too few ``rows`` to learn from."""
    if (count := int(record.data.iloc[rows, -1].count())) < FEWEST_EXCEEDANCES:
        raise ValueError(
            f"threshold={record.covariate_threshold:g} leaves {counted(count, 'exceedance')} of "
            f"{len(rows):,} rows, and a fit needs at least {FEWEST_EXCEEDANCES}. Lower threshold, "
            "use shorter blocks, or leave threshold out to use every row."
        )


def runs(record: Record, rows: NDArray[np.bool_]) -> list[Finding]:
    """Exceedances, which are the ``rows`` in use, that follow one another."""
    times = record.times
    if record.covariate_threshold is None or not isinstance(times, pd.DatetimeIndex):
        return []
    rows, rate = rows[times.argsort()], rows.mean()
    total, following = rows.sum(), (rows[1:] & rows[:-1]).sum()
    p_value = bdtrc(following - 1, total, rate)
    clustered = following / total > rate + _IN_RUNS and p_value < _SIGNIFICANT
    if not clustered or (record.axis.step or 0) > _SHORT:
        return []
    evidence = (
        f"The exceedances come in runs: {following / total:.0%} of them follow another, where "
        f"chance would give {rate:.0%}. One event then counts several times, so the bands are too "
        "narrow, and a return period is that of rows and not of events."
    )
    remedy = "Take maxima of longer blocks with bmr.block_maxima."
    return [Finding("runs", tuple(record.names), evidence, remedy)]
