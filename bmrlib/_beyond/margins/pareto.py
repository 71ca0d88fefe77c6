"""Margins by ranks up to a threshold, with a generalised Pareto tail above it.

An excess e has the hazard h = log(1 + θe) / ξ, where θ = ξ / σ. The k excesses enter the likelihood
only through the mean of log(1 + θe) (Grimshaw, 1993), so the posterior is tabulated on a grid and
needs no chain. The prior is flat in log σ, and that of ξ is the smooth margin's. An excess at an
upper bound is censored: it gives its hazard, and no density.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, exprel, ndtr

from bmrlib._beyond.margins import borrowing, movement
from bmrlib._beyond.margins.movement import Movement, Sample, Shift
from bmrlib._beyond.margins.smooth import SHAPE_MEAN, SHAPE_SD
from bmrlib._core.arguments import Array, counted
from bmrlib._core.laws import NEVER_EXCEEDED
from bmrlib._core.margin import UNBOUNDED, Columns, Margin, Terms, beyond, censoring
from bmrlib._paper.ranks import EmpiricalMargin

THRESHOLD = 0.9
FEWEST_EXCEEDANCES = 10
# Unit Fréchet values of probabilities that are all but 0 and 1.
_LOWEST, _HIGHEST = 0.01, 1e9
_ENDED = 1e6
# The grid: log(1 + θ max e), which is then narrowed, and log σ given θ in standard errors.
_BENDS, _STEPS = np.linspace(-12, 30, 96), np.linspace(-6, 6, 49)
# The probabilities at which a neighbour's two margins are compared.
_GRID = expit(np.linspace(-4, 4, 33))


@dataclass(frozen=True, eq=False)
class ParetoMargin(Margin):
    """The last value of ``body`` is the threshold. Map b has the tail ``sigma[b]`` and ``xi[b]``.

    That is the law in the column's mean conditions, from which a ``movement`` takes it to those of
    ``terms``. It is then cut at the ``censoring_limits``. If nothing moves, the least value stands
    for all below it. As a covariate, a censored value gets the median of those beyond it.
    """

    moves: ClassVar[bool] = True
    has_density: ClassVar[bool] = True

    body: EmpiricalMargin
    sigma: Array
    xi: Array
    censoring_limits: tuple[float, float] = UNBOUNDED
    movement: Movement | None = None
    terms: Terms | None = None

    @classmethod
    def estimate(cls, columns: Columns) -> tuple[Self, ...]:
        margins, _, loans = cls._with_loans(columns)
        return cls._after_loans(margins, loans)

    @classmethod
    def draw(cls, columns: Columns, count: int, rng: np.random.Generator) -> tuple[Self, ...]:
        margins, samples, loans = cls._with_loans(columns)
        columns = borrowing.with_overlaps(columns, loans)
        values = np.column_stack([sample.values for sample in samples])
        ranks = EmpiricalMargin.draw(replace(columns, values=values), count, rng)
        # Each tail has its own posterior. Their errors are as correlated as the rows' scores.
        scores = np.hstack([m._scores(sample) for m, sample in zip(margins, samples, strict=True)])
        root = np.linalg.qr(scores[np.lexsort(values.T)], mode="r")
        normals = np.hsplit(rng.standard_normal((len(ranks[0]), len(root))) @ root, len(margins))
        movements = movement.draws(samples, columns, len(ranks[0]), rng)
        drawn = []
        for j, margin in enumerate(margins):
            sigma, xi = _Posterior(samples[j], margin._u).at(ndtr(normals[j]))
            body = replace(margin.body, knots=ranks[j].knots, moved=ranks[j].moved)
            drawn.append(replace(margin, body=body, sigma=sigma, xi=xi, movement=movements[j]))
        return cls._after_loans(drawn, loans)

    @classmethod
    def _with_loans(cls, columns: Columns) -> tuple[list[Self], list[Sample], list[borrowing.Loan]]:
        """The margin and the sample of each column alone, and then of each loan's overlap."""
        threshold = columns.covariate_threshold or THRESHOLD
        samples = [movement.sample(columns, j, threshold) for j in range(len(columns.names))]
        for name, sample in zip(columns.names, samples, strict=True):
            _require_exceedances(name, sample, threshold)
        loans = borrowing.loans(samples, FEWEST_EXCEEDANCES)
        columns = borrowing.with_overlaps(columns, loans)
        samples += [movement.sample(columns, j, threshold) for j in range(-len(loans), 0)]
        margins = []
        for sample, limits in zip(samples, columns.censoring_limits, strict=True):
            body = _body(sample)
            tail = _Posterior(sample, body.values[-1]).mode()
            margins.append(cls(body, *tail, limits, sample.movement))
        return margins, samples, loans

    @classmethod
    def _after_loans(cls, margins: list[Self], loans: list[borrowing.Loan]) -> tuple[Self, ...]:
        """The columns' margins, corrected by those of the overlaps that follow them."""
        result = margins[: len(margins) - len(loans)]
        for (short, long, share), overlap in zip(loans, margins[len(result) :], strict=True):
            result[short] = _adjusted(margins[short], overlap, margins[long], share)
        return tuple(result)

    def to_frechet(self, values: Array) -> Array:
        return beyond(self._uncensored(values.clip(*self._ends)), censoring(values, self._ends))

    def exceedance_level(self, values: Array) -> Array:
        low, high = self._ends
        z = np.where(values < low, _LOWEST, self._uncensored(values))
        ended = self._bend(self._shift.undone(values)) <= -1
        return np.where(ended | (values >= high), NEVER_EXCEEDED, z)

    def from_frechet(self, z: Array) -> Array:
        def of_draws(part: Array) -> Array:
            return part[np.arange(len(z)) % len(self)].reshape(len(z), *[1] * (z.ndim - 2), -1)

        rate, sigma, xi = map(of_draws, (self._rate, self.sigma, self.xi))
        hazard = np.log(rate / np.maximum(-np.expm1(-1 / z), 1e-100)).clip(0)
        values = self.body.from_frechet(z) + sigma * hazard * exprel(xi * hazard)
        return Shift(*map(of_draws, self._shift)).applied(values).clip(*self._ends)

    def log_density(self, values: Array) -> Array:
        steady = self._shift.undone(values.clip(*self._ends))
        hazard, scale = self._hazard(steady), self.sigma[:, None] * self._shift.above
        per_unit = np.where(values >= self._ends[1], 0, np.log(scale) + self.xi[:, None] * hazard)
        tail = np.log(self._rate)[:, None] - hazard - per_unit
        # Maps that end too soon have no chance, but if all do, those that reach furthest must win.
        bend = self._bend(steady)
        return np.where((steady > self._u).any(axis=0), np.where(bend > -1, tail, _ENDED * bend), 0)

    def __len__(self) -> int:
        return len(self.xi)

    def take(self, maps: NDArray[np.intp]) -> Self:
        moving = self.movement and (self.movement[0].take(maps), self.movement[1].take(maps))
        body, sigma, xi = self.body.take(maps), self.sigma[maps], self.xi[maps]
        return replace(self, body=body, sigma=sigma, xi=xi, movement=moving)

    def at(self, terms: Terms) -> Self:
        return replace(self, terms=terms) if terms.moving else self

    @property
    def limits(self) -> tuple[float, float]:
        return UNBOUNDED if self.movement else (self.body.values[0], np.inf)

    def in_doubt(self, values: Array) -> Array:
        return np.mean(self._bend(self._shift.undone(values)) <= -1, axis=0)

    def named_parameters(self) -> dict[str, Array]:
        zero = Terms(*(0 * part[:1] for part in self.slopes()))
        shift = self.at(self.terms or zero)._shift
        threshold, sigma = shift.threshold[:, 0], self.sigma * shift.above[:, 0]
        return {"threshold": threshold, "rate": self._rate, "sigma": sigma, "xi": self.xi}

    def slopes(self) -> Terms:
        return self.movement[1].slopes() if self.movement else super().slopes()

    @property
    def _u(self) -> float:
        return self.body.values[-1]

    @property
    def _ends(self) -> tuple[float, float]:
        return max(self.limits[0], self.censoring_limits[0]), self.censoring_limits[1]

    @cached_property
    def _shift(self) -> Shift:
        return Shift.of(self.movement, self.terms, np.full((len(self), 1), self._u))

    @cached_property
    def _rate(self) -> Array:
        """The chance (B,) of exceeding the threshold."""
        return -np.expm1(-1 / self.body.to_frechet(self.body.values[-1:])[:, 0])

    def _uncensored(self, values: Array) -> Array:
        steady = self._shift.undone(values)
        tail = -1 / np.log1p(-self._rate[:, None] * np.exp(-self._hazard(steady)))
        return np.where(steady > self._u, tail, self.body.exceedance_level(steady))

    def _bend(self, steady: Array) -> Array:
        """θe, as (B, n), for values in the mean conditions."""
        return (self.xi / self.sigma)[:, None] * (steady - self._u).clip(0)

    def _hazard(self, steady: Array) -> Array:
        bend = self._bend(steady)
        with np.errstate(divide="ignore"):
            return np.minimum(np.log1p(bend.clip(-1)) / self.xi[:, None], np.log(_HIGHEST))

    def _scores(self, sample: Sample) -> Array:
        """About what each row does (n, 2) to θ, and to σ given θ, as orthonormal columns."""
        above, result = sample.values > self._u, np.zeros((len(sample.values), 2))
        # On average, the hazard of a censored value is 1 more than that of its limit.
        hazard = self._hazard(sample.values[above])[0] + sample.censored[above]
        frame, triangle = np.linalg.qr(np.vander(hazard, 3)[:, ::-1])
        result[above] = (frame * np.copysign(1, np.diag(triangle)))[:, :0:-1]
        return result


