"""What a check is, and how it is scored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mpmath import mp

from bmrlib.derivations._definitions import DIGITS, Real, agreement

FORMS = ("closed", "floating", "printed")


class Case(NamedTuple):
    """A number computed from a definition, and up to three claims about it."""

    definition: Real
    closed: Real = None  # the closed form, in mpmath
    floating: Real = None  # the library's float code
    printed: Real = None  # the arXiv text, where it differs from the closed form


Cases = Iterator[Case]


@dataclass(frozen=True)
class Check:
    """The cases that try one equation. ``method`` says how their definition is computed."""

    equation: str
    subject: str
    method: str
    cases: Callable[[], Cases]

    def digits(self) -> dict[str, float]:
        """The digits of agreement in the worst case, for each form that the check has."""
        worst: dict[str, float] = {}
        with mp.workdps(DIGITS):
            # The list lets a generator restore the precision before any case is scored.
            for definition, *claims in list(self.cases()):
                for form, value in zip(FORMS, claims, strict=True):
                    if value is not None:
                        worst[form] = min(worst.get(form, DIGITS), agreement(value, definition))
        return worst


def check(equation: str, subject: str, method: str) -> Callable[[Callable[[], Cases]], Check]:
    """Make a check of a generator of cases."""
    return lambda cases: Check(equation, subject, method, cases)
