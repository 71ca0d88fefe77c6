"""Quantile residuals, and what they look like when the fitted law is true."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, softmax

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.laws import Laws
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.questions.answers import GridDraws, Part, slices
from bmrlib._fit.questions.conditions import of_record
from bmrlib._fit.questions.converter import ScaleConverter

_DRAWS = 200
# Probabilities nearer to 0 or 1 are rounding error. It keeps residuals within ±7.9.
_EDGE = 1e-15
# A refit weighs as many draws as make this many residuals, within these limits.
_WEIGHED, _FEWEST_AND_MOST = 20_000, (24, 400)
# The step in y over which the conditional cdf is differenced to give its density.
_NUDGE = 1.001

# The residuals (n,) of unit Fréchet rows (n, d) under the laws that they would themselves give.
Refit: TypeAlias = Callable[[Array], Array]


def residual_rows(fitted: FittedParts, all_rows: bool) -> NDArray[np.intp]:
    """The rows in use, or all rows, that have a response."""
    return np.flatnonzero((fitted.used[0] | all_rows) & fitted.record.data.iloc[:, -1].notna())


def residuals(fitted: FittedParts, rows: NDArray[np.intp]) -> GridDraws:
    """The residuals of some rows under at most 200 evenly spaced draws, as a grid with k = 1."""
    converter = ScaleConverter(fitted.as_sampled().thinned(_DRAWS), of_record(fitted.record))
    laws, data = converter.fitted.laws, fitted.record.data.to_numpy()

    def parts() -> Iterator[Part]:
        for part in slices(len(rows), len(laws) * data.shape[1]):
            z = converter[rows[part]].rows_to_frechet(data[rows[part]])
            yield slice(None), part, residuals_under(laws, z)[:, None]

    return GridDraws((len(laws), 1, len(rows)), parts())


def simulated_residuals(
    fitted: FittedParts, refit: Refit, replicates: int, rng: np.random.Generator
) -> Array:
    """Sorted residuals (replicates, k) of samples from the central law, treated as the data were.

    Each sample gets the data's gaps, has its margins estimated and its rows selected, and then
    goes to ``refit``.
    """
    columns, law, rows = fitted.record.columns, fitted.laws.central(), residual_rows(fitted, False)
    n, k = len(columns.values), len(rows)
    check.fits_in_memory(2 * replicates * k, f"{replicates:,} replicates", "Lower replicates.")
    margins = [margin.at(columns.terms) for margin in fitted.estimates]
    gaps = np.where(np.isnan(columns.values), np.nan, 0)
    result = np.empty((replicates, k))
    for row in result:
        z = law.sample(n, rng)[0]
        if not margins[0].known:
            values = np.column_stack([m.simulated(c) for m, c in zip(margins, z.T, strict=True)])
            if columns.bounds is not None:
                values = values.clip(*columns.bounds.T)
            sample = replace(columns, values=values + gaps)
            z = sample.frechet(fitted.estimates[0].estimate(sample))
        if fitted.radial_threshold is not None:
            rows = np.argsort(z.sum(axis=1))[n - k :]
        elif columns.covariate_threshold is not None:
            largest = np.nan_to_num(z + gaps)[:, :-1].max(axis=1) + gaps[:, -1]
            rows = np.argsort(-largest)[:k]
        row[:] = np.sort(refit((z + gaps)[rows]))
    return result


def reweighting(fitted: FittedParts) -> Refit:
    """A refit that runs no chain: each draw is weighted by how much better it suits the new rows.

    That is importance sampling of the new rows' posterior, with the data's as the proposal.
    """
    rows = fitted.frechet[residual_rows(fitted, False)]
    laws = fitted.thinned(int(np.clip(_WEIGHED // len(rows), *_FEWEST_AND_MOST))).laws

    def scored(z: Array) -> tuple[Array, Array]:
        at = residuals_under(laws, z[None])
        if fitted.radial_threshold is not None:  # only the angles were fitted
            density = laws.angular_density(z / z.sum(axis=1, keepdims=True))
            return at, np.log(np.maximum(density, 1e-300)).sum(axis=1)
        nudged = np.column_stack([z[:, :-1], z[:, -1] * _NUDGE])
        slope = np.maximum(residuals_under(laws, nudged[None]) - at, 1e-9)
        return at, (np.log(slope) - at**2 / 2).sum(axis=1)

    observed = scored(rows)[1]

    def refit(z: Array) -> Array:
        at, log_likelihood = scored(z)
        return softmax(log_likelihood - observed) @ at

    return refit


def residuals_under(laws: Laws, z: Array) -> Array:
    """The residuals (S, n) of unit Fréchet rows ``z`` (1 or S, n, d)."""
    return ndtri(np.clip(laws.conditional_cdf(z[..., -1], z[..., :-1]), _EDGE, 1 - _EDGE))
