"""What an estimator is: options, and a way from block maxima to a batch of laws."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from bmrlib._core.arguments import Array, probabilities, scalar
from bmrlib._core.laws import Laws
from bmrlib._core.margin import Columns, Margin
from bmrlib._core.progress import Advance


@dataclass(frozen=True, eq=False)
class Plan:
    """An ``estimator`` and all that it needs: the ``columns`` and their estimated ``margins``.

    ``margin_uncertainty`` says whether bands are to allow for the margins being estimated.
    """

    estimator: "Estimator"
    columns: Columns
    margins: tuple[Margin, ...]
    margin_uncertainty: bool

    @cached_property
    def frechet(self) -> Array:
        """The rows (n, d) on the unit Fréchet scale, sorted so that their order cannot matter."""
        z = self.columns.frechet(self.margins)
        return z[np.lexsort(z.T)]

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        """Which rows of ``columns`` the dependence is to be learnt from."""
        return chosen_rows(self.columns.frechet(self.margins), self.columns.covariate_threshold)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The ``laws``, chain after chain, and the ``settings`` in force, defaults included.

    The settings of Markov chains include ``sampler``, ``warmup`` and ``thin``. Each of ``stats``
    is (chain, draw). ``margins`` are there if they were sampled with the laws, a map for each law.
    If only rows whose radius is above some quantile were used, ``radial_threshold`` says which.
    """

    laws: Laws
    settings: dict[str, Any] = field(default_factory=dict)
    chains: int = 1
    stats: dict[str, Array] = field(default_factory=dict)
    margins: tuple[Margin, ...] = ()
    radial_threshold: float | None = None


def exceeding(z: Array, threshold: float) -> tuple[NDArray[np.bool_], float]:
    """The rows of ``z`` whose sum is strictly above its ``threshold`` quantile, and that radius."""
    radius = z.sum(axis=1)
    limit = float(np.quantile(radius, threshold))
    return radius > limit, limit


def covariate_limits(z: Array, threshold: float) -> Array:
    """Each covariate's largest value (p,) that is not above its ``threshold`` quantile."""
    x = z[:, :-1]
    limits = np.where(x <= np.nanquantile(x, threshold, axis=0), x, -np.inf).max(axis=0)
    # However dry the season, a dry block is no exceedance. Its value is at most the median.
    return np.maximum(limits, 1 / np.log(2)) if threshold > 0.5 else limits


def chosen_rows(z: Array, threshold: float | None) -> NDArray[np.bool_]:
    """The rows of ``z`` in which a covariate is above its ``threshold`` quantile, or else all."""
    if threshold is None:
        return np.ones(len(z), bool)
    return np.asarray((z[:, :-1] > covariate_limits(z, threshold)).any(axis=1))


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """The fields are the options of ``fit`` that a method takes. None stands for a default."""

    name: ClassVar[str]  # as ``method``
    margins: ClassVar[str] = "empirical"  # the default kind
    margin_uncertainty: ClassVar[bool] = True  # the default
    takes_terms: ClassVar[bool] = True
    takes_gaps: ClassVar[bool] = False

    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    thin: int | None = None

    def has_too_few_rows(self, plan: Plan) -> bool:
        """Whether the data are sound, but this estimator needs more of them."""
        return False

    def prepared_for(self, plan: Plan) -> Self:
        """This estimator with the defaults that depend on the data. It refuses, or warns, here."""
        return self

    @abstractmethod
    def estimate(self, plan: Plan, rng: np.random.Generator, advance: Advance) -> Estimate:
        """Learn the laws, and tell ``advance`` of each share of the work as it is done."""


class ChainEstimator(Estimator):
    """It runs Markov chains, which can go on if they have not converged."""

    @abstractmethod
    def estimates(
        self, plan: Plan, rng: np.random.Generator, advance: Advance
    ) -> Iterator[Estimate]:
        """The estimate from the run that was asked for, and then from ever longer ones."""

    def estimate(self, plan: Plan, rng: np.random.Generator, advance: Advance) -> Estimate:
        return next(self.estimates(plan, rng, advance))


@dataclass(frozen=True, kw_only=True)
class ConditionalEstimator(ChainEstimator):
    """It has a likelihood for the response given the covariates.

    Choosing rows by their covariates does not bias that, so it can learn from ``Plan.used``.
    """

    threshold: float | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            checked = scalar("threshold", probabilities("threshold", self.threshold))
            object.__setattr__(self, "threshold", checked)
