"""A failed check in the user's terms: what is wrong, and what to do about it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc

from bmrlib._arguments import Array
from bmrlib._data import drivers
from bmrlib._fit.adequacy import MARGIN, AdequacyCheck, checked_margin, margins_alone, mid_ranks
from bmrlib._fit.chronology import FIRST_YEAR
from bmrlib._fit.fitted import FittedParts
from bmrlib._fit.record import Record
from bmrlib._fit.screening import FEWEST_ROWS

_PERIODS = np.array([2, 5, 10, 20, 50, 100, 200, 500, 1000, 10_000])
# A count that chance gives so seldom is plain evidence.
_SIGNIFICANT = 0.01
# Where no return level has such a count, values are counted between two of these quantiles.
_STEPS = np.r_[np.arange(1, 20) / 20, 0.99, 0.999]
_BLOCKS_A_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": 52, "day": 365}
_LAST_YEAR = 3000
# With fewer rows, too few lie above a threshold to learn from.
_ROWS_FOR_THRESHOLD = 300
# A remedy that can be tried is offered if it brings a margin's p-value above this.
_SUITS = 0.05
# A shape ξ that is so far from the others' is distorted by being pooled with them.
_UNLIKE = 0.15
# A slope is sure at so many standard errors.
_SURE = 2
# Residuals are counted above these quantiles, in each fifth of a covariate's values.
COUNTED_QUANTILES = np.array([0.1, 0.5, 0.9])
_FIFTHS = 5


def finding(fitted: FittedParts, check: AdequacyCheck) -> str:
    """Where the record is furthest from the fit, as a sentence."""
    return (_of_margin if check.kind == MARGIN else _of_dependence)(fitted, check)


def _of_margin(fitted: FittedParts, check: AdequacyCheck) -> str:
    u, n, block = check.probabilities, len(check.values), _block(fitted.record)
    above = (u[:, None] > 1 - 1 / _PERIODS).sum(axis=0)
    significant = (_chance(above, n, 1 / _PERIODS) < _SIGNIFICANT) & _clear_of_lumps(
        check, 1 - 1 / _PERIODS
    )
    if significant.any():
        period, count = _PERIODS[significant][-1], above[significant][-1]
        return (
            f"Its {period:,}-{block} level{_level(fitted, check, 1 - 1 / period)} is exceeded in "
            f"{count or 'none'} of the {n:,} {block}s, where {_number(n / period, 2)} would be "
            "expected."
        )
    steps = np.r_[0, _STEPS[_clear_of_lumps(check, _STEPS)], 1]
    below, (starts, ends) = (u[:, None] <= steps).sum(axis=0), np.triu_indices(len(steps), 1)
    counts, shares = below[ends] - below[starts], steps[ends] - steps[starts]
    i = _chance(counts, n, shares).argmin()
    limits = [
        f"{side} its fitted {q:g}-quantile{_level(fitted, check, q).rstrip(',')}"
        for side, q in (("above", steps[starts[i]]), ("below", steps[ends[i]]))
        if 0 < q < 1
    ]
    return (
        f"{check.name!r} is {', and '.join(limits)}, in {counts[i] or 'none'} of the {n:,} "
        f"{block}s, where {_number(n * shares[i], 2)} would be expected."
    )


def _clear_of_lumps(check: AdequacyCheck, q: Array) -> NDArray[np.bool_]:
    """Which of the margin's q-quantiles lie outside the ties, if any, at each end of the column."""
    first, last = (check.probabilities[check.values == end] for end in check.values[[0, -1]])
    return (q > first.max() * (len(first) > 1)) & (q < (last.min() if len(last) > 1 else 1))


def _level(fitted: FittedParts, check: AdequacyCheck, q: float) -> str:
    """The margin's q-quantile between commas, or nothing if it differs from block to block."""
    record, margin = fitted.record, checked_margin(fitted, check.column)
    if record.drivers is not None or record.divisors is not None:
        return ""
    levels = margin.from_frechet(np.full((len(margin), 1), -1 / np.log(q)))
    return f", {_number(np.clip(np.median(levels), *record.bounds_of(check.column)))},"


def _of_dependence(fitted: FittedParts, check: AdequacyCheck) -> str:
    response, block = fitted.record.names[-1], _block(fitted.record)
    if _turns(check):
        return f"{response!r} moves one way and then the other as {check.name!r} rises."
    fifth = fifths(check)
    sizes = np.bincount(fifth, minlength=_FIFTHS)[:, None]
    counts = np.column_stack(
        [np.bincount(fifth, check.probabilities > q, _FIFTHS) for q in COUNTED_QUANTILES]
    ).astype(int)
    k, i = np.unravel_index(_chance(counts, sizes, 1 - COUNTED_QUANTILES).argmin(), counts.shape)
    values, q = check.values[fifth == k], COUNTED_QUANTILES[i]
    return (
        f"Where {check.name!r} is from {_number(values.min())} to {_number(values.max())}, "
        f"{response!r} is above its fitted {q}-quantile in {counts[k, i] or 'none'} of "
        f"{len(values):,} {block}s, where {_number(len(values) * (1 - q), 2)} would be "
        "expected."
    )


