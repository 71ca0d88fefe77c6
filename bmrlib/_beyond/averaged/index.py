"""Laws in which the response depends on the covariates through one index."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri

from bmrlib._beyond.averaged.boxes import between, box_points, index_cells
from bmrlib._beyond.averaged.copulas import LIMIT, MAX_STABLE
from bmrlib._beyond.averaged.mixture import Mixtures, frechet_of, scores_of
from bmrlib._core.arguments import Array
from bmrlib._core.laws import Laws

Mask = NDArray[np.bool_]
# Metropolis steps for the index of a row that has its response and lacks a covariate.
_STEPS = 10
# A column counts as so much of a copy of another as this power of their correlation.
_COPY_POWER, _NOISE_PER_COPY = 20, 0.01


def patterns(present: Mask) -> Iterator[tuple[Mask, NDArray[np.intp]]]:
    """Each distinct row of ``present``, with the numbers of the rows like it."""
    kinds, kind = np.unique(present, axis=0, return_inverse=True)
    return ((has, np.flatnonzero(kind == k)) for k, has in enumerate(kinds))


def partial_inverse(covariance: Array, has: Mask) -> Array:
    """The inverse of the block that ``has`` marks, with zeros around it. Both may be batches."""
    block = has[..., None] & has[..., None, :]
    return np.linalg.inv(np.where(block, covariance, np.eye(has.shape[-1]))) * block


def loosened(correlation: Array) -> Array:
    """The covariance (..., p, p) after each column has had noise added for its near-copies.

    The covariates' likelihood uses it. Near-copies differ by an error of measurement, which need
    not be alike at all levels. Taken as exactly Gaussian, that error would bend their margins.
    """
    identity = np.eye(correlation.shape[-1])
    copies = np.sum((correlation - identity) ** _COPY_POWER, axis=-1, keepdims=True)
    return correlation + _NOISE_PER_COPY * copies * identity


@dataclass(frozen=True, eq=False)
class IndexLaws(Laws):
    """The covariates' normal scores u are jointly normal, with ``correlation`` (S, p, p).

    ``weights`` (S, p) are such that the index w'u is standard normal. The index and the response
    follow a copula that the other fields describe, as in ``Mixtures``.

    Given only some covariates, the index is replaced by its best prediction, standardised, and ρ is
    multiplied by the correlation of the two. For the Gaussian member that is exact.
    """

    max_stable: ClassVar[bool] = False

    correlation: Array
    weights: Array
    shares: Array
    rho: Array
    power: Array
    tilt: Array

    def __len__(self) -> int:
        return len(self.rho)

    def take(self, draws: NDArray[np.intp]) -> Self:
        return type(self)(*(field[draws] for field in vars(self).values()))

    def central(self) -> Self:
        mean = {name: field.mean(axis=0, keepdims=True) for name, field in vars(self).items()}
        slopes = (np.arctanh(self.rho) @ self.weights)[None] / len(self)
        size = np.sqrt(slopes @ mean["correlation"][0] @ slopes[0])
        return type(self)(**mean | {"weights": slopes / size, "rho": np.tanh(size)})

    def parameters(self) -> dict[str, Array]:
        # If the index falls as the covariates rise, no member ties their upper tails together.
        rising = (self.correlation @ self.weights[..., None]).max(axis=(1, 2)) > 0
        stable = self.shares[:, :MAX_STABLE].sum(axis=1) * rising
        return {
            "covariate_weights": self.weights / np.abs(self.weights).sum(axis=1, keepdims=True),
            "tail_weights": np.column_stack([stable, 1 - stable]),
            "strength": self.rho[:, None],
        }

    def description(self) -> str:
        return "a mixture of max-stable laws and laws whose dependence fades"

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        u, result = scores_of(y), np.empty((len(self), x.shape[1]))
        for rows, copulas, index in self._given(x):
            result[:, rows] = copulas.cdf(index, u[:, rows])
        return result

    def conditional_quantile(self, q: Array, x: Array) -> Array:
        k, result = q.shape[1], np.empty((len(self), q.shape[1], x.shape[1]))
        for rows, copulas, index in self._given(x):
            u = copulas.quantile(np.tile(index, k), np.repeat(ndtri(q), len(rows), axis=1))
            result[..., rows] = u.reshape(len(self), k, -1)
        return frechet_of(result)

    def log_copula_density(self, x: Array) -> Array:
        u, result = np.nan_to_num(scores_of(x)), np.empty((len(self), x.shape[1]))
        correlation = loosened(self.correlation)
        for has, rows in patterns(~np.isnan(x[0])):
            block, scores = correlation[:, has][:, :, has], u[:, rows][..., has]
            squares = np.sum((scores @ np.linalg.inv(block) - scores) * scores, axis=-1)
            result[:, rows] = -(squares + np.linalg.slogdet(block)[1][:, None]) / 2
        return result

    def survival(self, z: Array) -> Array:
        u = scores_of(z)
        return _above(self._copulas, *self._cells(u[..., :-1], 1), u[..., -1])

    def exponent(self, z: Array) -> Array:
        # Some variable exceeds its limit if one is the first to do so. This sum loses no digits.
        u = np.broadcast_to(scores_of(z), (len(self), *z.shape[1:]))
        chance = _above(self._copulas, *self._cells(u[..., :-1], -1), u[..., -1]) + ndtr(-u[..., 0])
        for j in range(2, u.shape[-1]):
            signs = np.r_[-np.ones(j - 1), 1]
            for i in range(u.shape[1]):
                box = box_points(self.correlation[:, :j, :j], signs * u[:, i, :j], signs)
                chance[:, i] += box[1].sum(axis=1)
        with np.errstate(divide="ignore"):
            return -np.log1p(-np.minimum(chance, 1))

    def quantile_above(self, q: Array, x: Array) -> Array:
        edges, given = self._cells(scores_of(x), 1)
        chance = (given * between(edges[..., :-1], edges[..., 1:])).sum(axis=-1)[:, None] + 1e-280
        draw, _, case = np.indices((len(self), q.shape[1], x.shape[1]))

        def gap(u: Array, wanted: Array, s: NDArray[np.intp], i: NDArray[np.intp]) -> Array:
            copulas = self._copulas.take(s)
            above = _above(copulas, edges[s, i, None], given[s, i, None], u[:, None])[:, 0]
            return ndtri(np.clip(above / chance[s, 0, i], 1e-17, 1 - 1e-16)) + ndtri(wanted)

        # The response is at least as large as if the box held its least values, and likewise above.
        wanted = np.broadcast_to(q[..., None], draw.shape)
        ends = np.array([ndtri(wanted * chance) - 0.1, 0.1 - ndtri((1 - wanted) * chance)])
        ends = ends.clip(-LIMIT, LIMIT)
        flat = wanted.ravel(), draw.ravel(), case.ravel()
        found = find_root(gap, ends.reshape(2, -1), args=flat, tolerances={"fatol": 1e-9})
        # Only covariates that are all but impossible together can leave the root beyond an end.
        beyond = np.where(found.f_bracket[0] > 0, LIMIT, -LIMIT)
        return frechet_of(np.where(found.success, found.x, beyond)).reshape(draw.shape)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.complete(np.full((1, n, self.weights.shape[1] + 1), np.nan), rng)

    def complete(self, z: Array, rng: np.random.Generator) -> Array:
        u = np.array(np.broadcast_to(scores_of(z), (len(self), *z.shape[1:])))
        root, w = np.linalg.cholesky(self.correlation).mT, self.weights[..., None]
        for has, rows in patterns(~np.isnan(z[0])):
            x, y = np.nan_to_num(u[:, rows, :-1]), u[:, rows, -1]
            regression = partial_inverse(self.correlation, has[:-1]) @ self.correlation
            noise = rng.standard_normal(x.shape) @ root
            x, mean = noise + (x - noise) @ regression, (x @ regression @ w)[..., 0]
            if not has[-1]:
                y = self._copulas.quantile((x @ w)[..., 0], rng.standard_normal(y.shape))
            elif not has.all():
                # The response tells of the gaps through the index alone, so move that.
                along = (self.correlation - self.correlation @ regression) @ w
                variance = np.maximum(along.mT @ w, 1e-12)
                index = self._index_given(y, mean, variance[:, 0], rng)
                x += (index[..., None] - x @ w) * along.mT / variance
            u[:, rows, :-1], u[:, rows, -1] = x, y
        return np.where(np.isnan(z), frechet_of(u), z)

    @property
    def _copulas(self) -> Mixtures:
        return Mixtures(self.shares, self.rho, self.power, self.tilt)

    def _given(self, x: Array) -> Iterator[tuple[NDArray[np.intp], Mixtures, Array]]:
        """For each set of rows with the same gaps, the copulas and the index (S, n) that apply."""
        u = np.nan_to_num(scores_of(x))
        for has, rows in patterns(~np.isnan(x[0])):
            weights, known = self.weights[..., None], np.ones((len(self), 1))
            if not has.all():
                along = self.correlation @ weights
                weights = partial_inverse(self.correlation, has) @ along
                known = np.sqrt(np.maximum(weights.mT @ along, 1e-100))[:, 0]
            copulas = self._copulas._replace(rho=self.rho * known[:, 0])
            yield rows, copulas, (u[:, rows] @ weights)[..., 0] / known

    def _index_given(
        self, y: Array, mean: Array, variance: Array, rng: np.random.Generator
    ) -> Array:
        """A draw of the index, which is normal before the response's score ``y`` is seen.

        It starts from the answer for the Gaussian member, which with heavier tails also proposes.
        """
        rho = self.rho[:, None]
        gain = rho * variance / (1 - rho**2 + rho**2 * variance)
        centre, spread = mean + gain * (y - rho * mean), np.sqrt(variance * (1 - rho * gain))

        def log_weight(e: Array) -> Array:
            t = centre + spread * e
            density = np.log(self._copulas.density(t, y) + 1e-300)
            return density - (t - mean) ** 2 / variance / 2 + 1.5 * np.log(2 + e**2)

        e = rng.standard_normal(y.shape)
        current = log_weight(e)
        for _ in range(_STEPS):
            proposal = rng.standard_t(2, y.shape)
            proposed = log_weight(proposal)
            moves = proposed - current > -rng.standard_exponential(y.shape)
            e, current = np.where(moves, proposal, e), np.where(moves, proposed, current)
        return centre + spread * e

    def _cells(self, limits: Array, sign: int) -> tuple[Array, Array]:
        """``index_cells`` (S, n, ·) for covariates all above their ``limits``, or all below."""
        limits = np.broadcast_to(limits, (len(self), *limits.shape[1:]))
        if limits.shape[-1] == 1:
            w = np.sign(self.weights[:, None])
            edges = np.sort(np.dstack([w * limits, w * sign * np.inf + 0 * limits]))
            return edges, np.ones_like(limits)
        signs, found = np.full(limits.shape[-1], sign), {}
        cases = [case.tobytes() for case in limits.swapaxes(0, 1)]
        for case, i in {case: i for i, case in enumerate(cases)}.items():
            found[case] = index_cells(self.correlation, self.weights, sign * limits[:, i], signs)
        size = max(given.shape[1] for _, given in found.values())
        edges = np.full((*limits.shape[:2], size + 1), np.inf)
        given = np.zeros((*limits.shape[:2], size))
        for i, (own_edges, own) in enumerate(found[case] for case in cases):
            edges[:, i, : own.shape[1] + 1], given[:, i, : own.shape[1]] = own_edges, own
        return edges, given


def _above(copulas: Mixtures, edges: Array, given: Array, u: Array) -> Array:
    """The chance (S, n) of the box that these cells describe, with the response above ``u``."""
    excess = np.zeros(edges.shape)
    for k in np.flatnonzero(np.isfinite(edges).any(axis=(0, 1))):
        excess[..., k] = copulas.excess(edges[..., k], u)
    cells = between(edges[..., :-1], edges[..., 1:]) * ndtr(-u[..., None]) - np.diff(excess)
    return (given * cells).sum(axis=-1).clip(0, 1)
