"""What a record must have, and should not have, for a fit to its exceedances."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtrc

from bmrlib._data.series import counted
from bmrlib._errors import DataWarning, warn
from bmrlib._fit.record import Record
from bmrlib._margins.pareto import FEWEST_EXCEEDANCES

# Exceedances come in runs if this share of them, beyond chance, follow another. Only blocks
# shorter than a week are judged, since seasons alone do that much to longer ones.
_IN_RUNS, _SIGNIFICANT, _SHORT = 0.1, 0.001, pd.Timedelta(days=6)


def screen_exceedances(record: Record, rows: NDArray[np.bool_]) -> None:
    """Refuse too few ``rows``, and warn if they come in runs."""
    if (count := int(record.data.iloc[rows, -1].count())) < FEWEST_EXCEEDANCES:
        raise ValueError(
            f"threshold={record.threshold:g} leaves {counted(count, 'exceedance')} of "
            f"{len(rows):,} rows, and a fit needs at least {FEWEST_EXCEEDANCES}. Lower threshold, "
            "use shorter blocks, or leave threshold out to use every row."
        )
    times = record.times
    if not isinstance(times, pd.DatetimeIndex) or times.sort_values().diff().median() > _SHORT:
        return
    rows, rate = rows[times.argsort()], rows.mean()
    total, following = rows.sum(), (rows[1:] & rows[:-1]).sum()
    if following / total > rate + _IN_RUNS and bdtrc(following - 1, total, rate) < _SIGNIFICANT:
        warn(
            f"The exceedances come in runs: {following / total:.0%} of them follow another, where "
            f"chance would give {rate:.0%}. One event then counts several times, so the bands are "
            "too narrow, and a return period is that of rows and not of events. Take maxima of "
            "longer blocks with bmr.block_maxima.",
            DataWarning,
        )
