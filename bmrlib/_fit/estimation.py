"""From a record to the parts of a fit: the margins first, and then any estimator."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bmrlib._core.arguments import Array
from bmrlib._core.estimator import (
    ChainEstimator,
    Estimate,
    Plan,
    chosen_rows,
    covariate_limits,
    exceeding,
)
from bmrlib._core.laws import evenly_spaced
from bmrlib._core.margin import Margin
from bmrlib._core.progress import Advance, no_progress
from bmrlib._fit.catalogue import margin_name
from bmrlib._fit.record.record import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedParts(Estimate):
    """All that a fit holds: an estimator's result, its ``record``, and margins for every draw.

    Draw s is law s with map s modulo B of each of ``margins``. ``joint`` says that these were
    sampled with the laws. ``estimates`` are the margins that were fitted first, with one map each.
    ``sampled`` says that the draws come from Markov chains.
    ``given`` has the options that the user chose, from which the review derives its advice.
    """

    record: Record
    estimates: tuple[Margin, ...]
    joint: bool = False
    given: dict[str, Any] = field(default_factory=dict)
    sampled: bool = False

    @cached_property
    def frechet(self) -> Array:
        """The data (n, d) under the estimated margins."""
        return self.record.columns.frechet(self.estimates)

    @property
    def used(self) -> tuple[NDArray[np.bool_], float]:
        """Which rows the dependence was learnt from, and the radius that they exceed."""
        if self.radial_threshold is None:
            return chosen_rows(self.frechet, self.record.covariate_threshold), 0.0
        return exceeding(self.frechet, self.radial_threshold)

    @cached_property
    def starts(self) -> Array:
        """The unit Fréchet value (p,) of each covariate's threshold, which is 0 if it has none."""
        if self.record.covariate_threshold is None:
            return np.zeros(len(self.margins) - 1)
        return covariate_limits(self.frechet, self.record.covariate_threshold)

    @property
    def pooled(self) -> bool:
        """Whether the margins' tails were pooled."""
        return self.joint and self.given.get("tails") != "own"

    @property
    def weighted(self) -> bool:
        """Whether the covariates that are asked about weight the draws."""
        return self.margins[0].has_density and len(self.margins[0]) > 1

    def as_sampled(self) -> Self:
        """This fit with the margins that its sampler saw."""
        return self if self.joint else replace(self, margins=self.estimates)

    def take(self, draws: NDArray[np.intp]) -> Self:
        """This fit with some of its draws, as one chain."""
        margins = tuple(m if len(m) == 1 else m.take(draws % len(m)) for m in self.margins)
        return replace(self, margins=margins, laws=self.laws.take(draws), chains=1, stats={})

    def thinned(self, most: int) -> Self:
        """This fit with at most so many evenly spaced draws."""
        return self.take(evenly_spaced(len(self.laws), most))

    def by_chain(self, draws: Array) -> Array:
        """An array (S, ...) as (chain, draw, ...)."""
        return draws.reshape(self.chains, -1, *draws.shape[1:])


def estimate(
    record: Record, plan: Plan, rng: np.random.Generator, advance: Advance = no_progress
) -> FittedParts:
    """Run the estimator. Unless it samples the margins too, they stay at their estimates."""
    return assembled(record, plan, plan.estimator.estimate(plan, rng, advance))


def assembled(record: Record, plan: Plan, found: Estimate) -> FittedParts:
    """What an estimator has ``found``, with its record, and a report of the settings in force."""
    settings: dict[str, Any] = {"method": plan.estimator.name, "margins": margin_name(plan.margins)}
    settings["margin_uncertainty"] = plan.margin_uncertainty
    if record.covariate_threshold is not None:
        settings["threshold"] = record.covariate_threshold
    if record.drivers is not None:
        settings |= {"location": record.location, "scale": record.scale}
    if record.divisors is not None:
        settings["relative_to"] = True
    if record.uses_gaps:
        settings["incomplete"] = "use"
    settings |= found.settings | {"chains": found.chains, "draws": len(found.laws) // found.chains}
    parts = vars(replace(found, margins=found.margins or plan.margins, settings=settings))
    parts |= {"joint": bool(found.margins), "sampled": isinstance(plan.estimator, ChainEstimator)}
    return FittedParts(**parts, record=record, estimates=plan.margins)


def with_drawn_margins(fitted: FittedParts, rng: np.random.Generator) -> FittedParts:
    """The fit with a draw of the margins for each law, if it has none."""
    if fitted.joint:
        return fitted
    drawn = fitted.estimates[0].draw(fitted.record.columns, len(fitted.laws), rng)
    if drawn is None:
        return replace(fitted, settings=fitted.settings | {"margin_uncertainty": False})
    return replace(fitted, margins=drawn)
