"""Margins by ranks, and their uncertainty by the Bayesian bootstrap (Rubin, 1981)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import expit

from bmrlib._core.arguments import Array
from bmrlib._core.margin import UNBOUNDED, Columns, Margin

_BOOTSTRAPS = 1000
_KNOTS = 128
_BLOCK = 2**22


@dataclass(frozen=True, eq=False)
class EmpiricalMargin(Margin):
    """Straight lines through the distinct ``values`` at their mid-ranks over n + 1, ``positions``.

    Map b moves the probabilities ``knots`` (K,) to ``moved[b]``. Beyond the data the maps are
    flat, in both directions. A value at which the column is censored is listed twice: at its
    mid-rank, and at the rank where the uncensored values begin.
    """

    values: Array
    positions: Array
    knots: Array
    moved: Array

    @classmethod
    def of(cls, column: Array, limits: tuple[float, float] = UNBOUNDED) -> Self:
        values, counts = np.unique(column[~np.isnan(column)].clip(*limits), return_counts=True)
        ends, total = np.array([0.0, 1.0]), counts.sum() + 1
        ranks = np.cumsum(counts) - (counts - 1) / 2
        if values[0] == limits[0]:
            values, ranks = np.insert(values, 0, values[0]), np.insert(ranks, 1, counts[0])
        if values[-1] == limits[1]:
            values, ranks = np.append(values, values[-1]), np.insert(ranks, -1, total - counts[-1])
        return cls(values, ranks / total, ends, ends[None])

    @classmethod
    def estimate(cls, columns: Columns) -> tuple[Self, ...]:
        return tuple(map(cls.of, columns.values.T, columns.censoring_limits))

    @classmethod
    def draw(cls, columns: Columns, count: int, rng: np.random.Generator) -> tuple[Self, ...]:
        drawn = _bootstrap(columns.values, min(count, _BOOTSTRAPS), rng)
        return tuple(
            replace(margin, knots=knots, moved=moved)
            for margin, (knots, moved) in zip(cls.estimate(columns), drawn, strict=True)
        )

    def to_frechet(self, values: Array) -> Array:
        return self.exceedance_level(np.where(values == self.values[0], -np.inf, values))

    def exceedance_level(self, values: Array) -> Array:
        u = np.interp(values, self.values, self.positions)
        rows = zip(np.broadcast_to(u, (len(self), u.shape[-1])), self.moved, strict=True)
        return -1 / np.log([np.interp(row, self.knots, moved) for row, moved in rows])

    def from_frechet(self, z: Array) -> Array:
        u = np.exp(-1 / z)
        step = len(self.moved)
        for b, moved in enumerate(self.moved[: len(z)]):
            u[b::step] = np.interp(u[b::step], moved, self.knots)
        return np.interp(u, self.positions, self.values)

    def __len__(self) -> int:
        return len(self.moved)

    def take(self, maps: NDArray[np.intp]) -> Self:
        return replace(self, moved=self.moved[maps])

    @property
    def limits(self) -> tuple[float, float]:
        # Nothing lies above a bound at which values tie, so no answer is cut off there.
        return self.values[0], np.inf if self.values[-1] == self.values[-2] else self.values[-1]

    def simulated(self, z: Array) -> Array:
        # The ends are flat, and would tie the extremes of a column that is not censored.
        return super().simulated(z) if (np.diff(self.values) == 0).any() else z


def _bootstrap(data: Array, count: int, rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Knots (K,), and ``count`` draws of their probabilities, for each column of ``data`` (n, d).

    Every row gets an exponential weight, which its columns share, so that their errors are
    correlated as they should be. One more weight stands for all that lies above the data. The
    probability of the i-th smallest value then has its exact law, Beta(i, n + 1 − i).
    """
    bins = np.column_stack([_bins(column) for column in data.T])
    # Rows that fall between the same knots in every column need only the sum of their weights.
    cells, sizes = np.unique(bins, axis=0, return_counts=True)
    rows = np.arange(len(cells))
    members = [csr_array((1.0 * (c >= 0), (rows, np.maximum(c, 0)))) for c in cells.T]
    sums: list[list[Array]] = [[] for _ in members]
    step = max(1, _BLOCK // len(cells))
    for start in range(0, count, step):
        weights = rng.standard_gamma(sizes, (min(step, count - start), len(cells)))
        for blocks, member in zip(sums, members, strict=True):
            blocks.append(weights @ member)
    above = rng.standard_exponential((count, 1))
    return [
        (
            _cumulative(np.append(sizes @ member, 1)[None])[0],
            _cumulative(np.hstack([np.vstack(blocks), above])),
        )
        for member, blocks in zip(members, sums, strict=True)
    ]


def _bins(column: Array) -> NDArray[np.intp]:
    """The number of the knot at or above each value, or −1 for a gap."""
    ordered = np.sort(column[~np.isnan(column)])
    n = len(ordered)
    ranks = np.arange(1, n + 1)
    if n > _KNOTS:
        ranks = np.ceil(n * expit(np.linspace(-1, 1, _KNOTS) * np.log(2 * n))).astype(int)
    return np.where(np.isnan(column), -1, np.searchsorted(np.unique(ordered[ranks - 1]), column))


def _cumulative(weights: Array) -> Array:
    """Each row's running share of its total, from 0 to 1."""
    running = np.cumsum(np.pad(weights, ((0, 0), (1, 0))), axis=1)
    return running / running[:, -1:]
