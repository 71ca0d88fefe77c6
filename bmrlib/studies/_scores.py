"""How far estimated quantiles lie from the true ones, and whether their bands cover them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bmrlib import _arguments as check


def score(
    truth: ArrayLike,
    estimate: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> dict[str, Any]:
    """Compare estimated quantiles with the true ones, on a grid of any shape.

    Parameters
    ----------
    truth, estimate : array_like
        Positive, and of one shape.
    lower, upper : array_like, optional
        The ends of the estimate's band.

    Returns
    -------
    dict
        ``log_ratio`` is log(estimate / truth) at each point, to five decimals. ``bias`` is its
        mean and ``error`` its root mean square. With a band, ``covered`` marks the points where
        it holds the truth, ``coverage`` is their share, and ``width`` is the mean of
        log(upper / lower).

    Examples
    --------
    >>> scores = studies.score([1, 2], [1.1, 2.2], lower=[0.9, 2.1], upper=[1.3, 2.3])
    >>> round(scores["error"], 4), scores["coverage"]
    (0.0953, 0.5)
    """
    if (lower is None) != (upper is None):
        raise ValueError("A band needs both lower and upper.")
    given = {"truth": truth, "estimate": estimate, "lower": lower, "upper": upper}
    logs = {n: np.log(check.positive(n, value)) for n, value in given.items() if value is not None}
    if len({array.shape for array in logs.values()}) > 1:
        shapes = ", ".join(f"{name} is {array.shape}" for name, array in logs.items())
        raise ValueError(f"The arrays must have one shape, but {shapes}.")
    ratio = logs["estimate"] - logs["truth"]
    scores: dict[str, Any] = {
        "bias": float(ratio.mean()),
        "error": float(np.sqrt(np.mean(ratio**2))),
    }
    if lower is not None:
        covered = (logs["lower"] <= logs["truth"]) & (logs["truth"] <= logs["upper"])
        width = float(np.mean(logs["upper"] - logs["lower"]))
        scores |= {"coverage": float(covered.mean()), "width": width, "covered": covered}
    return scores | {"log_ratio": ratio.round(5)}


def summarise(table: pd.DataFrame, columns: list[str] | None = None) -> pd.DataFrame:
    """Average scores over the replicates of each cell, with Monte Carlo standard errors.

    Parameters
    ----------
    table : DataFrame
        From :func:`run` or :func:`load`.
    columns : list of str, optional
        By default those of ``bias``, ``error``, ``coverage`` and ``width`` that the table has.

    Returns
    -------
    DataFrame
        A row for each cell, with the number of ``replicates`` averaged and of those that
        ``failed``, then each mean beside its standard error, whose name ends in ``_se``.

    Examples
    --------
    >>> table = pd.DataFrame({"cell": "a", "error": [0.1, 0.3], "failure": ""})
    >>> studies.summarise(table)  # doctest: +NORMALIZE_WHITESPACE
          replicates  failed  error  error_se
    cell
    a              2       0    0.2       0.1
    """
    if columns is None:
        columns = [name for name in ("bias", "error", "coverage", "width") if name in table]
    if missing := [name for name in ("cell", "failure", *columns) if name not in table]:
        raise ValueError(f"table has no column {missing[0]!r}. Its columns are {list(table)}.")
    cells, failed = table["cell"], table["failure"] != ""
    counts = pd.DataFrame({"replicates": ~failed, "failed": failed})
    summary = counts.groupby(cells, sort=False).sum()
    for name in columns:
        values = table[name].astype(float).groupby(cells, sort=False)
        summary[name], summary[f"{name}_se"] = values.mean(), values.sem()
    return summary


def tabulate(summary: pd.DataFrame, **decimals: int) -> pd.DataFrame:
    """Write means as text, each with its standard error in brackets.

    Parameters
    ----------
    summary : DataFrame
        From :func:`summarise`.
    **decimals : int
        The columns to show, and the number of decimals in each.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> summary = pd.DataFrame({"error": [0.2345], "error_se": [0.0123]})
    >>> studies.tabulate(summary, error=2)["error"].tolist()
    ['0.23 (0.01)']
    """
    columns = {}
    for name, places in decimals.items():
        pair = [name, f"{name}_se"]
        if not set(pair) <= set(summary):
            raise ValueError(f"summary needs the columns {pair}, but has {list(summary)}.")
        form = f".{check.integer(name, places, 0, 400)}f"
        columns[name] = [f"{mean:{form}} ({se:{form}})" for mean, se in summary[pair].to_numpy()]
    return pd.DataFrame(columns, summary.index.set_names([None] * summary.index.nlevels))
