"""The laws and points at which the equations are tried, and the definitions evaluated there."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

from mpmath import mp

from bmrlib import derivations as exact
from bmrlib._core.model import Model
from bmrlib._paper.bernstein import Bernstein
from bmrlib._paper.families import ColesTawn, HuslerReiss
from bmrlib._paper.logistic import Logistic
from bmrlib.derivations._definitions import Real

Weights = dict[tuple[int, ...], float]


class Twins(NamedTuple):
    """One law, in mpmath and in floats."""

    law: Any
    model: Model


def logistic(alpha: float, dim: int = 2) -> Twins:
    return Twins(exact.Logistic(alpha), Logistic(alpha, dim=dim))


def husler_reiss(lam: float) -> Twins:
    return Twins(exact.HuslerReiss(lam), HuslerReiss(lam))


def coles_tawn(alpha: float, beta: float) -> Twins:
    return Twins(exact.ColesTawn(alpha, beta), ColesTawn(alpha, beta))


def bernstein(weights: Weights) -> Twins:
    return Twins(exact.Bernstein(weights), Bernstein([*weights.values()], indices=[*weights]))


# Weights are binary fractions, so that they meet the mean constraint exactly. None is symmetric.
SKEWED: Weights = {(1, 4): 0.375, (3, 2): 0.375, (4, 1): 0.25}
WITH_MASSES: Weights = {(0, 4): 0.25, (1, 3): 0.125, (3, 1): 0.625}
HIGH_ORDER: Weights = {(100, 150): 0.75, (200, 50): 0.25}
TRIVARIATE: Weights = {(4, 1, 1): 0.25, (1, 3, 2): 0.5, (1, 1, 4): 0.125, (3, 1, 2): 0.125}

LOGISTIC_EDGES = (0.01, 0.5, 0.9, 0.999, 1.0)
LEVELS = (1e-6, 0.5, 1 - 1e-6)
COVARIATES = (1e-3, 2.0, 1e8)
POINTS = ((2.0, 3.0), (0.5, 0.25))


def ordinary() -> list[Twins]:
    """One law of each family, with an angular density that a quadrature can integrate."""
    return [logistic(0.7), husler_reiss(0.5), coles_tawn(0.5, 3), bernstein(SKEWED)]


@cache
def edges() -> dict[str, list[Twins]]:
    """Each family at the ends of its range and, for the first three, in the paper's scenario."""
    return {
        "logistic": [logistic(alpha) for alpha in LOGISTIC_EDGES],
        "husler_reiss": [husler_reiss(lam) for lam in (0.01, 0.1, 5)],
        "coles_tawn": [
            coles_tawn(*shape) for shape in ((0.01, 0.01), (0.5, 100), (0.01, 1000), (1000, 1000))
        ],
        "bernstein": [bernstein(weights) for weights in (SKEWED, WITH_MASSES, HIGH_ORDER)],
    }


def root(cdf: Callable[..., Real], q: Real, x: Real | Sequence[Real], start: Real = 1) -> Real:
    """The conditional quantile from ``cdf`` alone: differentiate it, then search."""
    return exact.conditional_quantile(partial(exact.conditional_cdf, cdf, x=x), q, start=start)


class Edge(NamedTuple):
    """A point of a regression line. ``y`` is its exact ``quantile``, rounded to a float."""

    law: Any
    model: Model
    q: float
    x: float
    quantile: Real
    y: float


@cache
def _edge(twins: Twins, q: float, x: float) -> Edge:
    # The start only saves time: the root is bracketed and refined without the float code.
    quantile = root(twins.law.cdf, q, x, start=twins.model.conditional_quantile(q, x))
    return Edge(*twins, q, x, quantile, float(quantile))


def edge_points(*families: str) -> Iterator[Edge]:
    """Every law of these families, or of all, at every extreme level and covariate."""
    for family in families or edges():
        for twins, q, x in product(edges()[family], LEVELS, COVARIATES):
            yield _edge(twins, q, x)


def exponent(law: Any, x: Real, y: Real) -> Real:
    """V(x, y) from its definition, as an integral against the angular density."""
    x, y = mp.mpf(x), mp.mpf(y)
    kink = x / (x + y)
    return 2 * exact.angular_mean(
        lambda w: max(w / x, (1 - w) / y), law.angular_density, knots=[kink]
    )


def upper_tail(law: Any, angle: Real) -> Real:
    """2 ∫ w h(w) dw from ``angle`` to 1, by quadrature."""
    return 2 * exact.angular_mean(
        lambda w: w if w > angle else 0, law.angular_density, knots=[angle]
    )
