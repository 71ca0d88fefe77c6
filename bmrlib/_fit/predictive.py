"""The posterior predictive law, which mixes the draws: its quantiles, and samples from it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._errors import BelowThresholdWarning, warn
from bmrlib._fit.converter import ScaleConverter
from bmrlib._fit.grids import GIVEN, slices, warn_cut_quantiles
from bmrlib._fit.weighting import Weighting, effective_draws, resampled, reweighted

# With this many, Monte Carlo error is a twentieth of the uncertainty of one draw's quantile.
_DRAWS = 400
# Arrays of the size of the draws that solving for a quantile holds.
_COPIES = 4


def quantiles(converter: ScaleConverter, q: Array, x: Array) -> Array:
    """The y (n, k) at which the weighted mean of the draws' cdfs is q, given ``x`` (n, p)."""
    converter.check_rows("new", x)
    count, weighting = len(converter.fitted.laws), Weighting(converter, x)
    few = np.arange(min(count, _DRAWS)) * count // min(count, _DRAWS)
    result = np.empty((len(q), len(x)))
    for part in slices(len(x), count * len(q) * (x.shape[1] + _COPIES)):
        cases, weights = np.arange(len(x))[part], weighting.of(part)
        weights = np.ones((count, len(cases))) if weights is None else weights
        # Where the weights are uneven, every draw is needed.
        uneven = effective_draws(weights) < count / 2
        for draws, chosen in ((few, ~uneven), (np.arange(count), uneven)):
            if len(rows := cases[chosen]):
                kept = replace(converter[rows], fitted=converter.fitted.take(draws))
                shares = weights[draws][:, chosen]
                result[:, rows] = _solve(kept, q, x[rows], shares / shares.sum(axis=0))
    # Two close levels could swap within the solver's tolerance.
    result[np.argsort(q)] = np.sort(result, axis=0)
    warn_cut_quantiles(converter, "The quantile", converter.cut_off(-1, result[None]), q, x)
    return result.T


def _solve(converter: ScaleConverter, q: Array, x: Array, weights: Array) -> Array:
    laws, z = converter.fitted.laws, converter.rows_to_frechet(x)
    each = reweighted(converter.from_frechet(-1, laws.conditional_quantile(q[None], z)), weights)
    # The draws' own quantiles bracket the answer. The search is dense around their median, and
    # logarithmic in their tails, which may be long.
    low, first, middle, third, high = np.quantile(each, [0, 0.25, 0.5, 0.75, 1], axis=0)
    spread = np.where(third > first, third - first, high - low)
    levels, cases = np.nonzero(spread > 0)
    middle_, spread = middle[levels, cases], spread[levels, cases]

    def gap(t: Array, i: NDArray[np.intp]) -> Array:
        y = converter[cases[i]].to_frechet(-1, middle_[i] + spread[i] * np.sinh(t))
        below = laws.conditional_cdf(y, z[:, cases[i]])
        return np.sum(below * weights[:, cases[i]], axis=0) - q[levels[i]]

    if len(cases):
        ends = np.arcsinh((np.array([low, high])[:, levels, cases] - middle_) / spread)
        root = find_root(gap, ends, args=(np.arange(len(cases)),), tolerances={"xatol": 1e-4})
        # Where a margin is flat its law has a point mass, and the answer is an end of the bracket.
        at_end = np.where(root.f_bracket[0] >= 0, low[levels, cases], high[levels, cases])
        middle[levels, cases] = np.where(root.success, middle_ + spread * np.sinh(root.x), at_end)
    return middle


def simulate(
    converter: ScaleConverter, n: int, x: Array | None, given: str, rng: np.random.Generator
) -> Array:
    """``n`` rows on the data's scale, or ``n`` for each case of ``x``, each from a random draw."""
    fitted, d = converter.fitted, len(converter.fitted.margins)
    total = n * (1 if x is None else len(x))
    check.fits_in_memory(_COPIES * total * d, f"Simulating {total:,} rows", "Do it in parts.")
    if check.choice("given", given, GIVEN) == "above" and x is None:
        raise ValueError("given='above' needs x, the values that the covariates exceed.")
    count = min(n, len(fitted.laws))
    each, shuffled = -(-n // count), rng.permutation(len(fitted.laws))
    kept = rng.permutation(count * each)[:n]
    if x is None:
        if fitted.record.threshold is not None:
            warn(
                "Most simulated rows are below the threshold, where their margins are right but "
                "their dependence is extrapolated. Give x, or keep only the rows above it.",
                BelowThresholdWarning,
            )
        chosen = replace(converter, fitted=fitted.take(shuffled[:count]))
        z = chosen.fitted.laws.sample(each, rng)
        columns = [chosen.from_frechet(j, z[..., j]).ravel()[kept] for j in range(d)]
    else:
        above, responses = given == "above", []
        converter.check_rows("x", x, above=above)
        weighting = Weighting(converter, x, above=above)
        for i, case in enumerate(x):
            draws = shuffled[:count]
            if (weights := weighting.of(slice(i, i + 1))) is not None:
                draws = shuffled[resampled(weights[shuffled, 0], count, rng.random())]
            chosen = replace(converter, fitted=fitted.take(draws))
            laws, z = chosen.fitted.laws, chosen.rows_to_frechet(case[None], above=above)
            q = np.clip(rng.random((count, each)), 1e-12, 1 - 1e-12)
            solve = laws.quantile_above if above else laws.conditional_quantile
            responses.append(chosen.from_frechet(-1, solve(q, z)).ravel()[kept])
        columns = [*np.repeat(x, n, axis=0).T, np.concatenate(responses)]
    drawn = range(d) if x is None else [-1]
    for j in [j for j in drawn if converter.cut_off(j, columns[j][:, None])[0]][:1]:
        converter.warn_cut_off(j, "The simulated tail", "")
    return np.column_stack(columns)


def missing_values(
    converter: ScaleConverter, levels: list[float], rng: np.random.Generator
) -> Array:
    """Quantiles (len(levels), n, d) of each gap in the record given its row, and NaN elsewhere.

    The posterior has seen these rows, so its draws are weighted by them already.
    """
    laws, data = converter.fitted.laws, converter.fitted.record.data.to_numpy()
    result = np.full((len(levels), *data.shape), np.nan)
    gappy = np.flatnonzero(np.isnan(data).any(axis=1))
    converter[gappy].warn_below_threshold(data[gappy, :-1])
    for part in slices(len(gappy), _COPIES * len(laws) * data.shape[1]):
        rows = gappy[part]
        z = laws.complete(converter[rows].rows_to_frechet(data[rows]), rng)
        for j in np.flatnonzero(np.isnan(data[rows]).any(axis=0)).tolist():
            result[:, rows, j] = np.quantile(converter[rows].from_frechet(j, z[..., j]), levels, 0)
    return result
