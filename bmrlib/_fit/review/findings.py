"""What a check finds, which findings explain which, and the one function that warns of them."""

from collections.abc import Iterable
from dataclasses import dataclass

from bmrlib._core.errors import DataWarning, MisfitWarning, warn
from bmrlib._fit.record.columns import Label

# Each cause, from the deepest down, with the causes whose findings it can account for. Odd values,
# a trend or a season also explain a failed margin, but only if it passes once they are allowed for.
_EXPLAINS: dict[str, tuple[str, ...]] = {
    "repeats": (),
    "value": ("dependence", "forecasts", "tails"),
    "copy": ("dependence", "forecasts"),
    "historic": ("time", "serial", "dependence", "forecasts"),
    "lag": ("serial", "negative", "independent", "dependence", "forecasts"),
    "time": ("dependence",),
    "season": ("dependence",),
    "tails": (),
    "zeros": ("margin", "dependence"),
    "margin": ("dependence",),
    "turning": ("negative", "independent"),
    "ties": ("dependence",),
    "negative": ("dependence",),
    "dependence": ("independent",),
    "forecasts": (),
    "independent": (),
    "runs": (),
    "serial": (),
}
_MISFITS = ("margin", "turning", "dependence", "forecasts")


@dataclass(frozen=True)
class Finding:
    """One fault: its ``cause``, the ``columns`` that have it, the ``evidence`` and a ``remedy``.

    The remedy is empty until the review has worked out a call of ``fit`` that serves. ``rows`` are
    the positions of any rows that are to blame.
    """

    cause: str
    columns: tuple[Label, ...]
    evidence: str
    remedy: str = ""
    rows: tuple[int, ...] = ()

    def explains(self, other: "Finding") -> bool:
        """Whether this fault can account for the other, and lies in the same columns."""
        own, others = set(self.columns), set(other.columns)
        return other.cause in _EXPLAINS[self.cause] and (own <= others or others <= own)


def report(findings: Iterable[Finding]) -> None:
    """Warn of each finding, the deepest cause first. Misfits of one kind share a warning."""
    findings = list(findings)
    for cause in _EXPLAINS:
        found = [finding for finding in findings if finding.cause == cause]
        if cause not in _MISFITS:
            for finding in found:
                warn(f"{finding.evidence} {finding.remedy}", DataWarning)
        elif found:
            first, others = found[0], ", ".join(repr(other.columns[0]) for other in found[1:])
            also = f" The same check fails for {others}." if others else ""
            warn(f"{first.evidence}{also} {first.remedy} See checks.adequacy(fit).", MisfitWarning)
