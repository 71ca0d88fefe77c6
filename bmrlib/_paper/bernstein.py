"""Angular measures that are mixtures of beta or Dirichlet densities."""

from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_expit, logsumexp

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.laws import NO_POINT_MASSES, SURELY_EXCEEDED, ExtremeValueLaws
from bmrlib._core.model import NO_DENSITY, Model
from bmrlib._paper import tables
from bmrlib._paper.basis import Integers, all_indices, log_dirichlet, logarithm, sample_mixtures
from bmrlib._paper.bivariate import BivariateLaw
from bmrlib._paper.several import approximate, exact


def _checked_indices(indices: ArrayLike, count: int) -> Integers:
    values = check.finite("indices", indices)
    if values.ndim != 2 or len(values) != count or values.shape[1] < 2:
        raise ValueError(
            f"indices must have shape ({count}, d), a row for each weight, not {values.shape}."
        )
    lowest = 0 if values.shape[1] == 2 else 1
    if (values != values.round()).any() or (values < lowest).any():
        raise ValueError(f"indices must be whole numbers of at least {lowest}.")
    if np.ptp(values.sum(axis=1)) or values[0].sum() < 2:
        raise ValueError("Every row of indices must sum to the same order J, of at least 2.")
    if len(np.unique(values, axis=0)) < count:
        raise ValueError("indices repeats a row. Give it once, with the sum of its weights.")
    return values.astype(np.int64)


class Bernstein(Model):
    """The law whose angular measure is a Bernstein polynomial of order J.

    Parameters
    ----------
    weights : array (m,)
        Non-negative, with sum 1, and such that every coordinate of the angle has mean 1 / dim.
        Without ``indices`` there is one covariate and m = J + 1: weight j belongs to
        Beta(j, J − j), and the first and the last are point masses at ω = 0 and ω = 1.
    indices : array (m, dim), optional
        The Dirichlet parameters of each basis function: whole numbers, each row with sum J.
        Rows that are left out have weight zero. With several covariates each is at least 1.

    Notes
    -----
    With several covariates the distribution function, the density and the exact conditional law
    are one-dimensional integrals, computed to about 1e-10. The work doubles with each covariate.

    Examples
    --------
    >>> model = bmr.Bernstein([0, 0.25, 0.5, 0.25, 0])
    >>> model.order
    4
    >>> model.angular_density([0, 0.5]).round(9)
    array([0.75 , 1.125])
    >>> model = bmr.Bernstein([0.5, 0.5], indices=[[1, 2, 3], [3, 2, 1]])
    >>> model.conditional_quantile(0.5, x=[[1, 5], [5, 1]]).round(1)
    array([3.9, 1.5])
    """

    def __init__(self, weights: ArrayLike, *, indices: ArrayLike | None = None) -> None:
        values = check.unit_interval("weights", weights)
        if values.ndim != 1 or len(values) < (3 if indices is None else 1):
            raise ValueError(
                "weights must be a vector: J + 1 numbers for an order J of at least 2, or one "
                f"for each row of indices. It has shape {values.shape}."
            )
        if indices is None:
            j = np.arange(len(values))
            indices = np.column_stack([j, j[::-1]])
        self._indices = _checked_indices(indices, len(values))
        self.dim = self._indices.shape[1]
        # These two constraints are the paper's (3.2).
        if abs(values.sum() - 1) > 1e-8:
            raise ValueError(f"weights must sum to 1, but sum to {values.sum():.9g}.")
        mean = values @ self._indices / self.order
        if np.abs(mean - 1 / self.dim).max() > 1e-8:
            raise ValueError(
                f"weights break the mean constraint: the mean angle is {mean.round(9)}, and each "
                f"coordinate must be 1/{self.dim} for the margins to be unit Fréchet."
            )
        self._weights = values / values.sum()
        self._weights.flags.writeable = self._indices.flags.writeable = False

    @property
    def weights(self) -> Array:
        """The weight of each basis function."""
        return self._weights

    @property
    def indices(self) -> NDArray[np.int64]:
        """The Dirichlet parameters of each basis function, as an array (m, dim)."""
        return self._indices

    @property
    def order(self) -> int:
        """The order J."""
        return int(self._indices[0].sum())

    @property
    def _law(self) -> ExtremeValueLaws:
        if self.dim > 2:
            return self._smooth_part("exact")
        return binomial_law(self._indices, self._weights)

    @property
    def _approximation(self) -> ExtremeValueLaws:
        return self._smooth_part("approximate")

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        # With one covariate too, since this is much faster than inverting the conditional law.
        return sample_mixtures(self._indices, self._weights[None], n, rng)

    def _smooth_part(self, law: str) -> ExtremeValueLaws:
        used = (self._weights > 0) & (self._indices > 0).all(axis=1)
        if not used.any():
            raise ValueError(NO_DENSITY)
        return _Unclipped(self._indices[used], self._weights[None, used], law)

    def __repr__(self) -> str:
        return f"Bernstein(order={self.order}, dim={self.dim}, {len(self._weights)} weights)"


