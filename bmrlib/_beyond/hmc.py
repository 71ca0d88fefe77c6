"""Hamiltonian Monte Carlo for any target that some linear map makes close to standard normal.

In such coordinates a trajectory of a quarter turn ends at an all but independent point. So its
length is known, the no-U-turn rule would only add steps, and the chains can move in step.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from bmrlib._core.arguments import Array
from bmrlib._core.chains import Run, Schedule
from bmrlib._core.progress import Advance

# The log densities (m,) and gradients (m, size) at points (m, size).
Density: TypeAlias = Callable[[Array], tuple[Array, Array]]

FIRST_STEP = 0.25
# A trajectory has diverged when its energy has risen by this much, as in Stan.
DIVERGENCE = 1000.0
LENGTH = 1.7
# Each trajectory's step and length are multiplied by factors between these.
JITTER = (0.65, 1.25)
MOST_STEPS = 64
# When chains are thinned or go on, one transition in four takes steps this much shorter. They free
# a chain that is stuck where the target is narrower than the warm-up found it.
FINE = 0.3
# A run is only more warm-up if this share of its transitions diverged, or if a chain's acceptance
# rate is this far below the aim.
_DIVERGING, _SHORTFALL = 0.005, 0.2
# Where the windows of the warm-up end. The coordinates are refitted between windows.
WINDOWS = (0.1, 0.4, 0.8, 1.0)


def sample(
    density: Density,
    start: Array,
    schedule: Schedule,
    rng: np.random.Generator,
    advance: Advance,
    acceptance: float = 0.85,
) -> Iterator[Run]:
    """The run that ``schedule`` asks for, and then ever longer runs of the same chains.

    The warm-up shortens the step until about the share ``acceptance`` of the moves are accepted.
    To go on, the chains make as many transitions again and keep every other draw. But if the step
    proved too long, the run so far counts as warm-up, and a shorter step makes new draws.
    """
    chains = _Chains(density, start, schedule.chains, rng)
    share, thin = 1 / schedule.sweeps, schedule.thin
    chains.warm_up(schedule.warmup, acceptance, partial(advance, share))
    kept = chains.draw(schedule.draws, thin, partial(advance, share), fine=thin > 1)
    while True:
        stats = {name: kept[name] for name in ("acceptance", "steps", "diverging", "energy")}
        yield Run(kept["points"], schedule, stats, {"step_size": chains.step})
        slowest = stats["acceptance"].mean(axis=1).min()
        if stats["diverging"].mean() > _DIVERGING or slowest < acceptance - _SHORTFALL:
            chains.root = _refitted(chains.root, kept["points"], kept["gradients"])
            chains.step *= 0.7
            schedule = replace(schedule, warmup=schedule.sweeps)
            kept = {name: values[:, :0] for name, values in kept.items()}
        else:
            schedule, kept = replace(schedule, thin=2 * schedule.thin), _halved(kept)
        count = schedule.draws - kept["points"].shape[1]
        share = 1 / (count * schedule.thin)
        new = chains.draw(count, schedule.thin, partial(advance, share), fine=True)
        kept = {name: np.concatenate([kept[name], new[name]], axis=1) for name in kept}


def _halved(kept: dict[str, Array]) -> dict[str, Array]:
    """Every other draw, with the statistics of all the transitions that led to it."""
    halved = {name: values[:, 1::2] for name, values in kept.items()}
    for name, weight in (("acceptance", 0.5), ("diverging", 0.5), ("steps", 1)):
        halved[name] = weight * (halved[name] + kept[name][:, :-1:2])
    return halved


class _Chains:
    """Chains that share their step, and coordinates that ``root`` turns into points."""

    def __init__(self, density: Density, start: Array, count: int, rng: np.random.Generator):
        self.density, self.rng, self.step = density, rng, FIRST_STEP
        mode, self.root = _laplace(density, start)
        # Apart, so that R-hat can tell, but not high on a wall of the target.
        offsets = 1.5 * rng.standard_normal((count, len(mode))) @ self.root.T
        floor = density(mode[None])[0] - 2 * len(mode)
        for _ in range(60):
            self.points = mode + offsets
            self.values, self.gradients = density(self.points)
            if (self.values > floor).all():
                break
            offsets[~(self.values > floor)] *= 0.7

    def warm_up(self, sweeps: int, acceptance: float, tick: Callable[[], object]) -> None:
        """Tune the step and the coordinates."""
        lengths = np.diff(np.rint(sweeps * np.array(WINDOWS)), prepend=0).astype(int)
        lengths = lengths[lengths > 0]
        for window, length in enumerate(lengths, 1):
            visited, steps = np.empty((2, length, *self.points.shape)), np.empty(length)
            for i in range(length):
                accepted = self.move()[0].mean()
                self.step *= math.exp(1.5 * (accepted - acceptance) / math.sqrt(i + 2))
                visited[:, i], steps[i] = (self.points, self.gradients), self.step
                tick()
            self.step = math.exp(np.log(steps[length // 3 :]).mean())
            if window < len(lengths):
                self.root = _refitted(self.root, *visited)

    def draw(
        self, count: int, thin: int, tick: Callable[[], object], *, fine: bool
    ) -> dict[str, Array]:
        """So many draws, with the mean acceptance and divergence of the transitions to each."""
        points, gradients = np.empty((2, len(self.points), count, len(self.root)))
        acceptance, steps, diverging, energy = np.zeros((4, len(self.points), count))
        for i in range(count * thin):
            at = np.s_[:, i // thin]
            accepted, taken, diverged, energy[at] = self.move(FINE if fine and i % 4 == 1 else 1)
            acceptance[at] += accepted / thin
            diverging[at] += diverged / thin
            steps[at] += taken
            points[at], gradients[at] = self.points, self.gradients
            tick()
        stats = {"acceptance": acceptance, "steps": steps, "diverging": diverging, "energy": energy}
        return stats | {"points": points, "gradients": gradients}

    def move(self, fineness: float = 1) -> tuple[Array, int, Array, Array]:
        """One transition of each chain: its acceptance, steps, divergence and final energy."""
        step, length = self.rng.uniform(*JITTER, 2) * (self.step * fineness, LENGTH)
        steps, stride = min(math.ceil(length / step), MOST_STEPS), step * self.root
        points, before = self.points, self.rng.standard_normal(self.points.shape)
        momenta = before + self.gradients @ stride / 2
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(steps):
                points = points + momenta @ stride.T
                values, gradients = self.density(points)
                push = gradients @ stride
                momenta += push
            # The leapfrog ends on half a push, so half of the last is taken back.
            after = momenta - push / 2
            energy = np.vecdot(before, before) / 2 - self.values
            gain = energy + values - np.vecdot(after, after) / 2
        gain[~np.isfinite(gain)] = -np.inf
        acceptance = np.exp(np.minimum(gain, 0))
        moved = self.rng.random(len(points)) < acceptance
        self.points[moved], self.values[moved] = points[moved], values[moved]
        self.gradients[moved] = gradients[moved]
        return acceptance, steps, gain < -DIVERGENCE, np.where(moved, energy - gain, energy)


def _laplace(density: Density, point: Array) -> tuple[Array, Array]:
    """A point near the mode, and a square root of the inverse of the curvature there."""

    def negative(x: Array, origin: Array, root: Array) -> tuple[float, Array]:
        (value,), (gradient,) = density((origin + root @ x)[None])
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient @ root) if finite else (1e300, 0 * x)

    def whitening(point: Array) -> Array:
        gradients = np.array([density((point + h)[None])[1][0] for h in steps])
        hessian = (gradients[1:] - gradients[0]) / 1e-5
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        # A direction that looks flatter than this is more likely near a saddle.
        return vectors / np.sqrt(np.maximum(np.abs(values), 0.25))

    steps = 1e-5 * np.eye(len(point) + 1, len(point), -1)
    for _ in range(2):
        root, options = whitening(point), {"maxiter": 40, "gtol": 0.03}
        found = minimize(negative, 0 * point, (point, root), "L-BFGS-B", True, options=options)
        point = point + root @ found.x
    return point, whitening(point)


def _refitted(root: Array, points: Array, gradients: Array) -> Array:
    """Coordinates, near the old ones, in which the points and gradients have one covariance.

    For a normal target these would be the right ones, from any sample of points that spans it.
    """
    points, gradients = points.reshape(-1, len(root)), gradients.reshape(-1, len(root))
    x, slopes = np.linalg.solve(root, (points - points.mean(axis=0)).T), (gradients @ root).T
    scale = ((x.var(axis=1) + 0.01) / (slopes.var(axis=1) + 0.01))[:, None] ** 0.25
    x, slopes, old = x / scale, slopes * scale, (5 + len(root) / 2) * np.eye(len(root))
    half = _power(slopes @ slopes.T + old, 0.5)
    return root * scale.T @ np.linalg.solve(half, _power(half @ (x @ x.T + old) @ half, 0.25))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12 * values[-1]) ** exponent @ vectors.T
