"""The averaged estimator: margins, an index of the covariates and a mixture of laws, at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from bmrlib._beyond import hmc
from bmrlib._beyond.averaged.posterior import AveragedPosterior, samples_margins
from bmrlib._core.arguments import choice
from bmrlib._core.chains import Schedule
from bmrlib._core.estimator import ConditionalEstimator, Estimate, Plan
from bmrlib._core.margin import Columns, Terms
from bmrlib._core.progress import Advance

MOST_COVARIATES = 50
SCHEDULE = Schedule(chains=4, draws=350, warmup=60, thin=1)


@dataclass(frozen=True, kw_only=True)
class AveragedEstimator(ConditionalEstimator):
    """Smooth and GEV margins are sampled with the laws, unless there is a threshold.

    Others are held at their estimates.
    """

    name: ClassVar[str] = "averaged"
    margins: ClassVar[str] = "smooth"
    takes_gaps: ClassVar[bool] = True

    tails: str | None = None

    def prepared_for(self, plan: Plan) -> Self:
        if (p := len(plan.margins) - 1) > MOST_COVARIATES:
            raise ValueError(
                f"method='averaged' takes up to {MOST_COVARIATES} covariates, and there are {p}. "
                "Name the nearest or most relevant ones in covariates."
            )
        if self.tails is not None:
            choice("tails", self.tails, ("shared", "own"))
        if self.threshold is not None or not samples_margins(plan):
            if self.tails == "shared":
                raise ValueError(
                    "tails='shared' pools margins that are sampled with the dependence, which "
                    "needs margins='smooth' or 'gev', margin_uncertainty, and no threshold. "
                    "Leave tails out."
                )
            return replace(self, tails="own")
        return replace(self, tails=self.tails or "shared")

    def estimates(
        self, plan: Plan, rng: np.random.Generator, advance: Advance
    ) -> Iterator[Estimate]:
        if self.threshold is not None:
            plan = _exceedances(plan)
        return self.given(AveragedPosterior(plan, pooled=self.tails != "own"), rng, advance)

    def given(
        self, posterior: AveragedPosterior, rng: np.random.Generator, advance: Advance
    ) -> Iterator[Estimate]:
        """Draws from this ``posterior``, after ever longer runs."""
        schedule, (n, d) = SCHEDULE.override(**vars(self)), posterior.likelihood.table.values.shape
        # A transition takes about five gradients.
        schedule.prepare((d + 7) ** 2, 5 * n * (200 + 80 * d), learnt=2 * len(posterior.start))
        for run in hmc.sample(posterior.density, posterior.start, schedule, rng, advance):
            points = np.concatenate(run.states)
            laws, margins = posterior.laws(points), posterior.margins(points)
            settings = run.settings("hmc") | {"tails": self.tails}
            yield Estimate(laws, settings, schedule.chains, run.stats, margins)


def _exceedances(plan: Plan) -> Plan:
    """The plan with a response only in the rows in use, and with its margins held.

    The other rows stay to show how the covariates depend on each other, if there are several.
    """
    values, terms = plan.columns.values.copy(), plan.columns.terms
    values[~plan.used, -1] = np.nan
    rows = plan.used | (values.shape[1] > 2)
    terms = Terms(*(part[rows] for part in terms))
    limits = plan.columns.censoring_limits
    columns = Columns(values[rows], plan.columns.names, terms, inherited_limits=limits)
    return replace(plan, columns=columns, margin_uncertainty=False)
