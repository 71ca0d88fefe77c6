"""Everything that a fit holds: a record, a margin for each column, and a batch of laws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bmrlib._arguments import Array
from bmrlib._estimators.base import chosen_rows, covariate_limits, exceeding
from bmrlib._fit.record import Record
from bmrlib._laws.batch import Laws
from bmrlib._margins.base import Margin


@dataclass(frozen=True, eq=False)
class FittedParts:
    """``estimates`` have one map each. Draw s is law s with map s modulo B of each of ``margins``.

    The draws come chain after chain. ``joint`` says that the margins were sampled with the laws,
    and ``threshold`` that only rows with a radius above that quantile were used. A threshold on
    the covariates is the record's.
    """

    record: Record
    estimates: tuple[Margin, ...]
    margins: tuple[Margin, ...]
    laws: Laws
    chains: int
    joint: bool
    threshold: float | None
    stats: dict[str, Array]
    settings: dict[str, Any]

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