Pareto = TypeVar("Pareto", bound=ParetoMargin)


def _adjusted(own: Pareto, overlap: Pareto, whole: Pareto, share: float) -> Pareto:
    """It moves by a ``share`` of the step from a neighbour's ``overlap`` to its ``whole``."""
    if own.movement and overlap.movement and whole.movement:
        # The neighbour's margins are compared in the short column's mean conditions.
        location, scale = np.hsplit(np.array(own.movement[0].design), [own.movement[0].split])
        slopes = borrowing.adjusted_movement(own.movement, overlap.movement, whole.movement, share)
        own, mean = replace(own, movement=slopes), Terms(location[:, 1:], scale[:, 1:])
        overlap, whole = overlap.at(mean), whole.at(mean)
    levels = np.median(overlap.from_frechet(np.tile(-1 / np.log(_GRID), (len(own), 1))), axis=0)
    levels = np.unique(levels[levels < overlap.censoring_limits[1]])
    was, now = (np.exp(-1 / m.exceedance_level(levels)) for m in (overlap, whole))
    knots = np.union1d(own.body.knots, _GRID)
    moved = [
        np.interp(np.interp(knots, own.body.knots, row), np.r_[0, old, 1], np.r_[0, new, 1])
        for row, old, new in zip(own.body.moved, was, was + share * (now - was), strict=True)
    ]
    few, many = overlap.named_parameters(), whole.named_parameters()
    # The scale of the whole record's tail above the overlap's threshold.
    scale = many["sigma"] + many["xi"] * (few["threshold"] - many["threshold"])
    sigma = own.sigma * (np.maximum(scale, many["sigma"] / 2) / few["sigma"]) ** share
    xi = own.xi + share * (many["xi"] - few["xi"])
    return replace(
        own, body=replace(own.body, knots=knots, moved=np.array(moved)), sigma=sigma, xi=xi
    )


