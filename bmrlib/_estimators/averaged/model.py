"""The averaged model: its prior, the data in the form that it needs, and what a draw means."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bmrlib._arguments import Array
from bmrlib._estimators.averaged.density import (
    COMMON,
    MODES,
    SHAPE,
    SHARES,
    Data,
    Posterior,
    Prior,
    log_posterior,
)
from bmrlib._estimators.base import Sample
from bmrlib._laws.index import IndexLaws, loosened, partial_inverse
from bmrlib._laws.mixture import ORDER, WORK, scores_of
from bmrlib._margins.gev import GevMargin
from bmrlib._margins.smooth import SHAPE_MEAN, SHAPE_SD, SmoothMargin, censoring, design_of

# The mean and standard deviation of the normal priors, in the order of a point.
NORMAL = {
    "common shape": (SHAPE_MEAN, SHAPE_SD),
    "log stretch of the covariates' first principal component": (0.0, 1.0),
}
LOGIT_BLEND = (-0.7, 1.8)
# The log masses of the members, in the order of FAMILIES, are normal with these means and this sd.
LOG_MASSES, MASS_SD = (0.5, 0.0, -0.3, 0.5, 1.2), 2.5
# Masses are sampled on a log scale up to GRAIN / n, and beyond that, where data fix them, linearly.
GRAIN = 800
# Standard deviations of a margin's own parameters, in units of its estimated scale: the location
# and its slopes, the log scale, the slopes of that, and the shape. All but one say next to nothing.
LOCATION_SD, LOG_SCALE_SD, SCALE_SLOPE_SD, OWN_SHAPE_SD = 10.0, 3.0, 0.5, 1.0
# Wave k in the log Bernstein weights has the standard deviation WAVE_SD / k.
WAVES, WAVE_SD, ATOM_SD = 4, 3.0, 2.0
# See ``Prior``. The covariates share SMALL in proportion to their signal.
SMALL, LEVEL, LEVEL_SD, SPREAD = 0.3, 1.5, 0.6, 0.75
# How far a shape strays from the common one, if its column is much like another and if like none.
TIE, LOOSE_TIE = 0.02, 0.25
_EM_STEPS = 25


def samples_margins(sample: Sample) -> bool:
    """Whether the margins are drawn with the laws. Otherwise they are held at their estimates."""
    return type(sample.margins[0]) in (SmoothMargin, GevMargin) and sample.margin_uncertainty


class Model:
    """The ``target`` for a sample, a ``start`` near its mode, and the meaning of its points."""

    def __init__(self, sample: Sample, *, pooled: bool = True) -> None:
        columns, kind = sample.columns, type(sample.margins[0])
        parametric = kind in (SmoothMargin, GevMargin)
        self.joint = samples_margins(sample)
        design, split = design_of(columns.terms)
        pairs = zip(columns.values.T, columns.lumps, strict=True)
        censored = np.array([censoring(column, lumps) * parametric for column, lumps in pairs])
        clipped = (
            columns.values.clip(*np.transpose(columns.lumps)) if parametric else columns.values
        )
        # Rows of one kind come together, in an order that the given one cannot change.
        kinds = np.column_stack([~np.isnan(columns.values), censored[-1]])
        order = np.lexsort([*design.T, *columns.values.T, *kinds.T])
        values, kinds = clipped[order], kinds[order]
        self._margins: tuple[Any, ...] = sample.margins
        if self.joint and kind is not SmoothMargin:
            self._margins = SmoothMargin.estimate(columns)
        scores = scores_of(replace(columns, values=clipped).frechet(self._margins))[order]
        d, has = values.shape[1], kinds[:, :-2] > 0

        starts = np.flatnonzero(np.r_[True, (kinds[1:] != kinds[:-1]).any(axis=1), True])
        seen, correlation = _correlation(scores[:, :-1], starts)
        votes = np.diag(np.linalg.solve(loosened(correlation), seen))
        # Each free parameter of a margin takes one whole row, as a degree of freedom does.
        votes = votes + (1 - votes) * (design.shape[1] + (not pooled)) / has.sum(axis=0)
        own = np.empty((d, 0))
        if self.joint:
            smooth = cast(tuple[SmoothMargin, ...], self._margins)
            self._units, self._origins = _units(smooth)
            own = (np.vstack([m.parameters for m in smooth]) - self._origins) / self._units
            values = (values - self._origins[:, 0]) / self._units[:, 0]
        data = Data(
            np.ascontiguousarray((values if self.joint else scores).T),
            np.ascontiguousarray(censored[:, order]),
            design[order],
            split,
            starts,
            partial_inverse(correlation, has[starts[:-1]]),
            partial_inverse(loosened(correlation), has[starts[:-1]]),
            correlation,
            _first_component(correlation),
            np.append(votes, 1.0),
        )
        prior = _prior(data, own, scores, blended=kind is SmoothMargin, pooled=pooled)
        self.target = Posterior(data, prior, np.zeros(1, WORK))
        self.start = prior.mean.copy()
        self.start[SHARES:MODES] = np.log(np.expm1(0.2 / prior.grain))
        slopes = _first_slopes(np.nan_to_num(scores.clip(-4, 4)), correlation)
        self.start[self.slopes] = np.arcsinh(
            prior.wide / prior.small * np.sinh(slopes / prior.wide)
        )
        if self.joint:
            self.start[SHAPE] = np.median(own[:, -1])
            self.start[-own.size :] = own.ravel()

    def density(self, points: Array) -> tuple[Array, Array]:
        """The log posterior and its gradient at each row of ``points``."""
        return log_posterior(self.target, points)

    @property
    def slopes(self) -> slice:
        """Where the coordinates of the slopes are in a point. The margins' own follow."""
        first = MODES + self.target.prior.modes.shape[1]
        return slice(first, first + len(self.target.data.factor))

    def laws(self, points: Array) -> IndexLaws:
        """The law that each row of ``points`` stands for."""
        data, prior, _ = self.target
        z = prior.wide * np.arcsinh(prior.small / prior.wide * np.sinh(points[:, self.slopes]))
        # With many covariates this is the largest array of a fit, so it is changed in place.
        covariance = np.expm1(points[:, COMMON, None, None]) * np.outer(data.factor, data.factor)
        covariance += data.correlation
        stretch = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        size = np.sqrt(z[:, None] @ covariance @ z[..., None])[:, 0]
        covariance /= stretch[:, None]
        covariance /= stretch[..., None]
        masses = np.logaddexp(0, points[:, SHARES:MODES])
        return IndexLaws(
            covariance,
            z * stretch / size,
            np.pad(masses / masses.sum(axis=1, keepdims=True), ((0, 0), (0, 1))),
            prior.most_rho * np.tanh(np.sqrt(np.sum(z @ data.correlation * z, axis=1))),
            np.ones(len(points)),
            points[:, MODES : self.slopes.start] @ prior.modes.T,
        )

    def margins(self, points: Array) -> tuple[SmoothMargin, ...] | None:
        """The margins that the rows of ``points`` stand for, if they are sampled."""
        if not self.joint:
            return None
        own = points[:, -self._units.size :].reshape(len(points), *self._units.shape)
        own = self._origins + self._units * own
        blends = self.target.prior.most_blend * expit(
            points[:, self.slopes.stop : -self._units.size]
        )
        return tuple(
            replace(
                margin, parameters=own[:, j].copy(), blend=blends[:, j % blends.shape[1]].copy()
            )
            for j, margin in enumerate(self._margins)
        )


