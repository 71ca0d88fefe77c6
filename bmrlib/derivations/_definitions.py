"""Densities, conditional laws and quantiles straight from their definitions, at 50 digits."""

from collections.abc import Callable, Iterable, Sequence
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


Function = Callable[..., Real]

# Digits that a quadrature may fall short of the working precision before it is refused.
_SLACK = 15


def _differentiate(function: Function, z: Sequence[Real]) -> Real:
    """The derivative once in every argument. Steps are relative, so any scale of z will do."""

    def scaled(*factors: Real) -> Real:
        return function(*(a * b for a, b in zip(factors, z, strict=True)))

    return mp.diff(scaled, [1] * len(z), [1] * len(z)) / mp.fprod(z)


@precise
def integrate(function: Function, knots: Sequence[Real]) -> Real:
    """The integral of ``function`` between the outer knots, refused unless it has converged.

    Examples
    --------
    >>> print(derivations.integrate(lambda t: abs(t), [-1, 0, 2]))
    2.5
    """
    # mpmath stops on an absolute error, so a rough first pass finds the scale.
    scale = abs(mp.quad(function, knots, maxdegree=2)) or 1
    value, error = mp.quad(lambda t: function(t) / scale, knots, error=True)
    if error > mp.mpf(10) ** (_SLACK - mp.dps):
        raise ValueError(
            f"The quadrature reached a relative error of only {mp.nstr(error, 2)}. The integrand "
            "has a kink, a narrow peak or a strong singularity; split the range there."
        )
    return value * scale


@precise
def density(cdf: Function, z: Iterable[Real]) -> Real:
    """The joint density, by differentiating a distribution function once in each variable.

    Parameters
    ----------
    cdf : callable
        ``cdf(x_1, ..., x_p, y)``, written with mpmath functions.
    z : sequence of d numbers
        Covariates first, response last.

    Notes
    -----
    Differences lose a digit for each power of ten by which the derivative is smaller than
    ``cdf``. Far in a tail, raise the precision with ``mpmath.workdps``.

    Examples
    --------
    >>> print(derivations.density(lambda x, y: x**2 * y**3, [5, 2]))
    120.0
    """
    return _differentiate(cdf, point("z", z))


@precise
def conditional_cdf(cdf: Function, y: Real, x: Real | Iterable[Real]) -> Real:
    """Pr(Y ≤ y | X = x), as the derivative of ``cdf`` in the covariates over its value at y = ∞.

    Parameters
    ----------
    cdf : callable
        ``cdf(x_1, ..., x_p, y)``, written with mpmath functions. It must accept ``y = inf``.
    y : number
    x : number, or sequence of p numbers

    Notes
    -----
    The error is absolute, about 1e-50 for covariates of moderate size. For a smaller probability,
    raise the precision with ``mpmath.workdps``.

    Examples
    --------
    >>> law = derivations.ColesTawn(alpha=0.5, beta=3)
    >>> print(derivations.conditional_cdf(law.cdf, y=3, x=2))
    0.757144297526671
    """
    y, x = positive("y", y), point("x", x)
    joint = _differentiate(lambda *z: cdf(*z, y), x)
    margin = _differentiate(lambda *z: cdf(*z, mp.inf), x)
    if margin <= 0:
        raise ValueError(
            "The covariates have no density at x that this precision can resolve. "
            "Choose another x, or raise the precision with mpmath.workdps."
        )
    return joint / margin


@precise
def conditional_quantile(conditional: Function, q: Real, *, start: Real = 1) -> Real:
    """The least y > 0 at which an increasing function reaches q.

    Parameters
    ----------
    conditional : callable
        ``conditional(y)``, a conditional distribution function at fixed covariates.
    q : number
        Level in (0, 1).
    start : number
        Where the search for a bracket begins. It affects the time taken, not the answer.

    Examples
    --------
    >>> from mpmath import mp
    >>> print(derivations.conditional_quantile(lambda y: mp.exp(-1 / y), 0.5))
    1.44269504088896
    """
    q, origin = probability("q", q), mp.log(positive("start", start))

    def excess(t: Real) -> Real:
        return (conditional(mp.exp(t)) - q) / min(q, 1 - q)

    near = far = (origin, excess(origin))
    step = mp.mpf(2) ** -30 * (1 if near[1] < 0 else -1)
    while (near[1] < 0) == (far[1] < 0):
        if abs(step) > 1e6:
            raise ValueError(f"conditional never crosses q = {mp.nstr(q)}. Is it a cdf?")
        near, far, step = far, (origin + step, excess(origin + step)), 8 * step
    (low, below), (high, above) = sorted([near, far])

    # Bisection copes with flat stretches and jumps; interpolation finishes a smooth crossing.
    tolerance = 1000 * mp.eps * max(1, abs(high))
    while above - below > 1e-3:
        if high - low < tolerance:
            return mp.exp(high)
        middle = (low + high) / 2
        if (value := excess(middle)) < 0:
            low, below = middle, value
        else:
            high, above = middle, value
    with mp.extradps(-5):
        settled = mp.eps * 1
    try:
        root = mp.findroot(excess, (low, high), solver="anderson", tol=settled, maxsteps=100)
    except ValueError:
        raise ValueError(
            f"conditional is too steep or too noisy near y = {mp.nstr(mp.exp(high))} for this "
            "precision. Raise it with mpmath.workdps."
        ) from None
    return mp.exp(root)


@precise
def angular_mean(function: Function, h: Function, *, knots: Iterable[Real] = ()) -> Real:
    """The integral of ``function(w) h(w)`` over the angles 0 < w < 1.

    Parameters
    ----------
    function : callable
        ``function(w)``.
    h : callable
        An angular density ``h(w, 1 - w)``. It is given both coordinates, since near an end of the
        interval the small one cannot be recovered from the large one.
    knots : sequence of numbers
        Angles at which the integrand has a kink, a jump or a narrow peak.

    Examples
    --------
    The mean constraint:

    >>> law = derivations.ColesTawn(alpha=0.5, beta=3)
    >>> print(derivations.angular_mean(lambda w: w, law.angular_density))
    0.5
    """
    cuts = [probability("knots", knot) for knot in knots]
    # With w = s^10 a pole of h at an end, as strong as w^-0.9, becomes a bounded integrand.
    power = 10

    def left(s: Real) -> Real:
        w = s**power
        return function(w) * h(w, 1 - w) * power * w / s

    def right(s: Real) -> Real:
        v = s**power
        return function(1 - v) * h(1 - v, v) * power * v / s

    def ends(angles: Iterable[Real]) -> list[Real]:
        return [mp.root(w, power) for w in sorted({0, 0.5, *(w for w in angles if w < 0.5)})]

    return integrate(left, ends(cuts)) + integrate(right, ends(1 - w for w in cuts))