def _require_exceedances(name: str, sample: Sample, threshold: float) -> None:
    if (count := int(np.sum(sample.exceeds & ~sample.censored))) < FEWEST_EXCEEDANCES:
        bounded = " and below the upper of its bounds" * bool(sample.censored.any())
        raise ValueError(
            f"Column {name} has {counted(count, 'value')} above its {threshold:g}-quantile"
            f"{bounded}, and a Pareto tail needs at least {FEWEST_EXCEEDANCES}. Lower threshold, "
            "use shorter blocks, or fit every row with margins='smooth'."
        )


def _body(sample: Sample) -> EmpiricalMargin:
    """The ranks up to the threshold."""
    column, above = sample.values[~np.isnan(sample.values)], sample.values[sample.exceeds]
    ranks, n = EmpiricalMargin.of(column), len(column)
    last = np.searchsorted(ranks.values, above.min())
    # Halfway between two values, a threshold leaves rounded excesses without bias.
    values = np.append(ranks.values[:last], ranks.values[last - 1 : last + 1].mean())
    positions = np.append(ranks.positions[:last], 1 - (len(above) + 0.5) / (n + 1))
    positions[0] = np.sum(column == values[0]) / (n + 1)
    return replace(ranks, values=values, positions=positions)


class _Posterior:
    """That of a tail, in the ``bend`` log(1 + θ max e) and the ``step`` of log σ from its best."""

    def __init__(self, sample: Sample, threshold: float) -> None:
        excesses, censored = sample.values[sample.exceeds] - threshold, sample.censored
        self.count, self.top = np.sum(sample.exceeds & ~censored), excesses.max()
        self.excesses = np.sort(excesses) / self.top
        self.censored = np.sort(excesses[censored[sample.exceeds]]) / self.top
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
        return _sums_of_logs(thetas, self.excesses) / self.count / thetas

    def _parameters(self, bends: Array, steps: Array) -> tuple[Array, Array]:
        sigma = np.outer(self._best(bends), np.exp(steps / np.sqrt(self.count)))
        return sigma, np.expm1(bends)[:, None] * sigma

    def _log_density(self, bends: Array, steps: Array) -> Array:
        """The log posterior density of log σ and ξ, on a grid."""
        sigma, xi = self._parameters(bends, steps)
        hazard = np.exp(-steps / np.sqrt(self.count))  # the total, for each uncensored excess
        prior = ((xi - SHAPE_MEAN) / SHAPE_SD) ** 2 / 2
        censored = _sums_of_logs(np.expm1(bends), self.censored)[:, None]
        return censored - self.count * (np.log(sigma) + (1 + xi) * hazard) - prior


def _sums_of_logs(thetas: Array, excesses: Array) -> Array:
    return np.array([np.log1p(theta * excesses).sum() for theta in thetas])


def _quantile(levels: Array, grid: Array, mass: Array) -> Array:
    return np.interp(levels, (np.cumsum(mass) - mass / 2) / mass.sum(), grid)
