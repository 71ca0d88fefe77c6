"""Judging a fit's chains by the conditional quantiles that they give."""

import numpy as np
import pandas as pd

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.diagnostics import convergence
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.questions.answers import grid_table
from bmrlib._fit.questions.conditions import asked
from bmrlib._fit.questions.converter import ScaleConverter

# The limits advised by Vehtari et al. (2021).
_R_HAT = 1.01
_ESS = 400
_DIVERGENT_SHARE = 0.01
# Where every fit is checked: these probabilities, with all covariates at these Fréchet values.
_USUAL_Q = np.array([0.1, 0.45, 0.55, 0.9])
_USUAL_X = np.array([1.0, 10.0, 20.0])


def diagnostics(
    fitted: FittedParts, q: Array | None = None, x: Array | None = None
) -> pd.DataFrame:
    """R-hat and effective sample sizes of the quantiles, under the margins that were sampled."""
    if not fitted.sampled:
        raise ValueError("This fit ran no Markov chains, so there are none to diagnose.")
    conditions, names = asked(fitted.record, None)[0], fitted.record.names[:-1]
    q = _USUAL_Q if q is None else q
    if x is None:
        central = ScaleConverter(fitted, conditions).estimated
        z = _USUAL_X[None] * max(1, *fitted.starts)
        x = np.vstack([central.from_frechet(j, z) for j in range(len(names))]).T
    check.fits_in_memory(
        4 * len(fitted.laws) * len(q) * len(x),
        f"Diagnosing {len(q) * len(x):,} quantiles",
        "Use a coarser grid.",
    )
    converter = ScaleConverter(fitted.as_sampled(), conditions)
    draws = fitted.laws.conditional_quantile(q[None], converter.rows_to_frechet(x))
    if fitted.joint:
        draws = converter.from_frechet(-1, draws)
    measures = convergence(fitted.by_chain(draws.reshape(len(draws), -1)))
    return grid_table("q", q, names, x, measures)


def least_ess(diagnostics: pd.DataFrame) -> float:
    """The smallest bulk or tail effective sample size."""
    return float(diagnostics[["ess_bulk", "ess_tail"]].to_numpy().min())


def faults(fitted: FittedParts, diagnostics: pd.DataFrame) -> list[str]:
    """Each way in which the chains fall short."""
    found = []
    if (r_hat := diagnostics["r_hat"].max()) > _R_HAT:
        found.append(f"R-hat is {r_hat:.3f}, above {_R_HAT}")
    if (ess := least_ess(diagnostics)) < _ESS:
        found.append(f"the least effective sample size is {ess:.0f}, below {_ESS}")
    if (share := np.mean(fitted.stats.get("diverging", 0))) > _DIVERGENT_SHARE:
        found.append(f"{share:.1%} of the transitions diverged")
    return found


def complaint(fitted: FittedParts, diagnostics: pd.DataFrame) -> str:
    """What is wrong with the chains and what to do about it, or an empty string."""
    if not (found := faults(fitted, diagnostics)):
        return ""
    now = {name: f"{name} (now {fitted.settings[name]:,})" for name in ("draws", "thin", "warmup")}
    return (
        f"The chains have not converged: {'; '.join(found)}. Raise {now['draws']} or "
        f"{now['thin']}, and {now['warmup']}. See fit.diagnostics()."
    )
