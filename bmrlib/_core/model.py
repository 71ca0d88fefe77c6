"""The interface that every extreme-value law offers, with the checks of its arguments."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array, Seed
from bmrlib._core.laws import ExtremeValueLaws

CONDITIONAL_LAWS = ("exact", "approximate")
NO_DENSITY = (
    "The approximate law is built from the angular density, and this angular measure has only "
    "point masses. Use law='exact'."
)
# With covariates of this size, the exact law equals its limit in double precision.
_LARGE = 1e100


@dataclass(frozen=True)
class LimitLaw:
    """The conditional law as x and y grow together, less the ``atom`` that it has at y / x = 0."""

    law: ExtremeValueLaws
    atom: float = 0.0

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        size = x.min(axis=-1)
        ratio = np.exp(np.clip(np.log(y) - np.log(size), -400, 400))
        below = self.law.conditional_cdf(ratio * _LARGE, self._enlarged(x))
        return np.maximum(below - self.atom, 0) / (1 - self.atom)

    def paired_quantile(self, q: Array, x: Array) -> Array:
        q = self.atom + (1 - self.atom) * q
        return self.law.paired_quantile(q, self._enlarged(x)) / _LARGE * x.min(axis=-1)

    def _enlarged(self, x: Array) -> Array:
        return _LARGE / np.maximum(x.min(axis=-1, keepdims=True) / x, 1e-200)


def simplex_points(name: str, value: ArrayLike, dim: int) -> Array:
    """Points (..., dim) of the unit simplex. With dim = 2 the user gives the first coordinate."""
    w = check.unit_interval(name, value)
    if dim == 2:
        return np.stack([w, 1 - w], axis=-1)
    _require_columns(name, w, dim)
    if not np.allclose(w.sum(axis=-1), 1, rtol=0, atol=1e-8):
        raise ValueError(f"Each point of {name} must sum to 1. Divide it by its sum.")
    return w


def _require_columns(name: str, array: Array, count: int) -> Array:
    if array.shape[-1:] != (count,):
        raise ValueError(f"{name} must have shape (..., {count}), but has shape {array.shape}.")
    return array


def frechet_points(name: str, value: ArrayLike, count: int, *, infinite: bool = False) -> Array:
    """Points (..., count) above zero. With one coordinate the user leaves out the last axis."""
    array = check.positive(name, value, infinite=infinite)
    return array[..., None] if count == 1 else _require_columns(name, array, count)


def broadcast_with_x(name: str, value: Array, x: Array) -> tuple[Array, Array]:
    """``value`` (...) and ``x`` (..., p) paired, or an error that says how to pair them."""
    try:
        shape = np.broadcast_shapes(value.shape, x.shape[:-1])
    except ValueError:
        raise ValueError(
            f"{name} of shape {value.shape} and {x.shape[:-1]} values of x do not broadcast. "
            f"For every pair, pass {name} as a column: {name}[:, None]."
        ) from None
    check.fits_in_memory(
        math.prod(shape) * (x.shape[-1] + 2),
        f"A grid of shape {shape}",
        "Use a coarser grid, or evaluate it in parts.",
    )
    return np.broadcast_to(value, shape), np.broadcast_to(x, (*shape, x.shape[-1]))


def _rowwise(function: Callable[[Array], Array], points: Array) -> Array:
    return function(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])[()]


class Model:
    """An extreme-value law with unit Fréchet margins: the interface of every family.

    A point ``z`` lists the covariates first and the response last, so ``dim`` is the number of
    covariates plus one. All methods broadcast over leading axes. To define a family of your own,
    call :class:`Pickands`, or subclass that.

    Examples
    --------
    >>> model = bmr.HuslerReiss(lam=0.5)
    >>> y = model.conditional_quantile([0.1, 0.9], x=10)
    >>> model.conditional_cdf(y, x=10).round(9)
    array([0.1, 0.9])
    """

    dim: int = 2

    @property
    def _law(self) -> ExtremeValueLaws:
        """The numerics, as a batch of one law. This class checks the arguments."""
        raise TypeError(
            f"{type(self).__name__} has no law, since Model is only an interface. To define a "
            "family, call bmr.Pickands(A) with its Pickands function, or subclass bmr.Pickands "
            "and call super().__init__(A)."
        )

    @property
    def _approximation(self) -> ExtremeValueLaws | LimitLaw:
        return LimitLaw(self._law)

    def cdf(self, z: ArrayLike) -> Array:
        """The distribution function G at ``z``, of shape (..., dim). Infinity sets no limit.

        Examples
        --------
        >>> print(bmr.Logistic(alpha=0.5).cdf([1, float("inf")]).round(4))
        0.3679
        """
        return np.exp(-self._exponent(frechet_points("z", z, self.dim, infinite=True)))

    def pdf(self, z: ArrayLike) -> Array:
        """The density g at ``z``, of shape (..., dim)."""
        return np.exp(self.logpdf(z))

    def logpdf(self, z: ArrayLike) -> Array:
        """The logarithm of the density, which stays finite where the density underflows."""
        return _rowwise(self._law.logpdf, frechet_points("z", z, self.dim))

    def conditional_cdf(self, y: ArrayLike, x: ArrayLike, *, law: str = "exact") -> Array:
        """Pr(Y ≤ y | X = x). With p > 1 covariates, ``x`` has shape (..., p).

        ``law="approximate"`` asks for the paper's point-process approximation, which uses the
        angular density alone. It is the limit of the exact law as x and y grow together.
        """
        return self._given(self._conditional(law).conditional_cdf, "y", check.positive("y", y), x)

    def conditional_quantile(self, q: ArrayLike, x: ArrayLike, *, law: str = "exact") -> Array:
        """The q-quantile of Y given X = x. ``x`` and ``law`` are as in :meth:`conditional_cdf`.

        Examples
        --------
        >>> model = bmr.Logistic(alpha=0.5, dim=3)
        >>> model.conditional_quantile(0.5, x=[[1, 1], [100, 100]]).round(1)
        array([ 1.1, 92.3])
        >>> model.conditional_quantile(0.5, x=[[1, 1], [100, 100]], law="approximate").round(1)
        array([ 0.9, 92.3])
        """
        function = self._conditional(law).paired_quantile
        return self._given(function, "q", check.probabilities("q", q), x)

    def angular_density(self, w: ArrayLike) -> Array:
        """The density h of the angular measure, point masses aside.

        With one covariate ``w`` is the angle x / (x + y). With more it has shape (..., dim), and
        each point sums to 1.
        """
        return _rowwise(self._law.angular_density, simplex_points("w", w, self.dim))

    def pickands(self, t: ArrayLike) -> Array:
        """The Pickands dependence function.

        With one covariate, A(t) = V(1 / (1 − t), 1 / t). With more, ``t`` has shape (..., dim),
        each point sums to 1, and A(t) = V(1 / t).
        """
        points = simplex_points("t", t, self.dim)
        if self.dim == 2:
            points = points[..., ::-1]
        with np.errstate(divide="ignore"):
            return self._exponent(1 / points)

    def extremal_coefficient(self) -> float:
        """V(1, …, 1), which runs from 1 (perfect dependence) to ``dim`` (independence)."""
        return float(self._exponent(np.ones(self.dim)))

    def sample(self, n: int, rng: Seed = None) -> Array:
        """``n`` exact draws, as an array (n, dim). ``rng`` is a seed or a ``Generator``."""
        n = check.integer("n", n, 0)
        check.fits_in_memory(n * self.dim, f"A sample of n = {n:,}", "Draw it in parts.")
        return self._sample(n, check.generator(rng))[0]

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self._law.sample(n, rng)

    def _exponent(self, z: Array) -> Array:
        return _rowwise(lambda rows: self._law.exponent(rows[None]), z)

    def _conditional(self, law: str) -> ExtremeValueLaws | LimitLaw:
        check.choice("law", law, CONDITIONAL_LAWS)
        return self._law if law == "exact" else self._approximation

    def _given(
        self, function: Callable[[Array, Array], Array], name: str, value: Array, x: ArrayLike
    ) -> Array:
        p = self.dim - 1
        value, x = broadcast_with_x(name, value, frechet_points("x", x, p))
        return function(value.reshape(1, -1), x.reshape(1, -1, p)).reshape(value.shape)[()]
