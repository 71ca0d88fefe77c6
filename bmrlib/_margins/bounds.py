"""The physical limits of a column, and the lumps of tied values that stand for all beyond them."""

import numpy as np

from bmrlib._arguments import Array

UNBOUNDED = (-np.inf, np.inf)


def inferred_bounds(column: Array) -> tuple[float, float]:
    """Zero, on the side that a column does not pass but for a few strays from a lump there."""
    low, high = (np.nanmin(c) >= 0 or _lowest_lump(c)[0] == 0 for c in (column, -column))
    return (0.0, np.inf) if low else (-np.inf, 0.0) if high else UNBOUNDED


def lumps_of(column: Array, low: float, high: float) -> tuple[float, float]:
    """The values that mean "this much or less" and "this much or more", or infinities.

    Two values at a bound make a lump, as the zeros of dry weeks do. So do many at the bottom of a
    column, as at a limit of detection.
    """
    value, count = _lowest_lump(column)
    if count < max(3, np.isfinite(column).sum() / 10):
        value = low if np.sum(column <= low) > 1 else -np.inf
    return float(value), float(high) if np.sum(column >= high) > 1 else np.inf


def _lowest_lump(column: Array) -> tuple[float, int]:
    """The least value and its count, or one that stands out and has only a few strays below it."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    mode = counts.argmax()
    stands_out = counts[mode] > 2 * max(counts[:mode].sum(), counts[mode + 1 :].max(initial=0))
    return (values[mode], counts[mode]) if stands_out else (values[0], counts[0])
