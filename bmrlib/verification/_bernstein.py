"""Checks of Section 3 of the paper."""

from collections.abc import Callable
from functools import partial
from typing import Any

from mpmath import mp

from bmrlib import derivations as exact
from bmrlib.derivations._definitions import Real
from bmrlib.verification import _laws as laws
from bmrlib.verification._check import Case, Cases, check


def _polynomial_integral(function: Callable[[Real], Real], *knots: Real) -> Real:
    # Six Gauss points are exact up to degree 11.
    return mp.quad(function, knots, method="gauss-legendre", maxdegree=2)


def _simplex_integral(function: Callable[..., Real], dim: int) -> Real:
    def section(u: Real) -> Real:
        if dim == 2:
            return function(u, 1 - u)
        return _polynomial_integral(lambda v: function(u, v, 1 - u - v), 0, 1 - u)

    return _polynomial_integral(section, 0, 1)


def _moment(law: Any, j: int | None) -> Real:
    """The integral over the simplex of h, or of h times coordinate j."""
    return _simplex_integral(
        lambda *w: law.angular_density(*w) * (1 if j is None else w[j]), law.dim
    )


@check(
    "(3.1)",
    "Bernstein angular density",
    "Each Dirichlet kernel is normalised by quadrature, for d = 2 and 3.",
)
def density() -> Cases:
    def kernel(index: tuple[int, ...], *w: Real) -> Real:
        return mp.fprod(mp.mpf(value) ** (a - 1) for value, a in zip(w, index, strict=True))

    for weights, w in ((laws.SKEWED, (0.25, 0.75)), (laws.TRIVARIATE, (0.125, 0.25, 0.625))):
        law, model = laws.bernstein(weights)
        mixture = mp.fsum(
            weight * kernel(index, *w) / _simplex_integral(partial(kernel, index), law.dim)
            for index, weight in weights.items()
        )
        floating = model.angular_density(w[0] if law.dim == 2 else w)
        yield Case(mixture, law.angular_density(*w), floating)


@check("(3.2)", "Constraints on the weights", "h and each w_j h are integrated, for d = 2 and 3.")
def constraints() -> Cases:
    for weights in (laws.SKEWED, laws.TRIVARIATE):
        law = exact.Bernstein(weights)
        yield Case(_moment(law, None), sum(weights.values()))
        for j in range(law.dim):
            total = sum(index[j] * weight for index, weight in weights.items())
            yield Case(_moment(law, j), mp.mpf(total) / law.order)


@check(
    "(3.3)",
    "Generalised logits",
    "The vertex weights are solved for, and h and each w_j h integrated, for d = 2 and 3.",
)
def logits() -> Cases:
    for dim, order, values in ((2, 6, (0.5, -1, 0.2)), (3, 5, (0.3, -0.4, 0))):
        law = exact.Bernstein.from_logits(values, order=order, dim=dim)
        yield Case(_moment(law, None), 1)
        for j in range(dim):
            yield Case(_moment(law, j), 1 / mp.mpf(dim))


@check(
    "(3.4)",
    "Bernstein conditional cdf",
    "V is integrated from h, and exp(−V) differentiated. Floats also at the edges.",
)
def conditional_cdf() -> Cases:
    law, model = laws.bernstein(laws.SKEWED)

    def cdf(x: Real, y: Real) -> Real:
        def integrand(w: Real) -> Real:
            return max(w / x, (1 - w) / y) * law.angular_density(w, 1 - w)

        return mp.exp(-2 * _polynomial_integral(integrand, *sorted({0, x / (x + y), 1})))

    for x, y in laws.POINTS:
        definition = exact.conditional_cdf(cdf, y, x)
        yield Case(definition, law.conditional_cdf(y, x), model.conditional_cdf(y, x))
    for law, model, _, x, _, y in laws.edge_points("bernstein"):
        definition = exact.conditional_cdf(law.cdf, y, x)
        yield Case(definition, law.conditional_cdf(y, x), model.conditional_cdf(y, x))


def _intensity(law: Any, x: list[Real], y: Real) -> Real:
    """The numerator of the paper's (3.5)."""
    radius = mp.fsum(x) + y
    return radius ** (-len(x) - 2) * law.angular_density(*(value / radius for value in (*x, y)))


@check(
    "(3.5)",
    "Approximate conditional density",
    "The exact density, by differentiating a logistic G at covariates of size 10⁴⁰, p = 1 and 2.",
)
def approximate_density() -> Cases:
    law, y, scale = exact.Logistic(0.4), mp.mpf(3), mp.mpf(10) ** 40
    for x in ([2], [2, 5]):
        intensity = partial(_intensity, law, x)
        approximation = intensity(y) / exact.integrate(intensity, [0, y, mp.inf])
        with mp.workdps(90):
            far = [scale * value for value in x]
            margin = exact.density(lambda *x: law.cdf(*x, mp.inf), far)
            yield Case(scale * exact.density(law.cdf, [*far, scale * y]) / margin, approximation)


@check("(3.6)", "Approximate conditional cdf", "(3.5) is integrated in y, for p = 1 and 2.")
def approximate_cdf() -> Cases:
    for weights, near in ((laws.SKEWED, [1.0]), (laws.TRIVARIATE, [1.0, 2.5])):
        law, model = laws.bernstein(weights)
        for scale, ratio in zip(laws.COVARIATES, (1.5, 1e-6, 1e3), strict=True):
            x, y = [scale * value for value in near], scale * ratio
            intensity = partial(_intensity, law, x)
            # Above y the variable is 1 / t, which brings the infinite range to a finite one.
            below = exact.integrate(intensity, sorted({0, min(scale, y), y}))
            above = exact.integrate(
                lambda s, f=intensity: f(1 / s) / s**2,
                sorted({0, 1 / mp.mpf(max(scale, y)), 1 / mp.mpf(y)}),
            )
            floating = model.conditional_cdf(y, x, law="approximate").item()
            yield Case(below / (below + above), law.approximate_conditional_cdf(y, x), floating)
