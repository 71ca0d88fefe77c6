"""Margins by ranks up to a threshold, with a generalised Pareto tail above it.

An excess e has the hazard h = log(1 + θe) / ξ, where θ = ξ / σ. The k excesses enter the likelihood
only through the mean of log(1 + θe) (Grimshaw, 1993), so the posterior is tabulated on a grid and
needs no chain. The prior is flat in log σ, and that of ξ is the smooth margin's.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import exprel, ndtr

from bmrlib._beyond.margins.smooth import SHAPE_MEAN, SHAPE_SD
from bmrlib._core.arguments import Array, counted
from bmrlib._core.margin import Columns, Margin
from bmrlib._paper.ranks import EmpiricalMargin

THRESHOLD = 0.9
FEWEST_EXCEEDANCES = 10
# Unit Fréchet values of probabilities that are all but 0 and 1.
_LOWEST, _HIGHEST = 0.01, 1e9
_ENDED = 1e6
# The grid: log(1 + θ max e), which is then narrowed, and log σ given θ in standard errors.
_BENDS, _STEPS = np.linspace(-12, 30, 96), np.linspace(-6, 6, 49)


@dataclass(frozen=True, eq=False)
class ParetoMargin(Margin):
    """The last value of ``body`` is the threshold. Map b has the tail ``sigma[b]`` and ``xi[b]``.

    The least value stands for all below it, as the zeros of dry weeks do. Its position is the top
    of that lump, and as a covariate it gets the middle.
    """

    has_density: ClassVar[bool] = True

    body: EmpiricalMargin
    sigma: Array
    xi: Array

    @classmethod
    def estimate(cls, columns: Columns) -> tuple[Self, ...]:
        margins, threshold = [], columns.covariate_threshold or THRESHOLD
        for column, name in zip(columns.values.T, columns.names, strict=True):
            body = _body(column, name, threshold)
            u = body.values[-1]
            margins.append(cls(body, *_Posterior(column[column > u] - u).mode()))
        return tuple(margins)

    @classmethod
    def draw(cls, columns: Columns, count: int, rng: np.random.Generator) -> tuple[Self, ...]:
        margins, ranks = cls.estimate(columns), EmpiricalMargin.draw(columns, count, rng)
        values = columns.values[np.lexsort(columns.values.T)]
        # Each tail has its own posterior. Their errors are as correlated as the rows' scores.
        scores = np.hstack([m._scores(c) for m, c in zip(margins, values.T, strict=True)])
        root = np.linalg.qr(scores, mode="r")
        normals = np.hsplit(rng.standard_normal((len(ranks[0]), len(root))) @ root, len(margins))
        drawn = []
        for margin, own, column, normal in zip(margins, ranks, values.T, normals, strict=True):
            sigma, xi = _Posterior(column[column > margin._u] - margin._u).at(ndtr(normal))
            body = replace(margin.body, knots=own.knots, moved=own.moved)
            drawn.append(replace(margin, body=body, sigma=sigma, xi=xi))
        return tuple(drawn)

    def to_frechet(self, values: Array) -> Array:
        z = self._unhalved(values)
        return np.where(values <= self.body.values[0], z / (1 + np.log(2) * z), z)

    def exceedance_level(self, values: Array) -> Array:
        return np.where(values < self.body.values[0], _LOWEST, self._unhalved(values))

    def from_frechet(self, z: Array) -> Array:
        maps, shape = np.arange(len(z)) % len(self), (len(z), *[1] * (z.ndim - 1))
        rate, sigma, xi = (part[maps].reshape(shape) for part in (self._rate, self.sigma, self.xi))
        hazard = np.log(rate / np.maximum(-np.expm1(-1 / z), 1e-100)).clip(0)
        return self.body.from_frechet(z) + sigma * hazard * exprel(xi * hazard)

    def log_density(self, values: Array) -> Array:
        hazard = self._hazard(values)
        tail = np.log(self._rate / self.sigma)[:, None] - (1 + self.xi[:, None]) * hazard
        # Maps that end too soon have no chance, but if all do, those that reach furthest must win.
        ended = _ENDED * self._bend(values)
        return np.where(values > self._u, np.where(self._ended(values), ended, tail), 0)

    def __len__(self) -> int:
        return len(self.xi)

    def take(self, maps: NDArray[np.intp]) -> Self:
        return replace(self, body=self.body.take(maps), sigma=self.sigma[maps], xi=self.xi[maps])

    @property
    def limits(self) -> tuple[float, float]:
        return self.body.values[0], np.inf

    def in_doubt(self, values: Array) -> Array:
        return self._ended(values).mean(axis=0)

    def named_parameters(self) -> dict[str, Array]:
        threshold = np.full(len(self), self._u)
        return {"threshold": threshold, "rate": self._rate, "sigma": self.sigma, "xi": self.xi}

    @property
    def _u(self) -> float:
        return self.body.values[-1]

    @cached_property
    def _rate(self) -> Array:
        """The chance (B,) of exceeding the threshold."""
        return -np.expm1(-1 / self.body.to_frechet(self.body.values[-1:])[:, 0])

    def _bend(self, values: Array) -> Array:
        """θe, as (B, n)."""
        return (self.xi / self.sigma)[:, None] * (values - self._u).clip(0)

    def _ended(self, values: Array) -> NDArray[np.bool_]:
        return self._bend(values) <= -1

    def _hazard(self, values: Array) -> Array:
        bend = self._bend(values)
        with np.errstate(divide="ignore"):
            return np.minimum(np.log1p(bend.clip(-1)) / self.xi[:, None], np.log(_HIGHEST))

    def _unhalved(self, values: Array) -> Array:
        tail = -1 / np.log1p(-self._rate[:, None] * np.exp(-self._hazard(values)))
        return np.where(values > self._u, tail, self.body.to_frechet(values))

    def _scores(self, column: Array) -> Array:
        """About what each row does (n, 2) to θ, and to σ given θ, as orthonormal columns."""
        above, result = column > self._u, np.zeros((len(column), 2))
        frame, triangle = np.linalg.qr(np.vander(self._hazard(column[above])[0], 3)[:, ::-1])
        result[above] = (frame * np.copysign(1, np.diag(triangle)))[:, :0:-1]
        return result


def _body(column: Array, name: str, threshold: float) -> EmpiricalMargin:
    """The ranks up to the threshold."""
    column = column[~np.isnan(column)]
    ranks, n = EmpiricalMargin.of(column), len(column)
    above = column[column > np.quantile(column, threshold)]
    if len(above) < FEWEST_EXCEEDANCES:
        raise ValueError(
            f"Column {name} has {counted(len(above), 'value')} above its {threshold:g}-quantile, "
            f"and a Pareto tail needs at least {FEWEST_EXCEEDANCES}. Lower threshold, use shorter "
            "blocks, or fit every row with margins='smooth'."
        )
    last = np.searchsorted(ranks.values, above.min())
    # Halfway between two values, a threshold leaves rounded excesses without bias.
    values = np.append(ranks.values[:last], ranks.values[last - 1 : last + 1].mean())
    positions = np.append(ranks.positions[:last], 1 - (len(above) + 0.5) / (n + 1))
    positions[0] = np.sum(column == values[0]) / (n + 1)
    return replace(ranks, values=values, positions=positions)


class _Posterior:
    """That of a tail, in the ``bend`` log(1 + θ max e) and the ``step`` of log σ from its best."""

    def __init__(self, excesses: Array) -> None:
        self.count, self.top = len(excesses), excesses.max()
        self.excesses = np.sort(excesses) / self.top
        self.bends = _BENDS
        for _ in range(2):
            heights = self._log_density(self.bends, _STEPS).max(axis=1)
            first, last = np.flatnonzero(heights > heights.max() - 15)[[0, -1]]
            low, high = np.take(self.bends, [first - 1, last + 1], mode="clip")
            self.bends = np.linspace(low, high, len(_BENDS))

    def mode(self) -> tuple[Array, Array]:
        """σ and ξ, each as (1,)."""
        start = self.bends[self._log_density(self.bends, _STEPS).max(axis=1).argmax()]
        found = minimize(
            lambda x: -self._log_density(x[:1], x[1:]).item(),
            [start, 0],
            bounds=[self.bends[[0, -1]], _STEPS[[0, -1]]],
        ).x
        sigma, xi = self._parameters(found[:1], found[1:])
        return self.top * sigma[:, 0], xi[:, 0]

    def at(self, levels: Array) -> tuple[Array, Array]:
        """σ and ξ at the quantiles ``levels`` (B, 2) of the bend, and of the step given that."""
        # The volume of a cell in log σ and ξ is σ exp(bend).
        logs = self._log_density(self.bends, _STEPS) + self.bends[:, None]
        mass = np.exp(logs - logs.max()) * self._parameters(self.bends, _STEPS)[0]
        bends = _quantile(levels[:, 0], self.bends, mass.sum(axis=1))
        nearest = np.abs(bends[:, None] - self.bends).argmin(axis=1)
        steps = np.empty(len(bends))
        for i in np.unique(nearest):
            steps[nearest == i] = _quantile(levels[nearest == i, 1], _STEPS, mass[i])
        best = np.interp(bends, self.bends, np.log(self._best(self.bends)))
        sigma = np.exp(best + steps / np.sqrt(self.count))
        return self.top * sigma, np.expm1(bends) * sigma

    def _best(self, bends: Array) -> Array:
        """The most likely σ / max e for each θ."""
        thetas = np.expm1(np.where(bends == 0, 1e-12, bends))
        return np.array([np.log1p(theta * self.excesses).mean() / theta for theta in thetas])

    def _parameters(self, bends: Array, steps: Array) -> tuple[Array, Array]:
        sigma = np.outer(self._best(bends), np.exp(steps / np.sqrt(self.count)))
        return sigma, np.expm1(bends)[:, None] * sigma

    def _log_density(self, bends: Array, steps: Array) -> Array:
        """The log posterior density of log σ and ξ, on a grid."""
        sigma, xi = self._parameters(bends, steps)
        hazard = np.exp(-steps / np.sqrt(self.count))  # the mean over the excesses
        prior = ((xi - SHAPE_MEAN) / SHAPE_SD) ** 2 / 2
        return -self.count * (np.log(sigma) + (1 + xi) * hazard) - prior


def _quantile(levels: Array, grid: Array, mass: Array) -> Array:
    return np.interp(levels, (np.cumsum(mass) - mass / 2) / mass.sum(), grid)
