"""How far the answers move with the options that the analyst chose."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from bmrlib import _arguments as check
from bmrlib._fit.answers import tail_probabilities
from bmrlib._fit.fitting import fit
from bmrlib._fit.questions import At


def sensitivity(
    data: Any,
    option: str,
    values: ArrayLike,
    *,
    q: ArrayLike,
    x: Any,
    level: float = 0.95,
    given: str = "equal",
    at: At = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit once for each value of one option, and collect the conditional quantiles.

    An answer that moves by less than the width of its band does not hang on the choice. A steady
    drift with the threshold means that the rows in use have not reached their limiting law.

    Parameters
    ----------
    data : DataFrame, dict of columns, or array
        As in :func:`bmrlib.fit`.
    option : {"threshold", "order", "concentration"}
        The option to vary. The first and last imply ``method="angular"``, so to vary the threshold
        of a fit to exceedances, pass ``method="averaged"`` or ``"likelihood"``.
    values : sequence
        Its values.
    q, x, level, given, at
        As in :meth:`bmrlib.Fit.quantiles`.
    **options
        Passed to every call of :func:`bmrlib.fit`, such as ``response``, ``margins`` and ``rng``.

    Returns
    -------
    DataFrame
        The tables of :meth:`bmrlib.Fit.quantiles`, stacked, and indexed by the option's value.

    Examples
    --------
    >>> import bmrlib as bmr
    >>> z = bmr.Logistic(alpha=0.3).sample(1000, rng=0)
    >>> table = bmr.checks.sensitivity(z, "threshold", [0.9, 0.95], q=0.5, x=5, rng=0)
    >>> table.index.name, table.index.tolist(), list(table.columns)
    ('threshold', [0.9, 0.95], ['q', 'x', 'mean', 'lower', 'upper'])
    """
    check.choice("option", option, ("threshold", "order", "concentration"))
    if option in options:
        raise ValueError(f"{option} is the option that varies. Give its values in values only.")
    numbers = check.vector("values", check.finite("values", values))
    check.probabilities("q", q)
    tail_probabilities(level)
    if option != "order":
        options.setdefault("method", "angular")
    tables = []
    for number in numbers.tolist():
        value: Any = int(number) if option == "order" and number.is_integer() else number
        table = fit(data, **(options | {option: value})).quantiles(q, x, level, given=given, at=at)
        tables.append(table.set_axis(pd.Index([value] * len(table), name=option)))
    return pd.concat(tables)
