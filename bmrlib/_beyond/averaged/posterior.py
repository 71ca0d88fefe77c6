"""The averaged model of one sample: its density, and the laws and margins that a point stands for.

A first fit of each margin alone fixes a few constants, which the book's page "The averaged model"
lists. They are found here.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from bmrlib._beyond.averaged.copulas import MEMBERS
from bmrlib._beyond.averaged.index import IndexLaws, loosened, partial_inverse
from bmrlib._beyond.averaged.likelihood import Likelihood
from bmrlib._beyond.averaged.mixture import scores_of
from bmrlib._beyond.averaged.prior import AveragedPrior
from bmrlib._beyond.margins.gev import GevMargin
from bmrlib._beyond.margins.smooth import SmoothMargin, Table, design_of
from bmrlib._core.arguments import Array
from bmrlib._core.estimator import Plan
from bmrlib._core.margin import Columns

# The scales of the coefficients' priors sum to this.
COEFFICIENT_SCALE = 0.3
# How far a shape strays from the common one, if its column is much like another and if like none.
LIKE_SHAPES, UNLIKE_SHAPES = 0.02, 0.25
_EM_STEPS = 25


def samples_margins(plan: Plan) -> bool:
    """Whether the margins are drawn with the laws. Otherwise they are held at their estimates."""
    return type(plan.margins[0]) in (SmoothMargin, GevMargin) and plan.margin_uncertainty


class AveragedPosterior:
    """A ``prior`` and a ``likelihood`` for a sample, and a point to ``start`` from."""

    def __init__(self, plan: Plan, *, pooled: bool = True) -> None:
        kind, joint = type(plan.margins[0]), samples_margins(plan)
        again = joint and kind is GevMargin  # as smooth margins with no blend
        self._margins: Any = SmoothMargin.estimate(plan.columns) if again else plan.margins
        table, scores = _sorted(plan.columns, self._margins)
        estimates = self.units = self.origins = np.empty((len(self._margins), 0))
        if joint:
            smooth = cast(tuple[SmoothMargin, ...], self._margins)
            estimates = np.vstack([margin.parameters for margin in smooth])
            self.units, self.origins = _units(estimates, table.split)
            estimates = (estimates - self.origins) / self.units
        values = (table.values - self.origins[:, 0]) / self.units[:, 0] if joint else scores

        starts = np.flatnonzero(np.r_[True, np.diff(np.isnan(scores), axis=0).any(axis=1), True])
        seen, correlation = _correlation(scores[:, :-1], starts)
        counts = np.isfinite(scores).sum(axis=0)
        # A covariate's margin is raised to a power that makes up for the shrinking of the
        # correlation. Each free parameter of the margin takes a whole row, as a degree of freedom.
        powers = np.diag(np.linalg.solve(loosened(correlation), seen))
        powers = powers + (1 - powers) * (table.design.shape[1] + (not pooled)) / counts[:-1]
        self.likelihood = Likelihood(
            table._replace(values=values), starts, correlation, powers, _most_rho(scores[:, -1])
        )

        # If each covariate were the response plus noise, its best coefficient would go with this.
        explained, chance = _squared_correlations(scores)
        signal = ((explained + chance) / (1 - explained + chance))[-1, :-1]
        shape_scale = LIKE_SHAPES + UNLIKE_SHAPES * (1 - explained.max(axis=1)) ** 4
        self.prior = AveragedPrior(
            counts[-1],
            estimates,
            table.split,
            COEFFICIENT_SCALE * signal / signal.sum(),
            shape_scale if pooled and joint else None,
            blended=kind is SmoothMargin,
        )
        even = np.full(len(MEMBERS), 1 / len(MEMBERS))
        self.start = self.prior.point(even, _ridge(scores, correlation), estimates)

    def density(self, points: Array) -> tuple[Array, Array]:
        """The log posterior, up to a constant, and its gradient at each row of ``points``."""
        # A trajectory that overflows gets NaN, and the sampler counts it as divergent.
        with np.errstate(all="ignore"):
            theta = self.prior.parameters(points)
            log_likelihood, slopes = self.likelihood(theta)
            log_prior, gradient = self.prior.log_density(points, theta, slopes)
            return log_likelihood + log_prior, gradient

    def laws(self, points: Array) -> IndexLaws:
        """The law that each row of ``points`` stands for."""
        theta, fixed = self.prior.parameters(points), self.likelihood.covariates
        # With many covariates this is the largest array of a fit, so it is changed in place.
        covariance = theta.stretch[:, None, None] * np.outer(fixed.component, fixed.component)
        covariance += fixed.correlation
        beta, sd = theta.coefficients, np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        size = np.sqrt(beta[:, None] @ covariance @ beta[..., None])[:, 0]
        covariance /= sd[:, None]
        covariance /= sd[..., None]
        shares = np.pad(theta.shares, ((0, 0), (0, 1)))  # none for the member of old fits
        rho = fixed.most_rho * np.tanh(np.sqrt(np.vecdot(beta @ fixed.correlation, beta)))
        return IndexLaws(covariance, beta * sd / size, shares, rho, np.ones(len(rho)), theta.tilt)

    def margins(self, points: Array) -> tuple[SmoothMargin, ...]:
        """The margins that the rows of ``points`` stand for, if they are sampled."""
        theta = self.prior.parameters(points)
        if not theta.margins.size:
            return ()
        parameters = self.origins + self.units * theta.margins
        return tuple(
            replace(margin, parameters=parameters[:, j].copy(), blend=theta.blends[:, j].copy())
            for j, margin in enumerate(self._margins)
        )


def _sorted(columns: Columns, margins: tuple[Any, ...]) -> tuple[Table, Array]:
    """The rows, in an order that the given one cannot change, and their scores (n, d).

    A censored covariate is scored at its median, and a censored response at its limit.
    """
    values = columns.values.clip(*np.transpose(columns.censoring_limits))
    design, split = design_of(columns.terms)
    order = np.lexsort([*design.T, *columns.values.T, *np.isnan(values).T])
    z = np.hstack([columns.frechet(margins)[:, :-1], columns.frechet_at_limits(margins)[:, -1:]])
    table = Table(values[order].copy(), columns.censored[order], design[order], split)
    return table, scores_of(z)[order]


def _units(estimates: Array, split: int) -> tuple[Array, Array]:
    """Units and origins for each margin's parameters, in which its estimate has μ = 0 and σ = 1."""
    place = np.arange(estimates.shape[1])
    units = np.where(place < split, np.exp(estimates[:, split, None]), 1.0)
    return units, np.where((place == 0) | (place == split), estimates, 0.0)