def remedy(fitted: FittedParts, check: AdequacyCheck) -> str:
    """What to do about a failed check, as a sentence."""
    text = ", or ".join((_for_margin if check.kind == MARGIN else _for_dependence)(fitted, check))
    return f"{text[0].upper()}{text[1:]}."


def _for_margin(fitted: FittedParts, check: AdequacyCheck) -> list[str]:
    record, kind = fitted.record, type(fitted.estimates[0])

    def suits(data: pd.DataFrame) -> bool:
        alone = margins_alone(replace(record, data=data), kind)
        return all(c.p_value > _SUITS for c in alone if c.column == check.column)

    options = ["take annual maxima with bmr.block_maxima"] if has_years(record) else []
    if options := options + _threshold(fitted):
        return options
    shapes = np.concatenate(
        [margin.named_parameters().get("xi", [0]) for margin in fitted.estimates]
    )
    unlike = abs(shapes[check.column] - np.median(np.delete(shapes, check.column))) > _UNLIKE
    if fitted.joint and fitted.settings.get("tails") != "own" and unlike and suits(record.data):
        return ["fit with tails='own', since this column's tail is unlike the others'"]
    if fitted.settings["margins"] != "smooth":
        return ["fit with method='averaged' and margins='smooth', which is a wider family"]
    if record.divisors is None and suits(record.data.clip(record.data.median(), axis=1)):
        return [
            "its small values bend the fit, so censor them: fit data.clip(data.median(), axis=1), "
            "and ask only about values above the medians"
        ]
    fixed = "" if record.drivers is None else " and without location or scale"
    return [f"fit with margins='empirical'{fixed}, and ask only within the range of the record"]


def _for_dependence(fitted: FittedParts, check: AdequacyCheck) -> list[str]:
    if _turns(check):
        return [
            f"no method here can follow that, so replace {check.name!r} by its distance from the "
            "turning point",
            "fit the rows on each side of that point apart",
        ]
    if fitted.laws.max_stable:
        return ["fit with method='averaged', which does not assume a max-stable law"]
    return _threshold(fitted) or ["see with checks.skill whether a regression forecasts better"]


def _threshold(fitted: FittedParts) -> list[str]:
    if fitted.record.threshold is not None:
        return ["raise threshold, and see with checks.sensitivity whether the answers settle"]
    if fitted.record.data.count().min() < _ROWS_FOR_THRESHOLD:
        return []
    return ["fit the largest values alone, with method='averaged' and threshold=0.9"]


def fifths(check: AdequacyCheck) -> NDArray[np.intp]:
    """In which fifth of the column's values each lies. Ties stay together."""
    return (_FIFTHS * mid_ranks(check.values)).astype(int)


def has_years(record: Record) -> bool:
    """Whether the blocks are shorter than a year, and cover enough years to fit their maxima."""
    if record.times is None or record.times.dtype.kind != "M":
        return False
    years = record.times.year.nunique()
    return years >= FEWEST_ROWS and len(record.data) >= 1.5 * years


def _turns(check: AdequacyCheck) -> bool:
    """Whether the response surely falls on one side of the covariate, and rises on the other."""
    x, y = mid_ranks(check.values), mid_ranks(check.responses)
    scores = []
    for half in (x <= np.median(x), x >= np.median(x)):
        a, b = (v[half] - v[half].mean() for v in (x, y))
        scores.append(a @ b * np.sqrt(half.sum() / (a @ a * (b @ b) + 1e-12)))
    return min(scores) < -_SURE and max(scores) > _SURE


def _chance(count: NDArray, size: NDArray | int, p: Array) -> Array:
    """The smaller tail of a binomial law at ``count``."""
    return np.minimum(bdtr(count, size, p), bdtrc(count - 1, size, p))


def _block(record: Record) -> str:
    """What the record's blocks are called."""
    if record.times is not None and record.times.nunique() > 1:
        years = np.unique(drivers.years(record.times.dropna()))
        dated = FIRST_YEAR < years[0] < _LAST_YEAR
        for name, count in _BLOCKS_A_YEAR.items():
            if dated and abs(np.median(np.diff(years)) * count - 1) < 0.1:
                return name
    return "block"


def _number(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.10g}"
