"""A batch of laws on the unit Fréchet scale: all that a fit knows of its dependence."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root

from bmrlib._core.arguments import Array

# In double precision a unit Fréchet variable is sure to exceed the first, and never the second.
SURELY_EXCEEDED, NEVER_EXCEEDED = 1e-3, 1e200
# Inclusion and exclusion takes twice as long with each covariate.
_MOST_COVARIATES = 10
NO_POINT_MASSES = "point_masses needs one covariate, and method='likelihood' or 'angular'."


class Laws(ABC):
    """S laws of d variables, the response last, each with unit Fréchet margins.

    The first axis of every argument has length S, or 1 if the laws share it. ``z`` is (·, n, d),
    ``x`` is (·, n, d − 1), ``y`` is (·, n), and ``q`` is (·, k).
    """

    max_stable: ClassVar[bool] = True

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, draws: NDArray[np.intp]) -> Self:
        """The laws with these numbers."""

    @abstractmethod
    def conditional_cdf(self, y: Array, x: Array) -> Array:
        """Pr(Y ≤ y | X = x), as (S, n)."""

    @abstractmethod
    def conditional_quantile(self, q: Array, x: Array) -> Array:
        """Quantiles (S, k, n) of Y given X = x."""

    @abstractmethod
    def exponent(self, z: Array) -> Array:
        """−log Pr(Z ≤ z), as (S, n). An infinite coordinate sets no limit."""

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """``n`` rows from each law, as (S, n, d)."""

    def survival(self, z: Array) -> Array:
        """Pr(Z > z in every coordinate), as (S, n). A coordinate of zero sets no limit."""
        require_few_covariates(z.shape[-1] - 1, _MOST_COVARIATES)
        total = np.zeros((len(self), z.shape[1]))
        z = np.maximum(z, SURELY_EXCEEDED)
        for kept in product([False, True], repeat=z.shape[-1]):
            if any(kept):
                total += (-1) ** sum(kept) * np.expm1(-self.exponent(np.where(kept, z, np.inf)))
        return np.maximum(total, 0)

    def quantile_above(self, q: Array, x: Array) -> Array:
        """Quantiles (S, k, n) of Y given that every covariate exceeds its ``x``."""
        return on_grid(self._paired_quantile_above, q, x)

    def _paired_quantile_above(self, q: Array, x: Array) -> Array:
        x = np.broadcast_to(np.minimum(x, 1e100), (len(self), *x.shape[1:]))
        log_y = np.zeros(x.shape[:2])
        probability = self.survival(np.dstack([x, np.zeros_like(log_y)]))

        def hazard(at: Array, cells: NDArray[np.intp]) -> Array:
            log_y.flat[cells] = at
            above = self.survival(np.dstack([x, np.exp(log_y)])) / probability
            return -np.log1p(-np.minimum(above, 1)).flat[cells]

        cells = np.arange(log_y.size).reshape(log_y.shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            # The event that X > x may hold the very lowest values of Y, or the very highest.
            low, high = -np.log(-np.log(q * probability)), -np.log(-np.log1p((q - 1) * probability))
            return np.exp(invert(hazard, q, (low - 0.1, high + 0.1), cells, tolerance=1e-11))

    def log_copula_density(self, x: Array) -> Array:
        """The log density (·, n) of the covariates' own copula, where it differs between laws."""
        return np.zeros((1, x.shape[1]))

    def complete(self, z: Array, rng: np.random.Generator) -> Array:
        """``z`` as (S, n, d), with each NaN drawn from its law given the rest of its row.

        Laws that offer this also take NaN, for an unknown covariate, in ``x``.
        """
        raise ValueError("This fit cannot fill gaps. Fit with method='averaged'.")

    def angular_density(self, w: Array) -> Array:
        """The angular density (S, n) at the points ``w`` (n, d) of the simplex."""
        raise ValueError("This fit has no angular density. Fit with method='likelihood'.")

    def point_masses(self) -> Array:
        """The angular measure's probabilities (S, 2) of w = 0 and w = 1."""
        raise ValueError(NO_POINT_MASSES)

    def central(self) -> Self:
        """One law to stand for the batch: their mean if it is of their kind, or else the first."""
        return self.take(np.zeros(1, np.intp))

    def model(self) -> Any:
        """The central law as a ``Model``."""
        raise ValueError(
            "This fit is no single extreme-value law. Use its simulate, or fit with "
            "method='likelihood' or 'angular'."
        )

    def parameters(self) -> dict[str, Array]:
        """Named arrays (S, ...) that tell the laws apart, for reports and for ArviZ."""
        return {}

    def description(self) -> str:
        """A few words for a summary."""
        return type(self).__name__