@dataclass(frozen=True, eq=False)
class BernsteinLaws(ExtremeValueLaws):
    """Laws that share their basis: ``indices`` is (m, d) and ``weights`` is (S, m).

    ``law`` names the law given X = x. Joint probabilities, and the law given X > x, are exact.
    """

    # A margin can send a value to 0 or infinity. These limits give the same probabilities.
    limits: ClassVar[tuple[float, float]] = (1e-15, 1e100)

    indices: Integers
    weights: Array
    law: str = "exact"

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, draws: NDArray[np.intp]) -> Self:
        return replace(self, weights=self.weights[draws])

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        y, x = np.clip(y, *self.limits), np.clip(x, *self.limits)
        return self._conditional.cdf(self.indices, self.weights, y, x)

    def paired_quantile(self, q: Array, x: Array) -> Array:
        return self._conditional.quantile(self.indices, self.weights, q, np.clip(x, *self.limits))

    def _paired_quantile_above(self, q: Array, x: Array) -> Array:
        x = np.clip(x, SURELY_EXCEEDED, 1e100)
        return self._exact.quantile(self.indices, self.weights, q, x, above=True)

    def exponent(self, z: Array) -> Array:
        return self._exact.exponent(self.indices, self.weights, np.clip(z, 1e-200, 1e200))

    def survival(self, z: Array) -> Array:
        finite = np.clip(z, SURELY_EXCEEDED, 1e100)
        return self._exact.survival(self.indices, self.weights, finite) * (z < np.inf).all(axis=-1)

    def logpdf(self, z: Array) -> Array:
        return exact.logpdf(self.indices, self.weights, z)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return sample_mixtures(self.indices, self.weights, n, rng)

    def angular_density(self, w: Array) -> Array:
        """The paper's (3.1)."""
        smooth = (self.indices > 0).all(axis=1)
        indices, weights = self.indices[smooth], self.weights[:, smooth]
        parts = np.array_split(logarithm(w), 1 + len(w) * len(indices) // 2**20)
        return np.hstack([weights @ np.exp(log_dirichlet(part, indices)).T for part in parts])

    def point_masses(self) -> Array:
        if self.indices.shape[1] > 2:
            raise ValueError(NO_POINT_MASSES)
        return self.weights @ (self.indices == 0)

    def central(self) -> Self:
        return replace(self, weights=self.weights.mean(axis=0, keepdims=True))

    def model(self) -> Bernstein:
        return Bernstein(self.central().weights[0], indices=self.indices)

    def parameters(self) -> dict[str, Array]:
        return {"weights": self.weights}

    def description(self) -> str:
        law = f", {self.law} conditional law" if self.indices.shape[1] > 2 else ""
        return f"Bernstein order {self.order:,}{law}"

    @property
    def order(self) -> int:
        return int(self.indices[0].sum())

    @property
    def _exact(self) -> ModuleType:
        return tables if self.indices.shape[1] == 2 else exact

    @property
    def _conditional(self) -> ModuleType:
        return self._exact if self.law == "exact" else approximate


class _Unclipped(BernsteinLaws):
    """A model's arguments are finite and above zero, and are taken as they come."""

    limits = (0.0, np.inf)


def tail_coefficients(indices: Integers, weights: Array) -> Array:
    """The coefficients (4, J + 1) of P, Q, 1 − P and 1 − Q on the probabilities of Bin(J, ω)."""
    order = indices[0].sum()
    x_parts, y_parts = (np.bincount(j, 2 * weights * j / order, order + 1) for j in indices.T)
    # Q is P with the variables swapped.
    p, q = np.cumsum(x_parts[::-1])[::-1], np.cumsum(y_parts[::-1])
    return np.array([p, q, np.cumsum([0, *x_parts[:-1]]), np.cumsum([0, *y_parts[:-1]])[::-1]])


def _log_mixtures(indices: Integers, weights: Array, log_w: Array, log_v: Array) -> Array:
    """The logarithms (r, ...) of r sums of beta densities, with ``weights`` (r, m)."""
    points = np.column_stack([log_w.ravel(), log_v.ravel()])
    result = np.empty((len(weights), len(points)))
    step = 1 + 2**18 // (1 + len(indices))
    for start in range(0, len(points), step):
        log_basis = log_dirichlet(points[start : start + step], indices)
        block = logarithm(weights @ np.exp(log_basis).T)
        r, n = np.nonzero(block < -600)  # close to underflow, so summed again in logarithms
        if len(r) and len(indices):
            block[r, n] = logsumexp(logarithm(weights)[r] + log_basis[n], axis=1)
        result[:, start : start + step] = block
    return result.reshape(len(weights), *log_w.shape)


def _log_tails(coefficients: Array, t: Array) -> tuple[Array, Array]:
    # The n probabilities of Bin(n − 1, ω) are the beta densities of order n + 1, over n.
    n = coefficients.shape[1]
    logs = _log_mixtures(all_indices(n + 1, 2), coefficients / n, log_expit(t), log_expit(-t))
    tails, rests = logs[:2], logs[2:]
    near_one = rests < -1
    tails[near_one] = np.log1p(-np.exp(rests[near_one]))
    return tails[0], tails[1]


def binomial_law(indices: Integers, weights: Array) -> BivariateLaw:
    """The law of the paper's (3.4), with these ``indices`` (m, 2) and ``weights`` (m,)."""
    smooth = (indices > 0).all(axis=1)
    density = partial(_log_mixtures, indices[smooth], weights[None, smooth])
    tails = partial(_log_tails, tail_coefficients(indices, weights))
    return BivariateLaw(tails, lambda log_w, log_v: density(log_w, log_v)[0])
