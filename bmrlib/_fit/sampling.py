"""The third step of a fit: running its estimator, for longer if the chains need it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bmrlib._core.estimator import Plan
from bmrlib._core.progress import progress_bar
from bmrlib._fit.estimation import FittedParts, estimate
from bmrlib._fit.record.record import Record
from bmrlib._fit.review.convergence import complaint, diagnostics

# How many times longer the default chains are made if they have not converged.
_LONGER = 3


def sample(
    record: Record, plan: Plan, rng: np.random.Generator, *, progress: bool, may_extend: bool
) -> tuple[FittedParts, pd.DataFrame | None]:
    """The posterior, and the diagnostics of its chains if it has any."""
    with progress_bar(progress) as advance:
        fitted = estimate(record, plan, rng, advance)
    checked = diagnostics(fitted) if fitted.sampled else None
    if may_extend and checked is not None and complaint(fitted, checked):
        longer = {name: _LONGER * fitted.settings[name] for name in ("warmup", "thin")}
        plan = replace(plan, estimator=replace(plan.estimator, **longer))
        return sample(record, plan, rng, progress=progress, may_extend=False)
    return fitted, checked