class ExtremeValueLaws(Laws):
    """The numerics behind a ``Model``. Unless a subclass says otherwise, the batch has one law."""

    def __len__(self) -> int:
        return 1

    def take(self, draws: NDArray[np.intp]) -> Self:
        return self

    @abstractmethod
    def paired_quantile(self, q: Array, x: Array) -> Array:
        """Quantiles (S, n) of Y given X = x, with a level ``q`` (·, n) for each case."""

    @abstractmethod
    def logpdf(self, z: Array) -> Array:
        """The log density (S, n) at the points ``z`` (n, d)."""

    def conditional_quantile(self, q: Array, x: Array) -> Array:
        return on_grid(self.paired_quantile, q, x)

    def point_masses(self) -> Array:
        # As x → 0, G(1 | x) → exp(−2 H{0}). As x → ∞, it tends to 2 H{1} / e.
        low, high = self.conditional_cdf(np.ones((1, 2)), np.array([[[1e-300], [1e300]]])).T
        return np.column_stack([np.abs(np.log(low)), high * np.e]) / 2


def evenly_spaced(count: int, most: int) -> NDArray[np.intp]:
    """The numbers of at most so many of ``count`` draws."""
    kept = min(most, count)
    return np.arange(kept) * count // kept


def of_laws(argument: Array, laws: slice | NDArray[np.intp]) -> Array:
    """The part of an argument that belongs to some of the laws, which may all share it."""
    return argument if len(argument) == 1 else argument[laws]


def on_grid(paired: Callable[[Array, Array], Array], q: Array, x: Array) -> Array:
    """A function of pairs, at each of ``q`` (·, k) with each of ``x`` (·, n, p), as (S, k, n)."""
    k, n = q.shape[1], x.shape[1]
    answers = paired(np.repeat(q, n, axis=1), np.tile(x, (1, k, 1)))
    return answers.reshape(len(answers), k, n)


def invert(
    hazard: Callable[..., Array],
    q: Array,
    bracket: tuple[Array, Array],
    *arguments: NDArray,
    tolerance: float = 1e-14,
) -> Array:
    """Where in the ``bracket`` a cdf is q. ``hazard(t, *arguments)`` is minus its logarithm."""

    def gap(t: Array, target: Array, *arguments: NDArray) -> Array:
        # Bounded, and as sharp at q = 1 − 1e-12 as at q = 0.5.
        return 1 - 2 * target / (hazard(t, *arguments) + target)

    root = find_root(gap, bracket, args=(-np.log(q), *arguments), tolerances={"xatol": tolerance})
    if not root.success.all():
        level = np.broadcast_to(q, root.x.shape)[~root.success][0]
        raise ValueError(
            f"No conditional quantile was found at q = {level:g}. Use a less extreme q or x."
        )
    return root.x


def require_few_covariates(count: int, most: int) -> None:
    """Refuse a joint exceedance whose work would grow past all patience."""
    if count > most:
        raise ValueError(
            f"For this law, the chance that all covariates exceed their values is a sum over their "
            f"subsets, so the limit is {most} covariates, and there are {count}. Use fewer, or fit "
            "with method='averaged'."
        )
