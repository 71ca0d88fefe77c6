"""Checks of Sections 1 and 2 of the paper."""

from functools import partial
from itertools import chain, product

from mpmath import mp

from bmrlib import derivations as exact
from bmrlib._paper.families import Independence, PerfectDependence
from bmrlib.derivations._definitions import Real
from bmrlib.verification import _laws as laws
from bmrlib.verification._check import Case, Cases, check


@check(
    "(1.1)",
    "GEV law given a covariate",
    "A modelling choice. Its GEV form is compared with the maximum of 10⁴⁰ Pareto, exponential "
    "and uniform variables.",
)
def gev() -> Cases:
    n = mp.mpf(10) ** 40
    for s in map(mp.mpf, (-1, 0.5)):
        # The probability that one variable exceeds b_n + a_n s, for the shapes 1/2, 0 and −1.
        exceeds = {
            0.5: (mp.sqrt(n) + mp.sqrt(n) / 2 * s) ** -2,
            0: mp.exp(-(mp.log(n) + s)),
            -1: 1 / n - s / n,
        }
        for xi, probability in exceeds.items():
            rate = (1 + xi * s) ** (-1 / mp.mpf(xi)) if xi else mp.exp(-s)
            yield Case(mp.exp(n * mp.log1p(-probability)), mp.exp(-rate))


@check(
    "(1.2)",
    "Linear quantile regression",
    "A modelling choice, exact for normal pairs. Their joint density is integrated up to the line.",
)
def linear_quantile() -> Cases:
    rho, q = mp.mpf(0.6), mp.mpf(0.9)

    def joint(x: Real, y: Real) -> Real:
        return mp.exp(-(x**2 - 2 * rho * x * y + y**2) / (2 - 2 * rho**2))

    for x in (-1, 2):
        line = rho * x + mp.sqrt(2 - 2 * rho**2) * mp.erfinv(2 * q - 1)
        # Beyond ±20 the density is below 1e-100.
        below, above = (exact.integrate(partial(joint, x), k) for k in ([-20, line], [line, 20]))
        yield Case(below / (below + above), q)


@check("(2.1)", "G = exp(−V)", "V is integrated from h, for each family. Floats also at the edges.")
def joint_cdf() -> Cases:
    for (law, model), z in product(laws.ordinary(), laws.POINTS):
        yield Case(mp.exp(-laws.exponent(law, *z)), law.cdf(*z), model.cdf(z))
    for law, model, _, x, _, y in laws.edge_points():
        # At x = 0.001 the value is below exp(−1000), which no float can hold.
        if x > 1:
            yield Case(law.cdf(x, y), floating=model.cdf([x, y]))


@check("(2.2)", "Mean constraint", "h and w h are integrated, for each family.")
def mean_constraint() -> Cases:
    for law, _ in laws.ordinary():
        yield Case(exact.angular_mean(lambda w: 1, law.angular_density), 1)
        yield Case(exact.angular_mean(lambda w: w, law.angular_density), 0.5)


@check(
    "(2.3)",
    "Regression manifold",
    "A definition. The density is integrated in y up to a line L_q, which must give q.",
)
def manifold() -> Cases:
    for law, model in laws.ordinary()[:2]:
        for q, x in ((0.1, mp.mpf(20)), (0.9, mp.mpf(0.5))):
            y = exact.conditional_quantile(partial(law.conditional_cdf, x=x), q)
            mass = exact.integrate(partial(law.pdf, x), [y / 1000, y / 10, y])
            yield Case(mass * x**2 * mp.exp(1 / x), q)
            yield Case(y, floating=model.conditional_quantile(q, float(x)))


@check(
    "(2.4)",
    "Conditional quantile",
    "G is differentiated and the root found, at the edges. The logistic law also with p = 2.",
)
def conditional_quantile() -> Cases:
    for law, model, q, x, quantile, _ in laws.edge_points():
        yield Case(quantile, floating=model.conditional_quantile(q, x))
        yield Case(q, law.conditional_cdf(quantile, x))
    for alpha, q, x in product((0.01, 0.9), laws.LEVELS, laws.COVARIATES):
        law, model = laws.logistic(alpha, dim=3)
        pair = [x, 1.02 * x]
        floating = model.conditional_quantile(q, pair)
        with mp.workdps(70):
            quantile = laws.root(law.cdf, q, pair, start=floating)
        yield Case(quantile, floating=floating)


