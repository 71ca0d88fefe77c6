"""What the two estimators whose laws are Bernstein polynomials share."""

from dataclasses import dataclass, replace
from typing import Any, Self

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.errors import ApproximationWarning, warn
from bmrlib._core.estimator import Estimate, Estimator, Plan
from bmrlib._core.model import CONDITIONAL_LAWS
from bmrlib._paper.basis import Integers
from bmrlib._paper.bernstein import BernsteinLaws

# The exact law of p covariates takes 2^p integrals for each basis function.
EXACT_COVARIATES = 3


@dataclass(frozen=True, kw_only=True)
class BernsteinEstimator(Estimator):
    """``order`` is that of the polynomial, and ``law`` names the conditional law."""

    order: Any = None
    law: str | None = None

    def prepared_for(self, plan: Plan) -> Self:
        if isinstance(self.order, str) and self.order != "auto":
            raise ValueError(f"order must be a whole number or 'auto', not {self.order!r}.")
        return replace(self, law=_law(self.law, plan.frechet.shape[1] - 1))

    def _estimate(
        self, indices: Integers, weights: Array, settings: dict[str, Any], stats: dict[str, Array]
    ) -> Estimate:
        """From ``weights`` (chain, draw, m) on the basis functions with these ``indices``."""
        laws = BernsteinLaws(indices, weights.reshape(-1, len(indices)), self.law or "exact")
        return Estimate(
            laws, {"law": laws.law, "order": laws.order} | settings, len(weights), stats
        )


def _law(law: str | None, p: int) -> str:
    if law is not None:
        check.choice("law", law, CONDITIONAL_LAWS)
    if p == 1:
        if law == "approximate":
            raise ValueError("law='approximate' is for several covariates. Leave law out.")
        return "exact"
    if p <= EXACT_COVARIATES or law == "approximate":
        return law or "exact"
    limit = (
        f"The exact conditional law is limited to {EXACT_COVARIATES} covariates, and there are {p}."
    )
    if law == "exact":
        raise ValueError(f"{limit} Use fewer, or law='approximate'.")
    warn(
        f"{limit} The paper's approximation is used, which is poor unless the covariates are "
        "large. Pass law='approximate' to accept it without this warning.",
        ApproximationWarning,
    )
    return "approximate"
