"""The last step of a fit: gather the findings, drop those that are explained, and advise."""

from collections.abc import Sequence
from dataclasses import replace

from bmrlib._beyond.parametric import ParametricLaw
from bmrlib._core.estimator import Plan
from bmrlib._fit.catalogue import margin_name
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.record.columns import Label
from bmrlib._fit.record.record import Record
from bmrlib._fit.review import chronology, remedies, screening
from bmrlib._fit.review.adequacy import DEPENDENCE, MARGIN, AdequacyCheck, run_checks
from bmrlib._fit.review.evidence import evidence, has_turning_point
from bmrlib._fit.review.findings import Finding, report
from bmrlib._series.drivers import SEASON, TIME

_NOT_PARAMETRIC = "Use bmr.fit(data, method='averaged'), which assumes less."


def review(fitted: FittedParts, told: Sequence[Finding] = ()) -> None:
    """Warn of whatever makes this fit's answers doubtful, but its chains and what was ``told``."""
    found = findings(fitted, told, run_checks(fitted))
    report(finding for finding in found if finding not in told)


def review_parametric(record: Record, plan: Plan) -> None:
    """Warn of what misleads a parametric family."""
    found = screening.zeros(record, plan.margins)
    found += screening.against_max_stable(record.data, plan.frechet)
    report(_advised(found, _NOT_PARAMETRIC))


def findings(
    fitted: FittedParts, told: Sequence[Finding], checks: list[AdequacyCheck]
) -> list[Finding]:
    """Those that no other finding explains, each with its remedy."""
    record = fitted.record
    found = [*told, *chronology.faults(record), *chronology.drift(record, fitted.estimates)]
    found += screening.zeros(record, fitted.estimates) + screening.runs(record, fitted.used[0])
    if fitted.joint and "tails" not in fitted.given:
        found += screening.unlike_tails(record)
    if fitted.laws.max_stable:
        found += screening.against_max_stable(record.data, fitted.frechet)
    # The response comes first, and then the worst of the others.
    checks = sorted(checks, key=lambda check: (check.name != record.names[-1], check.p_value))
    found += [misfit(fitted, check) for check in checks if check.failed]
    found = [finding for finding in found if not any(other.explains(finding) for other in found)]
    if all(finding.remedy for finding in found):
        return found
    if isinstance(fitted.laws, ParametricLaw):
        return _advised(found, _NOT_PARAMETRIC)
    call = remedies.Call.of(fitted, [row for finding in found for row in finding.rows])
    explained = _explained_margins(fitted, call, found)
    found = [f for f in found if f.cause != MARGIN or f.columns[0] not in explained]
    unanswered = {finding.cause for finding in found if not finding.remedy}
    return _advised(found, remedies.advice(fitted, call, unanswered)) if unanswered else found


def _explained_margins(
    fitted: FittedParts, call: remedies.Call, found: list[Finding]
) -> set[Label]:
    """The columns whose margins pass once their odd rows, trend or season are allowed for."""
    causes = {finding.cause for finding in found}
    suspected = {name for f in found if f.rows or f.cause in (TIME, SEASON) for name in f.columns}
    if fitted.pooled and any(finding.rows for finding in found):
        suspected = set(fitted.record.names)  # An odd value bends the shape that all columns share.
    if not suspected or MARGIN not in causes:
        return set()
    allowed_for = call.with_patterns(causes).changed(margins=margin_name(fitted.estimates))
    return suspected & {check.name for check in allowed_for.tried() or [] if not check.failed}


def _advised(found: list[Finding], remedy: str) -> list[Finding]:
    return [replace(finding, remedy=finding.remedy or remedy) for finding in found]


def misfit(fitted: FittedParts, check: AdequacyCheck) -> Finding:
    """A failed check as a finding."""
    name, response = check.name, fitted.record.names[-1]
    part = {
        MARGIN: f"the fitted margin of {name!r}",
        DEPENDENCE: f"the fitted dependence of {response!r} on {name!r}",
    }.get(check.kind, f"the forecasts of {name!r} by the paper's estimator, which 'auto' chose")
    text = f"The record contradicts {part} (p = {check.p_value:.1g}). {evidence(fitted, check)}"
    if check.kind != DEPENDENCE:
        return Finding(check.kind, (name,), text)
    if not has_turning_point(check):
        return Finding(DEPENDENCE, (name, response), text)
    remedy = (
        f"No method here can follow that, so replace {name!r} by its distance from the turning "
        "point, or fit the rows on each side of that point apart."
    )
    return Finding("turning", (name, response), text, remedy)
