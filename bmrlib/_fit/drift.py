"""Warning of blocks that are not alike: a shared trend or season, or serial dependence.

Each check is a regression on the normal scores of what the fit's margins leave unexplained.
"""

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtr, ndtri

from bmrlib._arguments import Array
from bmrlib._data import drivers
from bmrlib._data.drivers import SEASON, TIME
from bmrlib._errors import DataWarning, warn
from bmrlib._fit.record import Record
from bmrlib._margins.base import Margin

SERIAL = "serial"
# A pattern is shared if it is plain in one column and likely in the other.
_PLAIN, _LIKELY = 0.005, 0.05
# A smaller correlation, with a pattern or with the last block, draws no warning however sure it is.
_SMALLEST = 0.1
# No volatility is exact, so a little is left after the remedy, and the user can do no more.
_SMALLEST_IF_RELATIVE = 0.2
# A long record is judged by evenly spaced runs of rows, which are ample to see such a correlation.
_MOST_ROWS, _RUN = 20_000, 100
_BATCHES = 20
_PATTERNS = {TIME: "a trend over time", SEASON: "a seasonal cycle"}


def screen_drift(record: Record, margins: tuple[Margin, ...], takes_terms: bool) -> None:
    """Warn of what ``margins``, the record's estimated ones, do not allow for."""
    for message in drift(record, margins, takes_terms).values():
        warn(message, DataWarning)


def drift(record: Record, margins: tuple[Margin, ...], takes_terms: bool) -> dict[str, str]:
    """A message for each of ``TIME``, ``SEASON`` and ``SERIAL`` that the margins leave."""
    if record.times is None or record.times.nunique() < 3:
        return {}
    rows = np.flatnonzero(record.times.notna())
    rows = rows[record.times[rows].argsort(kind="stable")]
    rows = rows[np.arange(len(rows)) // _RUN % -(-len(rows) // _MOST_ROWS) == 0]
    times, data = record.times[rows], record.data.iloc[rows]
    counted = drivers.years(times[:1])[0] < 1000  # row numbers, which need not mean time
    if counted and any(_is_sorted(column.dropna()) for _, column in data.items()):
        return {}
    ranks = record.steady(margins, rows).rank()
    scores, patterns = ndtri((ranks / (ranks.count() + 1)).to_numpy()), _patterns(times)
    method = "" if takes_terms else ", and method='likelihood' or 'averaged'"
    order = " (taking the rows' numbers as their times)" if counted else ""

    found, messages = {}, {}
    for name, terms in patterns.items():
        others = [part for other, part in patterns.items() if other != name]
        if name not in record.location and (j := _sharer(scores, terms, others)) is not None:
            found[name] = terms
            wanted = [*record.location, *found]
            messages[name] = (
                f"Columns {record.names[j]!r} and {record.names[-1]!r} share {_PATTERNS[name]}"
                f"{order}, which the fit will mistake for dependence between them. Fit with "
                f"location={wanted if len(wanted) > 1 else name!r}{method}."
            )
    correlation = _memory(scores, list(found.values())) if times.is_unique else 0
    if correlation > (_SMALLEST if record.divisors is None else _SMALLEST_IF_RELATIVE):
        remedies = ["longer blocks", "location= for what drives them"]
        if record.divisors is None:
            remedies.insert(0, "relative_to=bmr.volatility(...) if calm and wild spells alternate")
        messages[SERIAL] = (
            f"The residuals of {record.names[-1]!r} are serially dependent{order}: each has a "
            f"correlation of {correlation:.2f} with the one before. The fit takes blocks as "
            f"independent, so its bands may be too narrow. Use {', or '.join(remedies)}."
        )
    return messages


def _is_sorted(column: pd.Series) -> bool:
    return column.is_monotonic_increasing or column.is_monotonic_decreasing


def _patterns(times: pd.Index) -> dict[str, Array]:
    rows = pd.DataFrame({TIME: times})
    # Annual maxima may be labelled by their own dates, which are no season of the blocks.
    often = np.median(np.diff(drivers.years(times.unique()))) < 0.5
    names = [TIME, SEASON] if often and drivers.harmonics(rows[TIME]) else [TIME]
    return {name: drivers.terms([name], rows, rows).to_numpy() for name in names}


def _sharer(scores: Array, terms: Array, others: list[Array]) -> int | None:
    """The covariate that most surely shares this pattern with the response, if any does."""
    if (own := _chance(scores[:, -1], terms, others)) > _LIKELY:
        return None
    chances = [_chance(column, terms, others) for column in scores.T[:-1]]
    least = min(chances)
    shared = least < _LIKELY and min(own, least * len(chances)) < _PLAIN
    return chances.index(least) if shared else None


def _chance(column: Array, terms: Array, others: list[Array]) -> float:
    """The p-value of ``terms`` beside ``others``, or 1 if they explain too little to matter."""
    before, after = _residuals(column, others), _residuals(column, [*others, terms])
    free = len(after) - 1 - sum(part.shape[1] for part in [*others, terms])
    explained, left = before @ before - after @ after, after @ after
    if free < 1 or explained <= _SMALLEST**2 * left:
        return 1.0
    noise = _inflation(after) * left / free + 1e-12
    return float(fdtrc(terms.shape[1], free, explained / terms.shape[1] / noise))


def _inflation(residuals: Array) -> float:
    """How much slow swings, which can pass for a pattern, raise the variance of a long mean."""
    memory, size = _lagged(residuals), len(residuals) // _BATCHES
    sums = residuals[: size * _BATCHES].reshape(_BATCHES, size).sum(axis=1)
    return max(1, (1 + memory) / (1 - memory), sums @ sums / (residuals @ residuals + 1e-9))


def _memory(scores: Array, patterns: list[Array]) -> float:
    """The serial correlation of the response, alone or given the covariates, if it is plain."""
    response, covariates = scores[:, -1], np.nan_to_num(scores[:, :-1])
    given = [covariates] if 3 * covariates.shape[1] < np.isfinite(response).sum() else []
    residuals = [_residuals(response, [*patterns, *more]) for more in ([], given)]
    correlation, n = max(map(_lagged, residuals)), len(residuals[0])
    return correlation if ndtr(-correlation * np.sqrt(n)) < _PLAIN else 0.0


def _residuals(column: Array, parts: list[Array]) -> Array:
    """What least squares on ``parts`` leaves of the column's values, without its gaps."""
    present = ~np.isnan(column)
    design = np.column_stack([np.ones(len(column)), *parts])[present]
    if present.any():
        design[:, 1:] -= design[:, 1:].mean(axis=0)
    return column[present] - design @ np.linalg.lstsq(design, column[present])[0]


def _lagged(residuals: Array) -> float:
    # The floor keeps the rounding error of a perfect fit from counting.
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-9))
