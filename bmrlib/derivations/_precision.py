"""Working precision, conversion of arguments, and the measure of agreement."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec, TypeAlias, TypeVar

from mpmath import mp

# An mpf, or as an argument anything that mpmath converts to one: int, float or str.
Real: TypeAlias = Any

DIGITS = 50

_P = ParamSpec("_P")
_R = TypeVar("_R")


def precise(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run ``function`` at 50 digits, or at the caller's precision if that is higher."""

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if mp.dps >= DIGITS:
            return function(*args, **kwargs)
        with mp.workdps(DIGITS):
            return function(*args, **kwargs)

    return wrapper


def number(name: str, value: Real) -> Real:
    """``value`` as a real mpf that is not NaN."""
    try:
        converted = mp.convert(value)
    except (TypeError, ValueError):
        converted = None
    if not isinstance(converted, mp.mpf) or mp.isnan(converted):
        raise ValueError(f"{name} must be a single real number, but is {value!r:.80}.")
    return converted


def positive(name: str, value: Real) -> Real:
    """``value`` as an mpf above zero. Infinity is allowed: it gives a margin."""
    value = number(name, value)
    if value <= 0:
        raise ValueError(f"{name} must be above zero, but got {mp.nstr(value)}.")
    return value


def probability(name: str, value: Real) -> Real:
    """``value`` as an mpf in the open interval (0, 1)."""
    value = number(name, value)
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, but got {mp.nstr(value)}.")
    return value


def point(name: str, value: Real | Iterable[Real]) -> list[Real]:
    """One positive number or several, as a list."""
    try:
        values = [value] if isinstance(value, str) else list(value)
    except TypeError:
        values = [value]
    if not values:
        raise ValueError(f"{name} is empty. Give at least one number.")
    return [positive(name, item) for item in values]


@precise
def agreement(value: Real, reference: Real) -> float:
    """Digits on which two numbers agree: minus the decimal logarithm of the relative error.

    Parameters
    ----------
    value : number
        The number on trial.
    reference : number
        The number taken as right.

    Returns
    -------
    float
        Between 0 and the working precision. A value that is not finite scores 0.

    Examples
    --------
    >>> round(derivations.agreement("2.000002", 2), 1)
    6.0
    """
    value, reference = mp.convert(value), number("reference", reference)
    if not (mp.isfinite(value) and mp.isfinite(reference)):
        return 0.0
    if value == reference:
        return float(mp.dps)
    return float(min(max(mp.log10(abs(reference / (value - reference))), 0), mp.dps))
