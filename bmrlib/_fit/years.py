"""Return periods in years, whatever the block."""

import numpy as np
import pandas as pd

from bmrlib._arguments import Array, choice
from bmrlib._data import drivers
from bmrlib._fit.record import Record

# Numbers outside this range count rows, and are not years.
_YEARS = 1000, 2500
# Months differ in length by less than this share.
_ALIKE = 0.15
# Steps longer than this, in years, are those of blocks of whole years.
_ANNUAL = 0.6


def periods_in_blocks(periods: Array, unit: str, record: Record) -> Array:
    """Periods in some ``unit`` as numbers of blocks, which must be above 1."""
    blocks = blocks_in(unit, record)
    if periods.min() * blocks <= 1:
        years = f" ({1 / blocks:.3g} years)" * (unit == "years")
        raise ValueError(f"periods must be above 1 block{years}, but got {periods.min():g}.")
    return periods * blocks


def blocks_in(unit: str, record: Record) -> float:
    """The number of blocks in one ``unit`` of a period."""
    if choice("unit", unit, ("blocks", "years")) == "blocks":
        return 1.0
    times = pd.Index([]) if record.times is None else record.times.dropna().unique().sort_values()
    years, dated = drivers.years(times), isinstance(times, pd.DatetimeIndex)
    if len(years) < 2 or not (dated or _YEARS[0] <= years[0] < years[-1] <= _YEARS[1]):
        raise ValueError(
            "unit='years' needs rows that are labelled by their dates or years, and this fit's are "
            "not. Label them so and fit again, or give periods in blocks."
        )
    steps = np.diff(years)
    usual = np.quantile(steps, 0.5, method="lower")
    if usual > _ANNUAL:  # such maxima may be labelled by their own dates, at uneven steps
        return 1 / max(1, round(usual))
    alike = np.abs(steps / usual - 1) < _ALIKE
    # A gap lacks blocks that took place. A season or a weekend that is always absent has none.
    phases = np.sort(years % 1)
    seasonal = np.ptp(years) > 2 and np.diff(phases, append=phases[0] + 1).max() > 2 * usual
    if seasonal or alike.mean() < 0.5:
        return float(np.median(np.unique(years // 1, return_counts=True)[1]))
    count = 1 / steps[alike].mean()
    if dated and usual < 2 / 365 and np.ptp(years) > 7 / 365:
        count *= times.day_of_week.nunique() / 7
    return float(round(count) if abs(round(count) / count - 1) < 0.002 else count)
