"""How a margin of ranks and a Pareto tail follows a trend, a season or other terms.

Two smooth margins are fitted with the terms, and only their slopes are kept. That of the ``top``
values moves the threshold and stretches the tail. That of the ``bulk`` stretches what lies below,
so that a wet season can raise the storms far more than the showers. With these effects taken out,
a column is a sample from one law: its law in the column's mean conditions.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmrlib._beyond.margins.smooth import SmoothMargin
from bmrlib._core.arguments import Array
from bmrlib._core.margin import UNBOUNDED, Columns, Limits, Terms, beyond, censoring

# The margins of the bulk and of the top, each placed at the column's mean conditions.
Movement: TypeAlias = tuple[SmoothMargin, SmoothMargin]
# The top reaches below the threshold until it has so many values for each slope. The threshold's
# standard error is then about a tenth of the tail's scale.
_VALUES_A_SLOPE = 100
# The least stretch below the threshold, where a trend would take the bulk above it.
_LEAST_STRETCH = 0.1
# The multiples of this number, modulo 1, are spread evenly.
_GOLDEN = (np.sqrt(5) - 1) / 2


class Shift(NamedTuple):
    """It moves the ``origin`` to the ``threshold``, with one stretch ``below`` and one ``above``.

    Each is (B, 1), or (B, n) for n rows of terms.
    """

    origin: Array
    threshold: Array
    below: Array
    above: Array

    @classmethod
    def of(cls, movement: Movement | None, terms: Terms | None, origin: Array) -> Self:
        """From the mean conditions, in which the threshold is ``origin``, to those of ``terms``."""
        if movement is None or terms is None:
            return cls(origin, origin, *np.ones((2, *origin.shape)))
        (bulk, top), (mu, sigma) = movement, movement[0].location_and_scale()
        middle = np.minimum(mu, origin - sigma)
        threshold, above = _moved(top, terms, origin)
        moved_middle, stretch = _moved(bulk, terms, middle)
        below = np.maximum((threshold - moved_middle) / (origin - middle), _LEAST_STRETCH * stretch)
        return cls(origin, threshold, below, above)

    def applied(self, steady: Array) -> Array:
        stretch = np.where(steady > self.origin, self.above, self.below)
        return steady * stretch + (self.threshold - self.origin * stretch)

    def undone(self, values: Array) -> Array:
        stretch = np.where(values > self.threshold, self.above, self.below)
        return (values - (self.threshold - self.origin * stretch)) / stretch


def _moved(margin: SmoothMargin, terms: Terms, level: Array) -> tuple[Array, Array]:
    """Where a ``level`` goes from the mean conditions to ``terms``, and how the scale grows."""
    mu, sigma = margin.location_and_scale()
    moved_mu, moved_sigma = margin.at(terms).location_and_scale()
    return moved_mu + (level - mu) * moved_sigma / sigma, moved_sigma / sigma


class Sample(NamedTuple):
    """A column's ``values`` (n,) in its mean conditions, and which of them ``exceeds`` a quantile.

    One that is ``censored`` is only a lower limit. The top was fitted within ``top_limits``.
    """

    values: Array
    exceeds: NDArray[np.bool_]
    censored: NDArray[np.bool_]
    movement: Movement | None = None
    top_limits: Limits = UNBOUNDED


def sample(columns: Columns, j: int, threshold: float) -> Sample:
    """Column j, with whatever moves it taken out. Its tail starts at the ``threshold`` quantile."""
    terms, (low, high) = columns.terms, columns.censoring_limits[j]
    column = columns.values[:, j].clip(low, high)
    seen, side = ~np.isnan(column), censoring(column, (low, high))
    if not terms.moving:
        return Sample(column, column > np.nanquantile(column, threshold), side > 0)

    bulk = SmoothMargin.fitted(column, (low, high), terms)
    wanted = _VALUES_A_SLOPE * np.hstack(terms).shape[1] + np.sum(side > 0)
    left_out = np.clip(1 - wanted / seen.sum(), 1e-9, threshold)
    start = bulk.at(terms).from_frechet(np.full((1, len(column)), -1 / np.log(left_out)))[0]
    top_limits = start.clip(low, np.nextafter(high, low)), high
    top = SmoothMargin.fitted(column, top_limits, terms)

    # The censoring limits differ from row to row once the terms are taken out, so censored values
    # cannot be ranked as they are. They are spread beyond their limits as the smooth laws say.
    place = np.lexsort([*columns.values.T, *np.hstack(terms).T, column]).argsort()
    filled = column.copy()
    for margin, rows in ((bulk.at(terms), side < 0), (top.at(terms), side > 0)):
        z = beyond(margin.to_frechet(column), side, (place + 1) * _GOLDEN % 1)
        filled[rows] = margin.from_frechet(np.nan_to_num(z, nan=1))[0, rows]

    mean = Terms(*(np.sort(part[seen], axis=0).mean(axis=0, keepdims=True) for part in terms))
    movement = bulk.at(mean), top.at(mean)
    offset, stretch = _moved(movement[1], terms, np.zeros(1))
    origin = max(np.nanquantile((filled - offset) / stretch, threshold), low)
    shift = Shift.of(movement, terms, np.full((1, 1), origin))
    values, limits = shift.undone(filled)[0], shift.undone(column)[0]
    # The tail's own likelihood allows for censoring, and needs no filled values.
    exceeds = values > origin
    censored = exceeds & (side > 0)
    values[censored] = np.maximum(limits[censored], values[exceeds].min(initial=np.inf))
    return Sample(values, exceeds, censored, movement, top_limits)


def draws(
    samples: Sequence[Sample], columns: Columns, count: int, rng: np.random.Generator
) -> list[Movement | None]:
    """A movement of ``count`` maps for each column. All of them share the rows' errors."""
    if not (movements := [each.movement for each in samples if each.movement]):
        return [None] * len(samples)
    twice = replace(columns, values=columns.values.repeat(2, axis=1))
    pairs = zip(columns.censoring_limits, samples, strict=True)
    limits = [own for bulk, each in pairs for own in (bulk, each.top_limits)]
    margins = [margin for pair in movements for margin in pair]
    drawn = SmoothMargin.perturbed(margins, twice, limits, count, rng)
    return list(zip(drawn[::2], drawn[1::2], strict=True))
