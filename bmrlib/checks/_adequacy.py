"""A fit against its own record: the tests that ``fit`` runs, and a rank estimate beside it."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._fit.questions.questions import BaseFit
from bmrlib._fit.result import as_fit
from bmrlib._fit.review.adequacy import run_checks
from bmrlib._fit.review.evidence import evidence
from bmrlib._fit.review.review import findings, misfit
from bmrlib._fit.review.screening import screen

_EXPLAINED = "First mend the margins, or the fault that the fit warned of, which explains this."


def adequacy(fit: BaseFit) -> pd.DataFrame:
    """Test a fit against its own record. :func:`bmrlib.fit` warns when one of these tests fails.

    A ``margin`` is tested by the upper-tail Anderson–Darling statistic, unless it is made of ranks
    or was given. A Pareto tail also passes if it fits once its shape is freed from the prior. The
    ``dependence`` on a covariate is tested by whether the level, spread or skewness of the
    residuals changes with its rank, unless the method is ``"angular"`` or there are under 20 rows.
    If ``"auto"`` chose that method and the margins were estimated, its ``forecasts`` are tested:
    the statistic is their pinball loss over that of a straight line through the normal scores.

    Tied values count as intervals, and gaps are skipped. A column that lacks over a tenth of the
    rows has its margin fitted alone for the test. One whose gaps go with high or low values of the
    others is no fair sample, and is not tested.

    Parameters
    ----------
    fit : Fit or ParametricFit

    Returns
    -------
    DataFrame
        A row for each ``check`` and ``column``, with its ``statistic``, its ``p_value``, whether it
        ``passed`` and, if not, the ``finding`` and a ``remedy``. The p-values are approximate. They
        allow for the parameters having been fitted, and take the blocks to be independent. A check
        fails below 0.01 divided by the number of its kind.

    Examples
    --------
    >>> fit = bmr.fit(bmr.datasets.load("fox"), method="averaged", progress=False, rng=0)
    >>> bmr.checks.adequacy(fit)["passed"].to_dict()
    {('margin', 'berlin'): True, ('margin', 'wright'): True, ('dependence', 'berlin'): True}
    """
    fitted, rows = as_fit("fit", fit)._fitted, []
    checks = run_checks(fitted)
    failed = any(test.failed for test in checks)
    found = findings(fitted, screen(fitted.record.data), checks) if failed else []
    remedies = {finding.evidence: finding.remedy for finding in found}
    for test in checks:
        words = ["", ""]
        if test.failed:
            remedy = remedies.get(misfit(fitted, test).evidence, _EXPLAINED)
            words = [evidence(fitted, test), remedy]
        numbers = [test.statistic, test.p_value, not test.failed]
        rows.append([test.kind, test.name, *numbers, *words])
    types = {"statistic": float, "p_value": float, "passed": bool, "finding": str, "remedy": str}
    table = pd.DataFrame(rows, columns=["check", "column", *types])
    return table.astype(types).set_index(["check", "column"])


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
