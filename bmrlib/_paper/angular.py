"""The paper's estimator, which takes the angles of the largest rows as draws from H."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array, counted
from bmrlib._core.chains import Schedule
from bmrlib._core.estimator import ChainEstimator, Estimate, Plan, exceeding
from bmrlib._core.progress import Advance, no_progress
from bmrlib._paper import gibbs, metropolis, prior
from bmrlib._paper.basis import all_indices, basis_size
from bmrlib._paper.bernstein_estimator import BernsteinEstimator
from bmrlib._paper.several import gibbs as simplex_gibbs

SAMPLERS = ("gibbs", "metropolis")
_FEWEST_EXCEEDANCES = 10


def pseudo_angles(z: Array, threshold: float) -> Array:
    """Each row of unit Fréchet values over its sum, where that is above a quantile."""
    z = z[exceeding(z, threshold)[0]]
    return z / z.sum(axis=1, keepdims=True)


@dataclass(frozen=True, kw_only=True)
class AngularEstimator(BernsteinEstimator, ChainEstimator):
    """``order`` is J, None for the paper's rule, or "auto" for cross-validation.

    The prior is the paper's Dirichlet on the whole basis. With several covariates and the default
    sampler, a basis that is too large for that gives way to ``prior.near_the_data``.
    """

    name: ClassVar[str] = "angular"
    margin_uncertainty: ClassVar[bool] = False
    takes_terms: ClassVar[bool] = False

    threshold: float = 0.95
    concentration: float | None = None
    sampler: str = SAMPLERS[0]

    def __post_init__(self) -> None:
        check.choice("sampler", self.sampler, SAMPLERS)
        for name, valid in (("threshold", check.probabilities), ("concentration", check.positive)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check.scalar(name, valid(name, value)))

    def has_too_few_rows(self, plan: Plan) -> bool:
        return len(pseudo_angles(plan.frechet, self.threshold)) < _FEWEST_EXCEEDANCES

    def prepared_for(self, plan: Plan) -> Self:
        if self.has_too_few_rows(plan):
            k = len(pseudo_angles(plan.frechet, self.threshold))
            n, d = plan.frechet.shape
            raise ValueError(
                f"threshold={self.threshold:g} leaves {counted(k, 'exceedance')}"
                f" of {n:,} rows, and the angular estimator needs at least {_FEWEST_EXCEEDANCES}. "
                f"Lower threshold, or use method='{'likelihood' if d == 2 else 'averaged'}', which "
                "keeps every row."
            )
        return super().prepared_for(plan)

    def estimates(
        self, plan: Plan, rng: np.random.Generator, advance: Advance
    ) -> Iterator[Estimate]:
        for estimate in self.given(pseudo_angles(plan.frechet, self.threshold), rng, advance):
            settings = estimate.settings | {"threshold": self.threshold}
            yield replace(estimate, settings=settings, radial_threshold=self.threshold)

    def given(
        self, angles: Array, rng: np.random.Generator, advance: Advance = no_progress
    ) -> Iterator[Estimate]:
        """The posterior given ``angles`` (k, d), after ever longer runs. With none, the prior."""
        k, dim = angles.shape
        columns = np.arange(dim)
        if dim > 2:
            # One arrangement of rows and columns serves every order in which they may come.
            columns = np.lexsort(np.sort(angles, axis=0).round(12))
            angles = angles[:, columns]
            angles = angles[np.lexsort(angles.round(12).T)]
        default = gibbs if dim == 2 else simplex_gibbs
        sampler = default if self.sampler == "gibbs" else metropolis
        schedule = sampler.SCHEDULE.override(**vars(self))
        order = prior.order_for(angles, self.order, self.concentration)
        whole = sampler is not simplex_gibbs or prior.is_whole(order, k, dim)
        self._require_room(order, angles.shape, schedule, whole)
        if whole:
            c = self.concentration or prior.default_concentration(order, k, dim)
            prior.require_proper(c, order, dim)
            indices = all_indices(order, dim)
            shapes = np.full(len(indices), c)
        else:
            c = self.concentration or prior.PAPER_CONCENTRATION
            indices, shapes = prior.near_the_data(angles, order, c)
        prior_settings: dict[str, Any] = {"concentration": c}
        if dim > 2:
            prior_settings["basis"] = "whole" if whole else "near the data"
        for run in sampler.sample(angles, indices, shapes, schedule, rng, advance):
            settings = run.settings(self.sampler) | prior_settings
            yield self._estimate(indices[:, np.argsort(columns)], run.states, settings, {})

    def _require_room(
        self, order: int, shape: tuple[int, ...], schedule: Schedule, whole: bool
    ) -> None:
        k, dim = shape
        m = basis_size(order, dim)
        what = f"order={order} has {check.grouped(m)} basis functions in {dim} dimensions"
        if dim > 2 and order > prior.HIGHEST_ORDER:
            raise ValueError(
                f"{what}. To keep the tables of its conditional law within memory, the highest "
                f"order is {prior.HIGHEST_ORDER}. Lower order, or use order='auto'."
            )
        remedy = "Lower draws or order, or raise threshold."
        if not whole:
            m = min(m, k + prior.NET)
        elif self.sampler != "gibbs":
            remedy = "Lower order, or use the default sampler, which needs less."
        # With one covariate the default sampler keeps only a band of the densities.
        table = 0 if dim == 2 and self.sampler == "gibbs" else prior.TABLES * k
        each = table + 8 * dim + schedule.chains * schedule.draws
        check.fits_in_memory(m * each, f"{what}, and the fit", remedy)
