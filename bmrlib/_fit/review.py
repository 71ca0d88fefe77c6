"""What ``fit`` has to say of a record, with one message for one cause.

A fault of the record upsets all else, a trend or a season can upset a margin, and a wrong margin
upsets the residuals. So they are taken in that order, and the first explains those after it.
"""

from dataclasses import replace

import pandas as pd

from bmrlib._data.drivers import SEASON, TIME
from bmrlib._data.suspects import warn_of_zeros
from bmrlib._errors import DataWarning, MisfitWarning, warn, withheld
from bmrlib._estimators.base import Estimator
from bmrlib._fit import chronology, misfit
from bmrlib._fit.adequacy import MARGIN, AdequacyCheck, margins_alone, run_checks
from bmrlib._fit.fitted import FittedParts
from bmrlib._fit.screening import screen, screen_max_stable


def review(fitted: FittedParts, estimator: Estimator) -> None:
    """Warn of whatever makes this fit's answers doubtful, its chains apart."""
    record = fitted.record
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
        if margins and misfit.has_years(record):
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
        f"{misfit.finding(fitted, check)} {misfit.remedy(fitted, check)} See checks.adequacy(fit)."
    )
