"""One law of a parametric family by maximum likelihood, and its standard errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import ClassVar, Self

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from bmrlib._core.arguments import Array, choice
from bmrlib._core.errors import ConvergenceWarning, warn
from bmrlib._core.estimator import Estimate, Estimator, Plan
from bmrlib._core.laws import NO_POINT_MASSES, ExtremeValueLaws
from bmrlib._core.margin import Margin
from bmrlib._core.model import Model
from bmrlib._core.progress import Advance
from bmrlib._paper.families import COLES_TAWN, HUSLER_REISS, INFINITE, Family
from bmrlib._paper.logistic import LOGISTIC

FAMILIES = {
    "logistic": LOGISTIC,
    "husler_reiss": HUSLER_REISS,
    "coles_tawn": COLES_TAWN,
}


@dataclass(frozen=True, eq=False)
class ParametricLaw(ExtremeValueLaws):
    """A batch of one: the ``point`` of a family's search box, and the ``side`` that it is on."""

    family: str
    dim: int
    point: Array
    side: Array

    def model(self) -> Model:
        return FAMILIES[self.family].model(self.point, self.dim)

    def conditional_cdf(self, y: Array, x: Array) -> Array:
        return self.model()._law.conditional_cdf(y, x)

    def paired_quantile(self, q: Array, x: Array) -> Array:
        return self.model()._law.paired_quantile(q, x)

    def exponent(self, z: Array) -> Array:
        return self.model()._law.exponent(z)

    def survival(self, z: Array) -> Array:
        return self.model()._law.survival(z)

    def logpdf(self, z: Array) -> Array:
        return self.model()._law.logpdf(z)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.model()._law.sample(n, rng)

    def angular_density(self, w: Array) -> Array:
        return self.model()._law.angular_density(w)

    def point_masses(self) -> Array:
        if self.dim > 2:
            raise ValueError(NO_POINT_MASSES)
        return super().point_masses()


@dataclass(frozen=True, kw_only=True)
class ParametricEstimator(Estimator):
    """Maximum likelihood from every row, with the margins held fixed."""

    name: ClassVar[str] = "parametric"
    family: str

    def prepared_for(self, plan: Plan) -> Self:
        p = plan.frechet.shape[1] - 1
        if not FAMILIES[choice("family", self.family, FAMILIES)].takes_several and p > 1:
            raise ValueError(
                f"family={self.family!r} takes one covariate, and there are {p}. Name one in "
                "covariates, or use family='logistic'."
            )
        return self

    def estimate(self, plan: Plan, rng: np.random.Generator, advance: Advance) -> Estimate:
        optimum = maximise(FAMILIES[self.family], plan.frechet)
        if not optimum.converged:
            warn(
                f"The search of the {self.family} family stopped short of a maximum, so do not "
                "rely on its estimates or AIC. Check the data for wild values, or try other "
                "margins.",
                ConvergenceWarning,
            )
        law = ParametricLaw(self.family, plan.frechet.shape[1], optimum.point, optimum.side)
        return Estimate(law, {"family": self.family, "loglik": optimum.loglik})


# Log likelihoods closer than this count as equal. AIC moves by twice as much.
TOLERANCE = 1e-3
_PILOT_ROWS = 400

Objective = Callable[[Array], float]


@dataclass(frozen=True)
class Optimum:
    """The best point of a family's box. ``side`` is −1 or 1 for a coordinate at a bound, or 0."""

    point: Array
    loglik: float
    side: Array
    converged: bool


def maximise(family: Family, z: Array) -> Optimum:
    """The maximum of the likelihood of the rows of ``z``, checked against its neighbours."""
    loss = _loss(family, z)
    if len(family.names) == 1:
        point = np.array([_line_search(lambda s: loss(np.array([s])), family.bounds[0])])
    else:
        point = _box_search(family, z)
    if _can_improve(loss, point, family):
        options = {"xatol": 1e-4, "fatol": TOLERANCE / 10}
        point = minimize(loss, point, method="Nelder-Mead", bounds=family.bounds, options=options).x
    converged = not _can_improve(loss, point, family)
    point, side = _snap_to_bounds(loss, point, family)
    return Optimum(point, -loss(point), side, converged)


def _loss(family: Family, z: Array) -> Objective:
    known: dict[bytes, float] = {}

    def loss(point: Array) -> float:
        key = point.tobytes()
        if key not in known:
            with np.errstate(all="ignore"):
                value = -family.model(point, z.shape[1]).logpdf(z).sum()
            # Far from the optimum a density can underflow, and optimisers need finite values.
            known[key] = float(value) if np.isfinite(value) else 1e100
        return known[key]

    return loss


def _line_search(loss: Callable[[float], float], bounds: tuple[float, float]) -> float:
    """A grid finds the right valley, which the plateau of independence hides from a descent."""
    grid = np.linspace(*bounds, 16)
    values = [loss(s) for s in grid]
    best = int(np.argmin(values))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": 1e-6})
    return float(found.x if found.fun < values[best] else grid[best])


