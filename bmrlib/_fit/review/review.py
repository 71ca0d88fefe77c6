"""What ``fit`` has to say of a record, with one message for one cause.

A fault of the record upsets all else, a trend or a season can upset a margin, and a wrong margin
upsets the residuals. So they are taken in that order, and the first explains those after it.
A failed check is put in the user's terms: a ``finding`` of what is wrong, and a ``remedy``.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc

from bmrlib._core.arguments import Array
from bmrlib._core.errors import DataWarning, MisfitWarning, warn, withheld
from bmrlib._core.estimator import Plan
from bmrlib._fit.choosing import Options
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.record.record import FIRST_YEAR, Record
from bmrlib._fit.review import chronology
from bmrlib._fit.review.adequacy import (
    MARGIN,
    AdequacyCheck,
    checked_margin,
    margins_alone,
    mid_ranks,
    run_checks,
)
from bmrlib._fit.review.screening import FEWEST_ROWS, screen, screen_max_stable
from bmrlib._series import drivers
from bmrlib._series.drivers import SEASON, TIME
from bmrlib._series.suspects import warn_of_zeros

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


def review(fitted: FittedParts, plan: Plan, options: Options) -> None:
    """Warn of whatever makes this fit's answers doubtful, its chains apart."""
    record, estimator = fitted.record, plan.estimator
    if faults := chronology.faults(record):
        for message in faults:
            warn(message, DataWarning)
        return
    failed = [check for check in run_checks(fitted) if check.failed]
    if failed and _warned_of_values(fitted):
        failed = []
    margins = [check for check in failed if check.kind == MARGIN]
    messages = chronology.drift(record, fitted.estimates, estimator.takes_terms)
    if patterns := [name for name in (TIME, SEASON) if name in messages]:
        if margins and _mended(fitted, patterns):
            margins = []
        failed = margins
        if margins and has_years(record):
            messages.pop(SEASON, None)  # annual maxima, the remedy for the margins, have none
    for message in messages.values():
        warn(message, DataWarning)
    if estimator.max_stable and screen_max_stable(record.data, fitted.frechet, bool(failed)):
        return
    if failed:
        warn(_message(fitted, margins or failed), MisfitWarning)


def _warned_of_values(fitted: FittedParts) -> bool:
    """Whether the record has a copy, a code, a wild value or a lump, of which ``fit`` has told."""
    with withheld() as told:
        screen(fitted.record.data)
        if fitted.settings["margins"] == "gev":
            warn_of_zeros(fitted.record.data)
    return bool(told)


def _mended(fitted: FittedParts, patterns: list[str]) -> bool:
    """Whether the margins pass their checks once their locations follow these patterns."""
    record, kind = fitted.record, type(fitted.estimates[0])
    if not kind.moves:
        return False
    given = pd.DataFrame(index=record.data.index) if record.drivers is None else record.drivers
    location = (*record.location, *patterns)
    record = replace(record, drivers=given.assign(**{TIME: record.times}), location=location)
    try:
        return not any(c.failed for c in margins_alone(record, kind))
    except ValueError:  # no such margin can be fitted
        return False


def _message(fitted: FittedParts, failed: list[AdequacyCheck]) -> str:
    """The warning for failed checks of one kind. It tells of the response, or else of the worst."""
    response = len(fitted.margins) - 1
    check = min(failed, key=lambda c: (c.column != response, c.p_value))
    others = ", ".join(repr(c.name) for c in failed if c is not check)
    part = "margin of" if check.kind == MARGIN else f"dependence of {fitted.record.names[-1]!r} on"
    also = f", and that {part.split()[-1]} {others}" if others else ""
    return (
        f"The record contradicts the fitted {part} {check.name!r} (p = {check.p_value:.1g}){also}. "
        f"{finding(fitted, check)} {remedy(fitted, check)} See checks.adequacy(fit)."
    )


def finding(fitted: FittedParts, check: AdequacyCheck) -> str:
    """Where the record is furthest from the fit, as a sentence."""
    return (_margin_finding if check.kind == MARGIN else _dependence_finding)(fitted, check)


def _margin_finding(fitted: FittedParts, check: AdequacyCheck) -> str:
    u, n, block = check.probabilities, len(check.values), _block_name(fitted.record)
    above = (u[:, None] > 1 - 1 / _PERIODS).sum(axis=0)
    significant = (_binomial_tail(above, n, 1 / _PERIODS) < _SIGNIFICANT) & _clear_of_lumps(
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
    i = _binomial_tail(counts, n, shares).argmin()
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
    if record.moves:
        return ""
    levels = margin.from_frechet(np.full((len(margin), 1), -1 / np.log(q)))
    return f", {_number(np.clip(np.median(levels), *record.bounds_of(check.column)))},"


def _dependence_finding(fitted: FittedParts, check: AdequacyCheck) -> str:
    response, block = fitted.record.names[-1], _block_name(fitted.record)
    if _turns(check):
        return f"{response!r} moves one way and then the other as {check.name!r} rises."
    fifth = fifths(check)
    sizes = np.bincount(fifth, minlength=_FIFTHS)[:, None]
    counts = np.column_stack(
        [np.bincount(fifth, check.probabilities > q, _FIFTHS) for q in COUNTED_QUANTILES]
    ).astype(int)
    k, i = np.unravel_index(
        _binomial_tail(counts, sizes, 1 - COUNTED_QUANTILES).argmin(), counts.shape
    )
    values, q = check.values[fifth == k], COUNTED_QUANTILES[i]
    return (
        f"Where {check.name!r} is from {_number(values.min())} to {_number(values.max())}, "
        f"{response!r} is above its fitted {q}-quantile in {counts[k, i] or 'none'} of "
        f"{len(values):,} {block}s, where {_number(len(values) * (1 - q), 2)} would be "
        "expected."
    )


def remedy(fitted: FittedParts, check: AdequacyCheck) -> str:
    """What to do about a failed check, as a sentence."""
    text = ", or ".join(
        (_margin_remedies if check.kind == MARGIN else _dependence_remedies)(fitted, check)
    )
    return f"{text[0].upper()}{text[1:]}."


def _margin_remedies(fitted: FittedParts, check: AdequacyCheck) -> list[str]:
    record, kind = fitted.record, type(fitted.estimates[0])

    def suits(data: pd.DataFrame) -> bool:
        alone = margins_alone(replace(record, data=data), kind)
        return all(c.p_value > _SUITS for c in alone if c.column == check.column)

    options = ["take annual maxima with bmr.block_maxima"] if has_years(record) else []
    if options := options + _threshold_remedies(fitted):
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


def _dependence_remedies(fitted: FittedParts, check: AdequacyCheck) -> list[str]:
    if _turns(check):
        return [
            f"no method here can follow that, so replace {check.name!r} by its distance from the "
            "turning point",
            "fit the rows on each side of that point apart",
        ]
    if fitted.laws.max_stable:
        return ["fit with method='averaged', which does not assume a max-stable law"]
    return _threshold_remedies(fitted) or [
        "see with checks.skill whether a regression forecasts better"
    ]


def _threshold_remedies(fitted: FittedParts) -> list[str]:
    if fitted.record.covariate_threshold is not None:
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


def _binomial_tail(count: NDArray, size: NDArray | int, p: Array) -> Array:
    """The smaller tail of a binomial law at ``count``."""
    return np.minimum(bdtr(count, size, p), bdtrc(count - 1, size, p))


def _block_name(record: Record) -> str:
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
