"""The checks that ``fit`` runs, as a table."""

import pandas as pd

from bmrlib._fit.adequacy import MARGIN, run_checks
from bmrlib._fit.questions import BaseFit
from bmrlib._fit.review import finding, remedy
from bmrlib.checks._inputs import as_fit


def adequacy(fit: BaseFit) -> pd.DataFrame:
    """Test a fit against its own record. :func:`bmrlib.fit` warns when one of these tests fails.

    A ``margin`` is tested by the upper-tail Anderson–Darling statistic, unless it is made of ranks
    or was given. The ``dependence`` on a covariate is tested by whether the level, spread or
    skewness of the residuals changes with its rank, unless the method is ``"angular"`` or there
    are under 20 rows. Tied values count as intervals, and gaps are skipped. A column that lacks
    over a tenth of the rows has its margin fitted alone for the test. One whose gaps go with high
    or low values of the others is no fair sample, and is not tested.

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
    wrong_margin = any(check.failed and check.kind == MARGIN for check in checks)
    for check in checks:
        words = ["", ""]
        if check.failed:
            words = [finding(fitted, check), remedy(fitted, check)]
            if wrong_margin and check.kind != MARGIN:
                words[1] = "Mend the margins first."
        numbers = [check.statistic, check.p_value, not check.failed]
        rows.append([check.kind, check.name, *numbers, *words])
    types = {"statistic": float, "p_value": float, "passed": bool, "finding": str, "remedy": str}
    table = pd.DataFrame(rows, columns=["check", "column", *types])
    return table.astype(types).set_index(["check", "column"])