def _units(margins: tuple[SmoothMargin, ...]) -> tuple[Array, Array]:
    """How to write each margin's parameters so that its estimate has μ = 0 and σ = 1."""
    estimates, split = np.vstack([margin.parameters for margin in margins]), margins[0].split
    place = np.arange(estimates.shape[1])
    units = np.where(place < split, np.exp(estimates[:, split, None]), 1.0)
    return units, np.where((place == 0) | (place == split), estimates, 0.0)


def _prior(data: Data, own: Array, scores: Array, *, blended: bool, pooled: bool) -> Prior:
    (d, n), split = data.values.shape, data.split
    position, waves = np.linspace(0, np.pi, ORDER + 1), np.arange(1, WAVES + 1)
    atoms = ATOM_SD * np.eye(ORDER + 1)[:, [0, -1]]
    modes = np.hstack([WAVE_SD / waves * np.cos(np.outer(position, waves)), atoms])
    place = np.arange(own.shape[1])
    own_sd = np.select(
        [place < split, place == split, place < own.shape[1] - 1],
        [LOCATION_SD, LOG_SCALE_SD, SCALE_SLOPE_SD],
        OWN_SHAPE_SD if pooled else SHAPE_SD,
    )
    own_mean = np.where(place < split, own, (place == own.shape[1] - 1) * (not pooled) * SHAPE_MEAN)
    blends = 0 if not own.size else 1 if pooled else d
    free = (0, np.inf)
    pairs = [
        *NORMAL.values(),
        *[free] * len(LOG_MASSES),
        *[(0, 1)] * modes.shape[1],
        *[free] * (d - 1),
        *[LOGIT_BLEND] * blends,
    ]
    mean, sd = np.array(pairs).T
    # Nothing predicts a rounded response to better than its rounding, however the ties fall.
    steps = np.diff(np.sort(scores[:, -1])[: np.isfinite(scores[:, -1]).sum()])
    rounding = np.median(steps[steps > 0]) ** 2 / 12 * np.mean(steps == 0)
    # If each covariate were the response plus noise, its best slope would go with this ratio.
    explained, blur = _squared_correlations(scores)
    signal = ((explained + blur) / (1 - explained + blur))[-1, :-1]
    small = SMALL * signal / signal.sum()
    return Prior(
        np.append(mean, own_mean),
        np.append(sd, np.tile(own_sd, d)),
        np.ascontiguousarray(modes),
        log_masses=np.array(LOG_MASSES),
        mass_sd=MASS_SD,
        grain=float(np.clip(GRAIN / n, 0.02, 10)),
        blends=blends,
        most_blend=float(blended),
        most_rho=float(np.sqrt(1 - np.clip(rounding, 1e-5, 0.1))),
        small=small,
        level_sd=float(np.sqrt(LEVEL_SD**2 + SPREAD**2 / (d - 1))),
        wide=np.maximum(small, max(3 / np.sqrt(n), 0.05)),
        level=LEVEL,
        spread=SPREAD,
        tie=TIE + LOOSE_TIE * (1 - explained.max(axis=1)) ** 4,
    )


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


def _first_component(correlation: Array) -> Array:
    variances, components = np.linalg.eigh(correlation)
    return components[:, -1] * np.sqrt(variances[-1])


def _first_slopes(scores: Array, correlation: Array) -> Array:
    """Slopes to start from, by ridge regression."""
    x, y = scores[:, :-1], scores[:, -1]
    slopes = np.linalg.solve(x.T @ x + len(correlation) * np.eye(len(correlation)), x.T @ y) + 1e-6
    size = np.sqrt(slopes @ correlation @ slopes)
    return slopes / size * np.arctanh(np.minimum(size, 0.95))
