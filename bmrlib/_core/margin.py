"""What a margin is: a batch of maps between one column's scale and the unit Fréchet scale."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmrlib._core.arguments import Array

# The values at and beyond which a column is censored: one pair, or a pair for each row.
Limits: TypeAlias = tuple[float | Array, float | Array]


class Terms(NamedTuple):
    """What moves the location (m, a) and the log scale (m, b) of the margins in each of m rows.

    Over the record every term has mean 0 and standard deviation 1. Fixed margins have a = b = 0.
    """

    location: Array
    scale: Array

    @property
    def moving(self) -> bool:
        return bool(self.location.size or self.scale.size)


@dataclass(frozen=True, eq=False)
class Columns:
    """Block maxima ``values`` (n, d), response last and NaN for a gap, with n rows of ``terms``.

    Messages call the columns by their ``names``. ``bounds`` (d, 2) are their physical limits.
    In a fit to exceedances, each column's tail starts at its ``covariate_threshold`` quantile.
    A part of a table keeps the censoring limits of the whole, as its ``inherited_limits``.
    """

    values: Array
    names: tuple[str, ...]
    terms: Terms
    bounds: Array | None = None
    covariate_threshold: float | None = None
    inherited_limits: list[tuple[float, float]] | None = None

    @cached_property
    def censoring_limits(self) -> list[tuple[float, float]]:
        """For each column, the values at and beyond which it is censored."""
        if self.inherited_limits or self.bounds is None:
            # Where no bound was stated or looked for, ties are taken to come from rounding.
            return self.inherited_limits or [UNBOUNDED] * len(self.names)
        pairs = zip(self.values.T, self.bounds, strict=True)
        return [censoring_limits(column, *bounds) for column, bounds in pairs]

    @property
    def censored(self) -> NDArray[np.int8]:
        """The ``censoring`` (n, d) of each value."""
        return censoring(self.values, tuple(np.transpose(self.censoring_limits)))

    def part(self, columns: Sequence[int], kept: NDArray[np.bool_]) -> Self:
        """The columns with these numbers, with a gap wherever a value is not ``kept``."""
        return replace(
            self,
            values=np.where(kept, self.values[:, columns], np.nan),
            names=tuple(self.names[j] for j in columns),
            bounds=None if self.bounds is None else self.bounds[list(columns)],
            inherited_limits=[self.censoring_limits[j] for j in columns],
        )

    def frechet(self, margins: tuple["Margin", ...]) -> Array:
        """The values (n, d) under the first map of each margin."""
        pairs = zip(margins, self.values.T, strict=True)
        return np.column_stack([m.at(self.terms).to_frechet(column)[0] for m, column in pairs])

    def frechet_at_limits(self, margins: tuple["Margin", ...]) -> Array:
        """The same, but a censored value gives the Fréchet value that it is known to lie beyond."""
        z = self.frechet(margins)
        for j in np.flatnonzero(self.censored.any(axis=0)):
            low, high = self.censoring_limits[j]
            inside = self.values[:, j].clip(low, np.nextafter(high, low))
            limits = margins[j].at(self.terms).exceedance_level(inside)[0]
            z[:, j] = np.where(self.censored[:, j], limits, z[:, j])
        return z


class Margin(ABC):
    """B maps for one column: one for an estimate, and many to carry its uncertainty.

    Draw s of a fit goes with map s modulo B. A subclass is a frozen dataclass, and needs only the
    three abstract methods.
    """

    known: ClassVar[bool] = False  # nothing is estimated
    moves: ClassVar[bool] = False  # it takes terms
    infers_bounds: ClassVar[bool] = False  # a column of one sign keeps it, unless the user says not
    has_density: ClassVar[bool] = False  # a covariate that is asked about weights the draws

    @classmethod
    @abstractmethod
    def estimate(cls, columns: Columns) -> tuple[Self, ...]:
        """A margin of one map for each column."""

    @abstractmethod
    def to_frechet(self, values: Array) -> Array:
        """Values (n,) as an array (B, n). NaN stays NaN."""

    @abstractmethod
    def from_frechet(self, z: Array) -> Array:
        """Values (S, ..., n) on the data's scale, in the same shape."""

    @classmethod
    def draw(
        cls, columns: Columns, count: int, rng: np.random.Generator
    ) -> tuple[Self, ...] | None:
        """A margin of up to ``count`` maps for each column, or None if this kind has no draws.

        The columns are drawn together, since their errors are correlated.
        """
        return None

    def exceedance_level(self, values: Array) -> Array:
        """The Fréchet values (B, n) that are exceeded just when these are.

        They differ from those of ``to_frechet`` only where the law has a point mass.
        """
        return self.to_frechet(values)

    def log_density(self, values: Array) -> Array:
        """How likely each map makes the values, as (B, n), up to a constant for each value."""
        return np.zeros((len(self), len(values)))

    def __len__(self) -> int:
        return 1

    def take(self, maps: NDArray[np.intp]) -> Self:
        """The maps with these numbers, each below B."""
        return self

    def at(self, terms: Terms) -> "Margin":
        """This margin in the rows of ``terms``: one row for all n values, or a row for each."""
        return self

    @property
    def limits(self) -> tuple[float, float]:
        """The range beyond which the maps are flat for want of data."""
        return -np.inf, np.inf

    def in_doubt(self, values: Array) -> Array:
        """The share of the maps that put each value at or near an end point of their law."""
        return np.zeros(len(values))

    def require_valid(self, name: str, values: Array) -> None:  # noqa: B027
        """Refuse values, which messages call ``name``, that no such margin can take."""

    def named_parameters(self) -> dict[str, Array]:
        """The parameters (B,) of the maps, where every term is zero."""
        return {}

    def slopes(self) -> Terms:
        """The change in the location (B, a) and the log scale (B, b) for one unit of each term."""
        return Terms(*np.empty((2, len(self), 0)))

    def simulated(self, z: Array) -> Array:
        """A column to estimate this margin from again, given unit Fréchet draws ``z`` (n,)."""
        return self.from_frechet(z[None])[0]

    def influence(self, z: Array, slopes: Array) -> Array:
        """What each row adds to a total score (n, k) by moving the estimate of this margin.

        ``slopes`` are the derivatives of the rows' scores in log z. By default the margin counts
        as estimated by ranks, with the correction of Genest, Ghoudi and Rivest (1995).
        """
        order = np.argsort(z)
        per_rank = (slopes * (z * np.exp(1 / z))[:, None])[order] / len(z)
        above = np.cumsum(per_rank[::-1], axis=0)[::-1]
        return above[np.searchsorted(z[order], z)]


