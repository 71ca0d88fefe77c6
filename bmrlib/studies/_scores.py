"""Scoring estimated quantiles: against the truth of the paper's scenarios, or on held-out rows."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.model import Model
from bmrlib._paper.families import ColesTawn, HuslerReiss
from bmrlib._paper.logistic import Logistic
from bmrlib.checks._held_out import Rows, held_out, numbered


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


SCENARIOS = MappingProxyType[int, Model](
    {1: HuslerReiss(lam=0.1), 2: Logistic(alpha=0.9), 3: ColesTawn(alpha=0.5, beta=100)}
)
Q = np.array([0.1, 0.45, 0.55, 0.9])
X = np.linspace(0.5, 20, 40)
Q.flags.writeable = X.flags.writeable = False


def bands(fit: Any, q: Array, x: Array) -> Array:
    """A ``Fit``'s mean, lower and upper quantiles, as an array (3, len(q), len(x))."""
    table = fit.quantiles(q, x)
    return table[["mean", "lower", "upper"]].to_numpy().T.reshape(3, len(q), len(x))


def score_fit(fit: Any, model: Model) -> dict[str, Any]:
    """The scores of a ``Fit`` on the unit Fréchet scale, with its 95% bands, over ``Q`` × ``X``."""
    return score(model.conditional_quantile(Q[:, None], X), *bands(fit, Q, X))


def cross_validate(
    data: pd.DataFrame,
    forecasters: Mapping[str, Callable[[pd.DataFrame, Array, Array], ArrayLike]],
    *,
    q: ArrayLike,
    folds: ArrayLike,
) -> pd.DataFrame:
    """Forecast each row's conditional quantiles from the other folds, and score the forecasts.

    Parameters
    ----------
    data : DataFrame
        Two columns: the covariate, then the response.
    forecasters : mapping
        Maps a name to ``function(training, q, x)``, which learns from the rows ``training`` and
        returns the quantiles at the covariate values ``x``, as an array (len(q), len(x)).
    q : array_like
        The probabilities of the quantiles.
    folds : array_like
        A label for each row. Rows with one label are held out together, so give rows that depend
        on each other, such as those of one year, the same label.

    Returns
    -------
    DataFrame
        A row for each ``forecaster``, ``q`` and row of ``data``, whose index it keeps. ``x`` and
        ``y`` are the observed values, and ``exceeded`` says whether y is above the ``forecast``.
        ``loss`` is the pinball loss: q (y − forecast) if so, and (1 − q) (forecast − y) if not.

    Examples
    --------
    >>> data = pd.DataFrame({"x": [1, 2, 3, 4], "y": [2, 2, 2, 6]})
    >>> def same(training, q, x):
    ...     return np.tile(x, (len(q), 1))
    >>> scores = studies.cross_validate(data, {"same": same}, q=0.75, folds=[0, 0, 1, 1])
    >>> scores["loss"].tolist()
    [0.75, 0.0, 0.25, 1.5]
    """
    if not isinstance(data, pd.DataFrame) or data.shape[1] != 2:
        raise ValueError("data must be a DataFrame of two columns: covariate, then response.")
    if not forecasters:
        raise ValueError("forecasters is empty. Map at least one name to a function.")
    x, y = check.finite("data", data).T
    q = check.vector("q", check.probabilities("q", q))
    numbers, observed = numbered(folds, len(data)), pd.Series(y, data.index)

    def forecast(name: str, held: Rows) -> ArrayLike:
        return forecasters[name](data[~held], q.copy(), x[held])

    scores = pd.concat(
        held_out(name, partial(forecast, name), observed, q, numbers) for name in forecasters
    )
    scores.insert(2, "x", np.resize(x, len(scores)))
    return scores
