"""The parametric families side by side."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from bmrlib._estimators.parametric import FAMILIES
from bmrlib._fit.columns import Covariates
from bmrlib._fit.parametric import fit_families
from bmrlib._fit.record import read_record
from bmrlib._laws.families import Independence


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
    >>> import bmrlib as bmr
    >>> table = bmr.checks.families(bmr.ColesTawn(alpha=0.5, beta=100).sample(1000, rng=0))
    >>> table.index[0], table.index[-1]
    ('coles_tawn', 'independence')
    """
    record = read_record(data, response, covariates)
    dim = len(record.names)
    fits = fit_families(record, list(FAMILIES) if dim == 2 else ["logistic"], margins)
    loglik = float(Independence(dim).logpdf(fits[0].frechet).sum())
    rows = {"independence": ("", float(dim), loglik, -2 * loglik)}
    for fit in fits:
        estimates = ", ".join(
            f"{name} = {'∞' if fit.limit == f'{name} infinite' else f'{value:.3g}'}"
            for name, value in fit.parameters.items()
        )
        if fit.limit in ("independence", "perfect dependence"):
            estimates = fit.limit
        rows[fit.family] = (estimates, fit.model.extremal_coefficient(), fit.loglik, fit.aic)
    columns = ["estimates", "extremal_coefficient", "loglik", "aic"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("family")
    return table.assign(delta_aic=table["aic"] - table["aic"].min()).sort_values("aic")
