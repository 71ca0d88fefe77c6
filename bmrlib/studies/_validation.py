"""Judging forecasts of conditional quantiles on rows that the forecaster has not seen."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib.checks._held_out import Rows, held_out, numbered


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
