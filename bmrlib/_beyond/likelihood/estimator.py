"""The likelihood estimator: a posterior for the angular measure from every block maximum."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from bmrlib._beyond import hmc
from bmrlib._beyond.likelihood.density import censored_rows, data_tables
from bmrlib._beyond.likelihood.posterior import standardised
from bmrlib._beyond.likelihood.prior import GREATEST_ORDER, adapted_order, angle_spread, make_prior
from bmrlib._core.arguments import Array, integer
from bmrlib._core.chains import Schedule
from bmrlib._core.estimator import ConditionalEstimator, Estimate, Plan
from bmrlib._core.progress import Advance, no_progress
from bmrlib._paper.bernstein_estimator import BernsteinEstimator

SCHEDULE = Schedule(chains=4, draws=750, warmup=200, thin=1)
# At lower rates, trajectories diverge under nearly perfect dependence.
ACCEPTANCE = 0.95
# A unit Fréchet value lies outside this range with probability 1e-100 or less.
FRECHET_RANGE = (1e-4, 1e100)
_FEWEST_UNCENSORED = 5


@dataclass(frozen=True, kw_only=True)
class LikelihoodEstimator(BernsteinEstimator, ConditionalEstimator):
    """Each row in use enters through the density of the law, or its chance if it is censored."""

    name: ClassVar[str] = "likelihood"

    def prepared_for(self, plan: Plan) -> Self:
        z = plan.frechet
        if (p := z.shape[1] - 1) > 1:
            raise ValueError(
                f"method='likelihood' takes one covariate, and there are {p}. Name one in "
                "covariates, or use method='averaged' or 'angular'."
            )
        if len(wild := z[(z < FRECHET_RANGE[0]) | (z > FRECHET_RANGE[1])]):
            raise ValueError(
                f"The data hold {wild[0]:g} on the unit Fréchet scale, where so extreme a value is "
                "all but impossible. Check that row, or use margins='empirical'."
            )
        if np.sum(~plan.columns.censored[plan.used].any(axis=1)) < _FEWEST_UNCENSORED:
            raise ValueError(
                f"method='likelihood' needs {_FEWEST_UNCENSORED} rows in use in which neither "
                "column is tied at its bounds, and there are fewer. Use method='averaged'."
            )
        return super().prepared_for(plan)

    def estimates(
        self, plan: Plan, rng: np.random.Generator, advance: Advance
    ) -> Iterator[Estimate]:
        z = plan.columns.frechet_at_limits(plan.margins)[plan.used]
        side = plan.columns.censored[plan.used]
        order = np.lexsort([*side.T, *z.T])
        return self.given(z[order], rng, advance, side[order])

    def given(
        self,
        z: Array,
        rng: np.random.Generator,
        advance: Advance = no_progress,
        side: NDArray[np.int8] | None = None,
    ) -> Iterator[Estimate]:
        """The posterior given unit Fréchet pairs ``z`` (n, 2), after ever longer runs.

        A value is censored below where its ``side`` is −1, and above where that is 1.
        """
        schedule = SCHEDULE.override(**vars(self))
        side = np.zeros(z.shape, np.int8) if side is None else side
        exact = ~side.any(axis=1)
        spread = angle_spread((np.log(z[:, 0]) - np.log(z[:, 1]))[~side.all(axis=1)])
        order = adapted_order(spread) if self.order in (None, "auto") else self.order
        prior = make_prior(integer("order", order, 2, GREATEST_ORDER), spread)
        tables = data_tables(z[exact], prior.indices, spread)
        if not exact.all():
            censored = censored_rows(z[~exact], side[~exact], prior.indices, spread)
            tables = tables._replace(censored=censored)
        # A transition takes about ten gradients.
        cost, size = 10 * (20_000 + tables.tails.size), prior.basis.shape[1] + 1
        schedule.prepare(3 * len(prior.offset), cost, learnt=2 * size)
        posterior, start = standardised(prior, tables)
        for run in hmc.sample(posterior.density, start, schedule, rng, advance, ACCEPTANCE):
            weights = np.array([prior.weights(posterior.coefficients(c)) for c in run.states])
            stats = run.stats | {"roughness": np.exp(run.states[..., -1])}
            yield self._estimate(prior.indices, weights, run.settings("hmc"), stats)