UNBOUNDED = (-np.inf, np.inf)


def inferred_bounds(column: Array) -> tuple[float, float]:
    """Zero, on the side that a column does not pass but for a few strays from ties there."""
    low, high = (np.nanmin(c) >= 0 or _lowest_tie(c)[0] == 0 for c in (column, -column))
    return (0.0, np.inf) if low else (-np.inf, 0.0) if high else UNBOUNDED


def censoring_limits(column: Array, low: float, high: float) -> tuple[float, float]:
    """The values that mean "this much or less" and "this much or more", or infinities.

    Two values at a bound are censored, as the zeros of dry weeks are. So are many at the bottom of
    a column, as at a limit of detection.
    """
    value, count = _lowest_tie(column)
    if count < max(3, np.isfinite(column).sum() / 10):
        value = low if np.sum(column <= low) > 1 else -np.inf
    return float(value), float(high) if np.sum(column >= high) > 1 else np.inf


def censoring(values: Array, limits: Limits) -> NDArray[np.int8]:
    """−1 for each value at or below the lower limit, 1 at or above the upper, and 0 between."""
    return (values >= limits[1]).astype(np.int8) - (values <= limits[0])


def beyond(z: Array, side: NDArray[np.int8], share: float | Array = 0.5) -> Array:
    """The unit Fréchet value with this ``share`` of the chance on one ``side`` of z beyond it.

    By default it is the median of a censored value. Where ``side`` is 0 it is z itself.
    """
    if not side.any():
        return z
    below, above = z / (1 - np.log(share) * z), -1 / np.log1p(share * np.expm1(-1 / z))
    return np.where(side < 0, below, np.where(side > 0, above, z))


def _lowest_tie(column: Array) -> tuple[float, int]:
    """The least value and its count, or one that stands out and has only a few strays below it."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    mode = counts.argmax()
    strays, above = counts[:mode].sum(), counts[mode + 1 :]
    stands_out = strays < above.sum() and counts[mode] > 2 * max(strays, above.max())
    return (values[mode], counts[mode]) if stands_out else (values[0], counts[0])
