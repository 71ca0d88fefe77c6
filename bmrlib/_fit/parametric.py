"""Maximum-likelihood fits of the parametric families, as baselines for the Bernstein fit."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bmrlib._beyond.parametric import (
    FAMILIES,
    ParametricEstimator,
    ParametricLaw,
    maximise,
    standard_errors,
)
from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._fit.choosing import Options, planned
from bmrlib._fit.estimation import estimate
from bmrlib._fit.questions.questions import BaseFit
from bmrlib._fit.questions.residuals import Refit, residuals_under
from bmrlib._fit.record.columns import Covariates
from bmrlib._fit.record.record import Record, read_record
from bmrlib._fit.review.findings import report
from bmrlib._fit.review.review import review_parametric
from bmrlib._fit.review.screening import screen
from bmrlib._paper.families import INFINITE


class ParametricFit(BaseFit):
    """A parametric family fitted by maximum likelihood. Get one from :func:`fit_parametric`.

    It answers the questions of a :class:`Fit`, and is plotted and saved like one. It is a single
    law, so its tables have an ``estimate`` in place of ``mean``, ``lower`` and ``upper``.

    Examples
    --------
    >>> z = bmr.HuslerReiss(lam=0.5).sample(2000, rng=0)
    >>> fit = bmr.fit_parametric(z, "husler_reiss", margins="frechet")
    >>> print(round(fit.model.lam, 1), fit.standard_errors.round(2).to_dict(), fit.limit)
    0.5 {'lam': 0.01} None
    """

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._law.family

    @property
    def loglik(self) -> float:
        """The maximised log likelihood of the data on the unit Fréchet scale."""
        return self.settings["loglik"]

    @property
    def aic(self) -> float:
        """Akaike's criterion. It compares families on the same data and margins; less is better."""
        return 2 * len(self._law.point) - 2 * self.loglik

    @property
    def parameters(self) -> pd.Series:
        """The estimates, by name."""
        family = FAMILIES[self.family]
        return pd.Series(family.parameters(self._law.point), family.names)

    @property
    def standard_errors(self) -> pd.Series:
        """Large-sample standard errors, which allow for the margins being estimated.

        A parameter at a :attr:`limit` of its family has none, and shows NaN.
        """
        family, law, fitted = FAMILIES[self.family], self._law, self._fitted
        errors = standard_errors(family, fitted.frechet, law.point, law.side, fitted.estimates)
        return pd.Series(errors, family.names)

    @property
    def limit(self) -> str | None:
        """The edge of the family at which the likelihood is highest, or None if it is inside.

        It is ``"independence"``, ``"perfect dependence"``, ``"alpha infinite"`` or ``"beta
        infinite"``. The last two are proper Coles–Tawn laws, and 1e6 stands for infinity.
        """
        strength, *shape = self._law.side
        if strength:
            return "independence" if strength > 0 else "perfect dependence"
        for name, value in self.parameters.items():
            if any(shape) and np.isclose(value, INFINITE):
                return f"{name} infinite"
        return "a bound of its shape" if any(shape) else None

    @property
    def _law(self) -> ParametricLaw:
        return cast(ParametricLaw, self._fitted.laws)

    def _bands(self, draws: Array, level: float) -> dict[str, Array]:
        return {"estimate": draws.ravel()}

    def _refit(self) -> Refit:
        def refit(z: Array) -> Array:
            point = maximise(FAMILIES[self.family], z).point
            return residuals_under(replace(self._law, point=point), z[None])[0]

        return refit

    def __repr__(self) -> str:
        *covariates, response = self._fitted.record.names
        lines = [
            f"{self.family} fit of {response} given {', '.join(map(str, covariates))}: "
            f"{len(self._fitted.record.data):,} rows, {self.settings['margins']} margins"
        ]
        for (name, value), error in zip(self.parameters.items(), self.standard_errors, strict=True):
            doubt = "no standard error" if np.isnan(error) else f"standard error {error:.2g}"
            lines.append(f"  {name} = {value:.4g} ({doubt})")
        if self.limit:
            lines.append(f"  at a limit of the family: {self.limit}")
        return "\n".join([*lines, f"  log likelihood {self.loglik:.2f}, AIC {self.aic:.2f}"])


def fit_parametric(
    data: Any,
    family: str = "logistic",
    *,
    response: Hashable | None = None,
    covariates: Covariates = None,
    margins: str = "empirical",
    relative_to: Any = None,
) -> ParametricFit:
    """Fit a parametric extreme-value law to every row by maximum likelihood.

    The margins are estimated first, as :func:`fit` does, and then held fixed.

    Parameters
    ----------
    data, response, covariates, margins, relative_to
        As in :func:`fit`.
    family : {"logistic", "husler_reiss", "coles_tawn"}
        Only the logistic family takes more than one covariate.

    Returns
    -------
    ParametricFit

    Warns
    -----
    DataWarning
        As :func:`fit` does.
    ConvergenceWarning
        If the search ends at a point that is not a maximum.

    Examples
    --------
    >>> z = bmr.ColesTawn(alpha=0.5, beta=100).sample(1000, rng=0)
    >>> bmr.fit_parametric(z, "coles_tawn").aic < bmr.fit_parametric(z, "logistic").aic
    True
    """
    check.choice("family", family, FAMILIES)
    record = read_record(data, response, covariates, relative_to=relative_to)
    return fit_families(record, [family], margins)[0]


def fit_families(record: Record, families: list[str], margins: str) -> list[ParametricFit]:
    """Each family's fit to one record, with the same margins."""
    report(screen(record.data))
    options = Options(margins=margins, margin_uncertainty=False)
    record, plan = planned(record, ParametricEstimator(family=families[0]), options)
    plans = [
        replace(plan, estimator=ParametricEstimator(family=name).prepared_for(plan))
        for name in families
    ]
    review_parametric(record, plan)
    return [ParametricFit(estimate(record, plan, np.random.default_rng(0))) for plan in plans]
