"""The fitted Pickands function beside an estimate that shares nothing with it but the data."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._fit.questions import BaseFit
from bmrlib.checks._inputs import as_fit


def pickands(fit: BaseFit, t: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
    """The fitted Pickands function and its band, beside the CFG estimate from all the rows.

    The estimate of Capéraà, Fougères and Genest (1997) is taken in the form that uses ranks and
    equals 1 at both ends (Genest and Segers, 2009). It is not forced to be convex. It has sampling
    error too, so a short excursion from the band means little. A lasting one means that the fit
    is too smooth or, with a threshold, that the largest rows are unlike the rest.

    Parameters
    ----------
    fit : Fit or ParametricFit
        A max-stable fit with one covariate. If its margins move, the ranks allow for that.
    t : array, optional
        Points between 0 and 1. By default 101 of them.
    level : float
        The probability of the fit's credible band.

    Returns
    -------
    DataFrame
        The columns are ``t``, the fit's ``mean``, ``lower`` and ``upper``, and ``cfg``. A
        parametric fit has an ``estimate`` in their place.

    Examples
    --------
    >>> import bmrlib as bmr
    >>> z = bmr.Logistic(alpha=0.5).sample(500, rng=0)
    >>> table = bmr.checks.pickands(bmr.fit(z, progress=False, rng=0))
    >>> print((table["mean"] - table["cfg"]).abs().max() < 0.02)
    True
    """
    if len(as_fit("fit", fit).covariates) > 1:
        raise ValueError(
            f"This check needs one covariate, and the fit has {len(fit.covariates)}. Fit the "
            "response on each covariate in turn, and check those fits."
        )
    at = np.linspace(0, 1, 101) if t is None else check.vector("t", check.unit_interval("t", t))
    return fit.pickands(at, level).assign(cfg=cfg(fit.frechet.dropna(), at))


def cfg(data: pd.DataFrame, t: Array) -> Array:
    """The CFG estimate of A(t) = V(1 / (1 − t), 1 / t)."""
    first, second = -np.log(data.rank().to_numpy().T / (len(data) + 1))
    # min{first / (1 − t), second / t} is exponential with rate A(t).
    logs = np.array([np.log(np.maximum((1 - s) / first, s / second)).mean() for s in t])
    return np.exp(logs + (1 - t) * np.log(first).mean() + t * np.log(second).mean())