def _box_search(family: Family, z: Array) -> Array:
    """Descents from three shapes on some of the rows, then one on them all."""
    pilot = z[len(z) // (2 * _PILOT_ROWS) :: max(1, len(z) // _PILOT_ROWS)]
    pilot_loss, loss = _loss(family, pilot), _loss(family, z)

    def start(loss: Objective, share: float) -> Array:
        shape = [low + share * (high - low) for low, high in family.bounds[1:]]
        strength = _line_search(lambda s: loss(np.array([s, *shape])), family.bounds[0])
        return np.array([strength, *shape])

    if start(pilot_loss, 0.5)[0] > family.weak:
        # Weak dependence may show only in the rows that the pilot skips.
        pilot, pilot_loss = z, loss
    starts = [start(pilot_loss, share) for share in (0.5, 0, 1)]
    best = min((_descend(pilot_loss, s, family, len(pilot)) for s in starts), key=pilot_loss)
    return best if len(pilot) == len(z) else _descend(loss, best, family, len(z))


def _descend(loss: Objective, start: Array, family: Family, n: int) -> Array:
    # Per row the curvature is near 1, which is what the optimiser's first step assumes.
    options = {"eps": 1e-5, "ftol": TOLERANCE / (100 * n), "maxiter": 60}
    low, high = np.array(family.bounds).T
    found = minimize(
        lambda point: loss(np.clip(point, low, high)) / n,
        start,
        method="SLSQP",
        bounds=family.bounds,
        options=options,
    )
    return min(start, np.clip(found.x, low, high), key=loss)


def _can_improve(loss: Objective, point: Array, family: Family) -> bool:
    low, high = np.array(family.bounds).T
    moves = product(np.eye(len(point)), (-0.05, -0.003, 0.003, 0.05))
    least = min(loss(np.clip(point + size * axis, low, high)) for axis, size in moves)
    return least < loss(point) - TOLERANCE or least >= 1e100


def _snap_to_bounds(loss: Objective, point: Array, family: Family) -> tuple[Array, Array]:
    """Move each coordinate to a bound if the likelihood is as high there."""
    side, ceiling = np.zeros(len(point)), loss(point) + TOLERANCE
    for i, bounds in enumerate(family.bounds):
        ends = [np.where(np.arange(len(point)) == i, end, point) for end in bounds]
        best = int(loss(ends[1]) < loss(ends[0]))
        if loss(ends[best]) <= ceiling:
            point, side[i] = ends[best], 2 * best - 1
        if side[0]:
            # Neither independence nor perfect dependence has a shape.
            point[1:] = np.mean(family.bounds, axis=1)[1:]
            break
    return point, side


_STEP = 1e-3


def standard_errors(
    family: Family, z: Array, point: Array, side: Array, margins: Sequence[Margin]
) -> Array:
    """Standard errors of the parameters, with NaN for one at the end of its range.

    The variance is the inverse of the observed information, plus the part that comes from
    estimating the ``margins`` first.
    """
    errors = np.full(len(family.names), np.nan)
    if side[0]:
        return errors
    free = np.eye(len(errors))[side == 0]
    low, high = np.array(family.bounds).T
    room = np.minimum(point - low, high - point)[side == 0]
    steps = np.minimum(_STEP, room / 2)
    moves = free * steps[:, None]

    def rows(move: Array, at: Array = z) -> Array:
        return family.model(np.clip(point + move, low, high), z.shape[1]).logpdf(at)

    def scores(at: Array) -> Array:
        return np.column_stack([rows(m, at) - rows(-m, at) for m in moves]) / (2 * steps)

    information = _information(lambda move: float(rows(move).sum()), moves) / np.outer(steps, steps)
    if np.linalg.eigvalsh(information).min() <= 0:
        return errors
    covariance = np.linalg.inv(information)
    influence = np.zeros((len(z), len(moves)))
    for j, stretch in enumerate(np.exp(_STEP * np.eye(z.shape[1]))):
        if not margins[j].known:
            slopes = (scores(z * stretch) - scores(z / stretch)) / (2 * _STEP)
            influence += margins[j].influence(z[:, j], slopes)
    influence -= influence.mean(axis=0)
    covariance = covariance + covariance @ influence.T @ influence @ covariance
    changes = [family.parameters(point + m) - family.parameters(point - m) for m in moves]
    jacobian = np.column_stack(changes) / (2 * steps)
    errors = np.sqrt(np.diag(jacobian @ covariance @ jacobian.T))
    return np.where(np.isclose(family.parameters(point), INFINITE), np.nan, errors)


def _information(loglik: Callable[[Array], float], moves: Array) -> Array:
    """Minus the second differences of ``loglik`` about zero, along the rows of ``moves``."""
    centre = loglik(0 * moves[0])

    def bend(move: Array) -> float:
        return 2 * centre - loglik(move) - loglik(-move)

    matrix = np.diag([bend(move) for move in moves])
    for i, j in combinations(range(len(moves)), 2):
        matrix[i, j] = matrix[j, i] = (bend(moves[i] + moves[j]) - matrix[i, i] - matrix[j, j]) / 2
    return matrix
