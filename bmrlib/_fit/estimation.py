"""From a record to the parts of a fit: the margins first, and then any estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmrlib._core.arguments import Array, choice, floats
from bmrlib._core.estimator import (
    ConditionalEstimator,
    Estimate,
    Estimator,
    Sample,
    chosen_rows,
    covariate_limits,
    exceeding,
)
from bmrlib._core.margin import UNBOUNDED, Margin, inferred_bounds
from bmrlib._core.progress import Advance, no_progress
from bmrlib._fit.catalogue import MARGINS
from bmrlib._fit.record.columns import as_label, named
from bmrlib._fit.record.record import Record
from bmrlib._fit.review.screening import screen_exceedances
from bmrlib._series.series import when
from bmrlib._series.suspects import warn_of_zeros


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedParts(Estimate):
    """All that a fit holds: an estimator's result, its ``record``, and margins for every draw.

    Draw s is law s with map s modulo B of each of ``margins``. ``joint`` says that these were
    sampled with the laws. ``estimates`` are the margins that were fitted first, with one map each.
    ``threshold`` is on the radius. One on the covariates is the record's.
    """

    record: Record
    estimates: tuple[Margin, ...]
    joint: bool = False

    @cached_property
    def frechet(self) -> Array:
        """The data (n, d) under the estimated margins."""
        return self.record.columns.frechet(self.estimates)

    @property
    def used(self) -> tuple[NDArray[np.bool_], float]:
        """Which rows the dependence was learnt from, and the radius that they exceed."""
        if self.threshold is None:
            return chosen_rows(self.frechet, self.record.threshold), 0.0
        return exceeding(self.frechet, self.threshold)

    @cached_property
    def starts(self) -> Array:
        """The unit Fréchet value (p,) of each covariate's threshold, which is 0 if it has none."""
        if self.record.threshold is None:
            return np.zeros(len(self.margins) - 1)
        return covariate_limits(self.frechet, self.record.threshold)

    @property
    def sampled(self) -> bool:
        """Whether the draws come from Markov chains."""
        return "sampler" in self.settings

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
        count = min(most, len(self.laws))
        return self.take(np.arange(count) * len(self.laws) // count)

    def by_chain(self, draws: Array) -> Array:
        """An array (S, ...) as (chain, draw, ...)."""
        return draws.reshape(self.chains, -1, *draws.shape[1:])


@dataclass(frozen=True)
class Plan:
    """A record with its margins estimated, and an estimator that suits them."""

    record: Record
    sample: Sample
    estimator: Estimator
    settings: dict[str, Any]

    @classmethod
    def of(
        cls,
        record: Record,
        method: str,
        estimator: Estimator,
        margins: str | None,
        uncertainty: bool | None,
        bounds: Any = None,
    ) -> Self:
        """None for ``margins`` or ``uncertainty`` stands for the estimator's default."""
        moving = record.drivers is not None
        if isinstance(estimator, ConditionalEstimator) and estimator.threshold is not None:
            record, margins = replace(record, threshold=estimator.threshold), margins or "pareto"
        if margins is None:
            stuck = moving and not MARGINS[estimator.margins].cls.moves
            margins = "gev" if stuck else estimator.margins
        kind = MARGINS[choice("margins", margins, MARGINS)].cls
        if moving and not kind.moves:
            raise ValueError(
                f"location and scale move the parameters of a law, and margins={margins!r} has "
                "none. Use margins='gev', or divide by a known scale with relative_to."
            )
        usual = MARGINS[estimator.margins].cls
        infer = kind.infers_bounds or (usual.infers_bounds and not kind.known)
        record = _bounded(record, bounds, infer=infer)
        if margins == "gev":
            warn_of_zeros(record.data)
        uncertain = estimator.margin_uncertainty if uncertainty is None else bool(uncertainty)
        sample = Sample(record.columns, kind.estimate(record.columns), uncertain and not kind.known)
        settings: dict[str, Any] = {"method": method, "margins": margins}
        settings["margin_uncertainty"] = sample.margin_uncertainty
        if record.threshold is not None:
            screen_exceedances(record, sample.used)
            settings["threshold"] = record.threshold
        if moving:
            settings |= {"location": record.location, "scale": record.scale}
        if record.divisors is not None:
            settings["relative_to"] = True
        return cls(record, sample, estimator.prepared_for(sample), settings)


def _bounded(record: Record, bounds: Any, *, infer: bool) -> Record:
    """The record with the user's ``bounds``. Those that are left out may be inferred."""
    if bounds is None and not infer:
        return record
    stated = dict.fromkeys(record.names, bounds) if bounds is not None else {}
    if isinstance(bounds, Mapping):
        stated = {named("bounds", as_label(k), record.names)[0]: pair for k, pair in bounds.items()}
    pairs = [
        _checked_pair(stated[name], column)
        if name in stated
        else (inferred_bounds(column.to_numpy()) if infer else UNBOUNDED)
        for name, column in record.data.items()
    ]
    return replace(record, bounds=np.array(pairs))


def _checked_pair(pair: Any, column: pd.Series) -> tuple[float, float]:
    if np.shape(np.asarray(pair, object)) != (2,):
        raise ValueError(
            f"bounds must be a pair such as (0, None), or a dict of such pairs by column, but has "
            f"{pair!r:.80}."
        )
    ends = [none if end is None else end for end, none in zip(pair, UNBOUNDED, strict=True)]
    low, high = floats("bounds", ends)
    if not low < high:
        raise ValueError(f"bounds must give the lower limit first, but has ({low:g}, {high:g}).")
    for row, value in column[(column < low) | (column > high)].iloc[:1].items():
        raise ValueError(
            f"Column {column.name!r} is {value:g} in row {when(row)}, outside its bounds "
            f"({low:g}, {high:g}). Correct the value, or widen bounds."
        )
    return low, high


def estimate(plan: Plan, rng: np.random.Generator, advance: Advance = no_progress) -> FittedParts:
    """Run the estimator. Unless it samples the margins too, they stay at their estimates."""
    found = plan.estimator.estimate(plan.sample, rng, advance)
    sizes = {"chains": found.chains, "draws": len(found.laws) // found.chains}
    joint, estimates = bool(found.margins), plan.sample.margins
    settings = plan.settings | found.settings | sizes
    found = replace(found, margins=found.margins or estimates, settings=settings)
    return FittedParts(**vars(found), record=plan.record, estimates=estimates, joint=joint)


def with_drawn_margins(fitted: FittedParts, rng: np.random.Generator) -> FittedParts:
    """The fit with a draw of the margins for each law, if its bands need them and it has none."""
    if fitted.joint or not fitted.settings["margin_uncertainty"]:
        return fitted
    drawn = fitted.estimates[0].draw(fitted.record.columns, len(fitted.laws), rng)
    if drawn is None:
        return replace(fitted, settings=fitted.settings | {"margin_uncertainty": False})
    return replace(fitted, margins=drawn)