@check(
    "(2.5)",
    "Conditional density as a sum over partitions",
    "G is differentiated in all d variables, for d = 2 and 3. Floats also at the edges.",
)
def partition_formula() -> Cases:
    for (law, model), z in (
        (laws.logistic(0.4), (2.0, 3.0)),
        (laws.coles_tawn(2, 3), (2.0, 3.0)),
        (laws.logistic(0.4, dim=3), (2.0, 5.0, 3.0)),
    ):
        joint = exact.density(law.cdf, z)
        margin = exact.density(lambda *x, law=law: law.cdf(*x, mp.inf), z[:-1])
        yield Case(joint / margin, law.conditional_pdf(z[-1], z[:-1]))
        yield Case(joint, law.pdf(*z), model.pdf(z))
        floating = model.conditional_cdf(z[-1], z[:-1]).item()
        yield Case(exact.conditional_cdf(law.cdf, z[-1], z[:-1]), floating=floating)
    for law, model, _, x, _, y in laws.edge_points():
        with mp.workdps(70):
            joint = exact.density(law.cdf, (x, y))
        yield Case(joint, law.pdf(x, y), mp.exp(model.logpdf([x, y])))


@check(
    "(2.6)",
    "Conditional cdf for one covariate",
    "Both integrals are done by quadrature, and G is differentiated. Floats at the edges.",
)
def conditional_cdf() -> Cases:
    for law, _ in laws.ordinary():
        x, y = map(mp.mpf, laws.POINTS[0])
        formula = mp.exp(1 / x - laws.exponent(law, x, y)) * laws.upper_tail(law, x / (x + y))
        yield Case(exact.conditional_cdf(law.cdf, y, x), formula)
    for law, model, _, x, _, y in laws.edge_points():
        yield Case(exact.conditional_cdf(law.cdf, y, x), floating=model.conditional_cdf(y, x))


def _independent(*z: Real) -> Real:
    return mp.exp(-mp.fsum(1 / value for value in z))


@check("(2.7)", "Manifold of independence", "G is differentiated and the root found, p = 1 and 2.")
def independence() -> Cases:
    for q, x in product(laws.LEVELS, ([1e-3], [1e8], [2.0, 5.0])):
        floating = Independence(dim=len(x) + 1).conditional_quantile(q, x).item()
        yield Case(laws.root(_independent, q, x), -1 / mp.log(q), floating)


@check(
    "(2.8)",
    "Manifold of perfect dependence",
    "The root of the soft maximum's conditional cdf at N = 10⁴⁰, p = 1, 2 and 3.",
)
def perfect_dependence() -> Cases:
    soft = exact.SoftMaximum("1e40")
    for q, x in product((0.1, 0.9), ([3.0], [5.0, 2.0], [4.0, 0.5, 0.5])):
        with mp.workdps(100):
            root = exact.conditional_quantile(partial(soft.conditional_cdf, x=x), q)
        yield Case(root, min(x), PerfectDependence(len(x) + 1).conditional_quantile(q, x).item())


@check("§2.2", "Conditional cdf of independence", "The integral is done, and G is differentiated.")
def independence_integral() -> Cases:
    integral = exact.integrate(lambda z: mp.exp(-1 / z) / z**2, [0, 1, 3])
    yield Case(exact.conditional_cdf(_independent, 3, [2, 5]), integral, printed=-integral)


def _example(family: str) -> Cases:
    for law, model, _, x, _, y in laws.edge_points(family):
        printed = law.conditional_cdf(y, x, printed=True) if family == "coles_tawn" else None
        definition = exact.conditional_cdf(law.cdf, y, x)
        yield Case(definition, law.conditional_cdf(y, x), model.conditional_cdf(y, x), printed)


@check("Example 2", "Hüsler–Reiss conditional cdf", "G is differentiated, at the edges.")
def husler_reiss() -> Cases:
    return _example("husler_reiss")


@check("Example 3", "Coles–Tawn conditional cdf", "G is differentiated, at the edges.")
def coles_tawn() -> Cases:
    return _example("coles_tawn")


@check("(6.2)", "Logistic conditional cdf (Example 1)", "G is differentiated, at the edges.")
def logistic() -> Cases:
    return _example("logistic")


@check(
    "§2.1",
    "Angular density",
    "V is differentiated in x and y: at w = 0.49 for the laws of the edges, and 10⁻⁶ from each "
    "end for one law of each family.",
)
def angular_density() -> Cases:
    # Independence has no density to compare.
    every = chain.from_iterable(laws.edges().values())
    dependent = [twins for twins in every if twins.law.angular_density(0.49, 0.51)]
    points = [*product(dependent, [0.49]), *product(laws.ordinary(), [1e-6, 1 - 1e-6])]
    for (law, model), w in points:
        with mp.workdps(100):
            point = (mp.mpf(w), 1 - mp.mpf(w))
            mixed = exact.density(lambda *z, law=law: mp.log(law.cdf(*z)), point)
        yield Case(mixed / 2, law.angular_density(*point), model.angular_density(w))