def _most_rho(response: Array) -> float:
    """Nothing predicts a rounded response to better than its rounding, however the ties fall."""
    steps = np.diff(np.sort(response[np.isfinite(response)]))
    rounding = np.median(steps[steps > 0]) ** 2 / 12 * np.mean(steps == 0)
    return float(np.sqrt(1 - np.clip(rounding, 1e-5, 0.1)))


def _squared_correlations(scores: Array) -> tuple[Array, Array]:
    """Those of distinct columns over the rows that they share, and what chance alone would give."""
    has, x = 1.0 * ~np.isnan(scores), np.nan_to_num(scores)
    count = np.maximum(has.T @ has, 1)
    mean = x.T @ has / count
    variance = (x**2).T @ has / count - mean**2
    squares = (x.T @ x / count - mean * mean.T) ** 2 / np.maximum(variance * variance.T, 1e-12)
    return np.minimum(squares, 1) * (count >= 10) * (1 - np.eye(len(count))), 1 / count


def _correlation(scores: Array, starts: NDArray[np.intp]) -> tuple[Array, Array]:
    """The correlation matrix of ``scores`` (n, p), by EM if they have gaps, and a shrunk one."""
    has, (n, p) = ~np.isnan(scores), scores.shape
    groups = list(pairwise(starts))
    filled, mean, covariance = np.nan_to_num(scores), np.zeros(p), np.eye(p)
    for _ in range(1 if has.all() else _EM_STEPS):
        regressions = partial_inverse(covariance, has[starts[:-1]]) @ covariance
        for (first, last), regression in zip(groups, regressions, strict=True):
            filled[first:last] = mean + (filled[first:last] - mean) @ regression
        unknown = np.tensordot(np.diff(starts) / n, covariance - covariance @ regressions, 1)
        mean = filled.mean(axis=0)
        seen = (filled - mean).T @ (filled - mean) / n + unknown
        scale = np.outer(*[np.sqrt(np.diag(seen))] * 2)
        # As if there were p + 1 more rows, of noise as large as what the first component leaves.
        rest = (p - np.linalg.eigvalsh(seen / scale)[-1]) / max(p - 1, 1)
        ridge = (p + 1) / n * rest + 1e-4
        correlation = (seen / scale + ridge * np.eye(p)) / (1 + ridge)
        covariance = correlation * scale
    return seen / scale, correlation


def _ridge(scores: Array, correlation: Array) -> Array:
    """Coefficients to start from, by ridge regression."""
    rows = np.nan_to_num(scores[np.isfinite(scores[:, -1])].clip(-4, 4))
    x, y = rows[:, :-1], rows[:, -1]
    beta = np.linalg.solve(x.T @ x + len(correlation) * np.eye(len(correlation)), x.T @ y) + 1e-6
    size = np.sqrt(beta @ correlation @ beta)
    return beta / size * np.arctanh(np.minimum(size, 0.95))
