"""Checks of the paper's appendices, and of the logistic regression lines of Example 1."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import product

from mpmath import mp

from bmrlib import derivations as exact
from bmrlib._paper.logistic import logistic_asymptote, logistic_quantile
from bmrlib._paper.soft_maximum import SoftMaximum
from bmrlib.derivations._definitions import Real
from bmrlib.verification import _laws as laws
from bmrlib.verification._check import Case, Cases, check


@check("App. A", "Derivative of V", "The integral is done by quadrature, and V is differentiated.")
def exponent_derivative() -> Cases:
    x, y = map(mp.mpf, laws.POINTS[1])
    for law, _ in laws.ordinary():
        derivative = exact.density(lambda x, law=law: -mp.log(law.cdf(x, y)), [x])
        yield Case(derivative, -laws.upper_tail(law, x / (x + y)) / x**2)


@check("App. A", "Conditional copula", "The integral is done by quadrature, and C differentiated.")
def conditional_copula() -> Cases:
    u, v = mp.mpf(0.3), mp.mpf(0.8)
    for law, _ in laws.ordinary():

        def copula(u: Real, law: exact.Logistic = law) -> Real:
            return law.cdf(-1 / mp.log(u), -1 / mp.log(v))

        formula = copula(u) / u * laws.upper_tail(law, mp.log(v) / mp.log(u * v))
        yield Case(exact.density(copula, [u]), formula)


def _soft_points() -> Iterator[tuple[exact.SoftMaximum, SoftMaximum, list[float], float]]:
    """Points for p = 1, 2 and 3, so close together that every term of the sum matters."""
    for n, p, scale in product((2.0, 1e6), (1, 2, 3), (1e-3, 2.0)):
        y, *x = (1 / (1 / scale + shift / n) for shift in (0.4, 0.9, -0.3, 0.1)[: p + 1])
        yield exact.SoftMaximum(n), SoftMaximum(n, dim=p + 1), x, y


@check("App. B", "Soft-maximum cdf", "Its limit, at N = 10⁴⁰. Floats against mpmath at N = 10⁶.")
def soft_cdf() -> Cases:
    z = [mp.mpf(value) for value in (2, 5, 2)]
    largest = max(1 / value for value in z)
    yield Case(exact.SoftMaximum("1e40").cdf(*z), mp.exp(-largest), printed=largest)
    for law, model, x, y in _soft_points():
        if y > 1:
            yield Case(law.cdf(*x, y), floating=model.cdf([*x, y]))


@check("App. B", "Soft-maximum density", "The cdf is differentiated: p = 1 to 3, N up to 10⁶.")
def soft_density() -> Cases:
    for law, model, x, y in _soft_points():
        z = [*x, y]
        floating = mp.exp(model.logpdf(z))
        yield Case(exact.density(law.cdf, z), law.pdf(*z), floating, law.pdf(*z, printed=True))


@check(
    "App. B",
    "Soft-maximum conditional density",
    "The cdf and its margin are differentiated: p = 1 to 3, N up to 10⁶.",
)
def soft_conditional_density() -> Cases:
    for law, _, x, y in _soft_points():
        margin = exact.density(lambda *x, law=law: law.cdf(*x, mp.inf), x)
        yield Case(
            exact.density(law.cdf, [*x, y]) / margin,
            law.conditional_pdf(y, x),
            printed=law.conditional_pdf(y, x, printed=True),
        )


@check(
    "App. B",
    "Soft-maximum conditional cdf",
    "The cdf is differentiated, and roots are found: p = 1 to 3, N up to 10⁶.",
)
def soft_conditional_cdf() -> Cases:
    for law, model, x, y in _soft_points():
        yield Case(
            exact.conditional_cdf(law.cdf, y, x),
            law.conditional_cdf(y, x),
            model.conditional_cdf(y, x).item(),
            law.conditional_cdf(y, x, printed=True),
        )
    # Covariates this far apart have too small a density to differentiate, so the closed form,
    # just checked, stands in for the definition.
    for n, q, x in product((2.0, 1e6), laws.LEVELS, ([1e8], [1e-3, 5.0], [7.0, 2.0, 2.0])):
        floating = SoftMaximum(n, dim=len(x) + 1).conditional_quantile(q, x).item()
        conditional = partial(exact.SoftMaximum(n).conditional_cdf, x=x)
        yield Case(exact.conditional_quantile(conditional, q, start=floating), floating=floating)


@check("App. B", "Its limit at y = min x", "The conditional cdf at N = 10⁴⁰, with 1 to 3 ties.")
def soft_ties() -> Cases:
    for x in ([2.0], [2.0, 5.0], [2.0, 2.0], [2.0, 2.0, 5.0], [2.0, 2.0, 2.0]):
        limit = (1 + 1 / mp.mpf(x.count(2))) ** -len(x)
        yield Case(exact.SoftMaximum("1e40").conditional_cdf(2, x), limit)


@check("(6.1)", "Slope of a regression line", "The root is differentiated in x, for each family.")
def implicit_derivative() -> Cases:
    step = mp.mpf(10) ** -20
    for (law, model), (q, x) in product(laws.ordinary(), ((0.1, 10), (0.9, 0.5))):
        with mp.workdps(65):
            start = model.conditional_quantile(q, x)
            low, y, high = (laws.root(law.cdf, q, x + k * step, start) for k in (-1, 0, 1))
            yield Case((high - low) / (2 * step), law.slope(y, x))


# The last pair is as far as weak dependence can go: its asymptote sets in only beyond x = 1e55.
_SETTINGS = (*product((0.01, 0.5), laws.LEVELS), (0.999, 1 - 1e-6), (0.9, 0.1), (0.9, 1e-6))


@cache
def _expansion(alpha: float, q: float) -> tuple[Real, Real, Real]:
    """The limits (γ, β, δ), from the curve γ + βx + δ/x through three very distant roots."""
    law = exact.Logistic(alpha)
    far = 40 + int(-alpha / (1 - alpha) * mp.log10(q))
    with mp.workdps(3 * far + 60):
        x = mp.mpf(10) ** far
        # G is within 1/x of 1, so a derivative of it loses as many digits as x has.
        y1, y2, y4 = (
            laws.root(law.cdf, q, k * x, law.conditional_quantile(q, k * x)) for k in (1, 2, 4)
        )
        return (
            5 * y2 - 2 * y1 - 2 * y4,
            (y1 - 3 * y2 + 2 * y4) / (3 * x),
            4 * x * (2 * y1 - 3 * y2 + y4) / 3,
        )


@check(
    "(2.9)",
    "Linear approximation and its remainder",
    "The limit of x (y − γ − βx), from roots at x ≥ 10⁴⁰, against the δ of Appendix D.",
)
def remainder() -> Cases:
    for alpha, q in _SETTINGS:
        yield Case(_expansion(alpha, q)[2], exact.Logistic(alpha).asymptote(q)[2])


@check(
    "(2.10)", "Logistic regression lines", "G is differentiated and the root found, at the edges."
)
def regression_lines() -> Cases:
    for law, model, q, x, quantile, _ in laws.edge_points("logistic"):
        yield Case(quantile, law.conditional_quantile(q, x), model.conditional_quantile(q, x))


@check("(6.3)", "Logistic lines, as derived", "As (2.10), with the float code for Lambert's W.")
def lambert_form() -> Cases:
    for law, _, q, x, quantile, _ in laws.edge_points("logistic"):
        floating = logistic_quantile(q, x, alpha=float(law.alpha))
        yield Case(quantile, law.conditional_quantile(q, x), floating)


@check("(6.4)", "Slope β_q", "The limit of y / x, from roots at x ≥ 10⁴⁰.")
def slope() -> Cases:
    for alpha, q in _SETTINGS:
        closed = exact.Logistic(alpha).asymptote(q)[1]
        yield Case(_expansion(alpha, q)[1], closed, logistic_asymptote(q, alpha=alpha)[1])


@check("(6.5)", "Intercept γ_q", "The limit of y − βx, from roots at x ≥ 10⁴⁰.")
def intercept() -> Cases:
    for alpha, q in _SETTINGS:
        closed, printed = (exact.Logistic(alpha).asymptote(q, printed=p)[0] for p in (False, True))
        yield Case(_expansion(alpha, q)[0], closed, logistic_asymptote(q, alpha=alpha)[0], printed)


@check("App. D", "Series and limit of W", "W is found as the root of w eʷ = z.")
def lambert_series() -> Cases:
    def lambert(z: Real) -> Real:
        return exact.conditional_quantile(lambda w: w * mp.exp(w) / (2 * z), 0.5, start=z)

    z, far = mp.mpf(0.05), mp.mpf(10) ** 40
    series = mp.fsum((-n) ** (n - 1) * z**n / mp.factorial(n) for n in range(1, 60))
    yield Case(lambert(z), series)
    yield Case(far * lambert(3 / far), 3)
