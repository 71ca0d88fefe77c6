"""Several fits to one record side by side: other families, and other options."""

from collections.abc import Hashable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from bmrlib._beyond.parametric import FAMILIES
from bmrlib._core import arguments as check
from bmrlib._fit.fitting import fit
from bmrlib._fit.parametric import fit_families
from bmrlib._fit.questions.answers import tail_probabilities
from bmrlib._fit.questions.questions import At
from bmrlib._fit.record.columns import Covariates
from bmrlib._fit.record.record import read_record
from bmrlib._paper.families import Independence


def families(
    data: Any,
    *,
    response: Hashable | None = None,
    covariates: Covariates = None,
    margins: str = "empirical",
) -> pd.DataFrame:
    """Compare the maximum-likelihood fits of the parametric families, and independence, by AIC.

    A family within about 2 of the least AIC is as good as the best. AIC says which is nearest to
    the data, not that any is near, and it ignores that the margins were estimated.

    Parameters
    ----------
    data, response, covariates, margins
        As in :func:`bmrlib.fit_parametric`. Several covariates leave only the logistic family.

    Returns
    -------
    DataFrame
        A row a family, best first. The columns are the ``estimates`` as text, the
        ``extremal_coefficient``, ``loglik``, ``aic``, and ``delta_aic`` above the least.

    Examples
    --------
    >>> table = bmr.checks.families(bmr.ColesTawn(alpha=0.5, beta=100).sample(1000, rng=0))
    >>> table.index[0], table.index[-1]
    ('coles_tawn', 'independence')
    """
    record = read_record(data, response, covariates)
    dim = len(record.names)
    fits = fit_families(record, list(FAMILIES) if dim == 2 else ["logistic"], margins)
    loglik = float(Independence(dim).logpdf(fits[0].frechet).sum())
    rows = {"independence": ("", float(dim), loglik, -2 * loglik)}
    for one in fits:
        estimates = ", ".join(
            f"{name} = {'∞' if one.limit == f'{name} infinite' else f'{value:.3g}'}"
            for name, value in one.parameters.items()
        )
        if one.limit in ("independence", "perfect dependence"):
            estimates = one.limit
        rows[one.family] = (estimates, one.model.extremal_coefficient(), one.loglik, one.aic)
    columns = ["estimates", "extremal_coefficient", "loglik", "aic"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("family")
    return table.assign(delta_aic=table["aic"] - table["aic"].min()).sort_values("aic")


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
