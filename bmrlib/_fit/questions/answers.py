"""From a fit's draws to its answers.

A question is put to each draw on a grid of k values by n cases, in parts of bounded size, and the
draws are summed up in a table. Forecasts and simulations come from the posterior predictive law,
which mixes the draws.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.errors import BelowThresholdWarning, warn
from bmrlib._core.laws import NEVER_EXCEEDED, Laws, evenly_spaced
from bmrlib._fit.questions.converter import ScaleConverter
from bmrlib._fit.questions.weighting import Weighting, effective_draws, resampled, reweighted

GIVEN, EVENTS = ("equal", "above"), ("both", "either")
# Values in one part. An evaluation holds several arrays of this size.
_PART = 2**21

Part = tuple[slice, slice, Array]

# With this many, Monte Carlo error is a twentieth of the uncertainty of one draw's quantile.
_DRAWS = 400
# Arrays of the size of the draws that solving for a quantile holds.
_COPIES = 4


def slices(count: int, width: int) -> Iterator[slice]:
    """Consecutive parts of ``count`` items, each of which takes ``width`` values."""
    step = max(1, _PART // width)
    return (slice(start, start + step) for start in range(0, count, step))


@dataclass(frozen=True)
class GridDraws:
    """``parts`` gives, once, slices of the k and of the n with the draws (S, k, n) there."""

    shape: tuple[int, int, int]
    parts: Iterator[Part]

    def draws(self) -> Array:
        """All of them, as (S, k, n)."""
        result = np.empty(self.shape)
        for values, cases, draws in self.parts:
            result[:, values, cases] = draws
        return result

    def summary(self, summarise: Callable[[Array], dict[str, Array]]) -> dict[str, Array]:
        """Flat arrays (k n,) from a function that sums up draws (S, ...) over the S."""
        results: dict[str, Array] = {}
        for values, cases, draws in self.parts:
            for name, flat in summarise(draws).items():
                result = results.setdefault(name, np.empty(self.shape[1:]))
                result[values, cases] = flat.reshape(draws.shape[1:])
        return {name: result.ravel() for name, result in results.items()}


def quantile_grid(converter: ScaleConverter, q: Array, x: Array, given: str) -> GridDraws:
    """Quantiles of the response on the data's scale, given the covariates ``x`` (n, p)."""
    laws = converter.fitted.laws
    above = check.choice("given", given, GIVEN) == "above"
    solve = laws.quantile_above if above else laws.conditional_quantile
    shape = _shape(converter, q, x)
    converter.check_rows("x", x, above=above)

    def parts() -> Iterator[Part]:
        cut = np.zeros(shape[1:], bool)
        for values, cases, z, weights in _parts(converter, len(q), x, given, copies_x=above):
            y = reweighted(converter.from_frechet(-1, solve(q[None, values], z)), weights)
            cut[values, cases] = converter.cut_off(-1, y)
            yield values, cases, y
        _warn_cut_quantiles(converter, "The quantile or its band", cut, q, x)

    return GridDraws(shape, parts())


def _warn_cut_quantiles(
    converter: ScaleConverter, what: str, cut: NDArray[np.bool_], q: Array, x: Array
) -> None:
    """Warn of the first place, if any, that ``cut`` (k, n) marks."""
    if cut.any():
        i, j = np.argwhere(cut)[0]
        case = ", ".join(f"{value:g}" for value in x[j])
        others = f", and at {cut.sum() - 1:,} more" if cut.sum() > 1 else ""
        converter.warn_cut_off(-1, what, f" at q = {q[i]:g}, x = {case}{others}")


def probability_grid(converter: ScaleConverter, y: Array, x: Array, event: str) -> GridDraws:
    """For each ``y`` and ``x``, the probability of an event.

    The event is Y > y given X ``"equal"`` to or ``"above"`` x, or that ``"both"`` (all) or
    ``"either"`` (any) of the variables exceed their values.
    """
    laws, shape = converter.fitted.laws, _shape(converter, y, x)
    converter.check_rows("x", x, strict=event not in GIVEN, above=event == "above")
    converter.check("y", -1, y, strict=event not in GIVEN)

    def parts() -> Iterator[Part]:
        for values, cases, z, weights in _parts(converter, len(y), x, event, copies_x=True):
            levels = converter.to_frechet(-1, y[values], above=True)
            yield values, cases, reweighted(event_chance(laws, levels, z, event), weights)

    return GridDraws(shape, parts())


def event_chance(laws: Laws, y: Array, x: Array, event: str) -> Array:
    """The same (S, k, n) on the unit Fréchet scale, for ``y`` (·, k) and ``x`` (·, n, p)."""
    k, n = y.shape[1], x.shape[1]
    pairs = np.repeat(y, n, axis=1), np.tile(x, (1, k, 1))
    if event == "equal":
        chance = 1 - laws.conditional_cdf(*pairs)
    elif event == "either":
        chance = -np.expm1(-laws.exponent(_joined(*pairs)))
    else:
        chance = laws.survival(_joined(*pairs))
    # Rounding would leave a small chance of passing a bound.
    never = _joined(*pairs) >= NEVER_EXCEEDED
    never = never[..., -1:] if event in GIVEN else never
    impossible = never.all(axis=-1) if event == "either" else never.any(axis=-1)
    chance = np.where(impossible, 0, chance).reshape(-1, k, n)
    if event == "above":
        given = laws.survival(_joined(0 * x[..., 0], x))[:, None] + 1e-300
        return np.minimum(chance / given, 1)
    return chance


def marginal_grid(converter: ScaleConverter, y: Array) -> GridDraws:
    """Pr(Y > y) for each ``y``, as a grid with n = 1."""
    shape = _shape(converter, y, np.empty((1, 0)))
    converter.check("y", -1, y, strict=True)

    def parts() -> Iterator[Part]:
        for values in slices(len(y), shape[0]):
            z = converter.to_frechet(-1, y[values], above=True)
            yield values, slice(None), exceedance_chance(z)[..., None]

    return GridDraws(shape, parts())


def on_simplex(laws: Laws, question: str, w: Array) -> Array:
    """The ``"angular_density"`` or the ``"pickands"`` function (S, n) at points ``w`` (n, d)."""
    if question == "angular_density":
        return laws.angular_density(w)
    with np.errstate(divide="ignore"):
        return laws.exponent(1 / (w[None, :, ::-1] if w.shape[1] == 2 else w[None]))


def exceedance_chance(z: Array) -> Array:
    """That of each unit Fréchet level."""
    return np.where(z < NEVER_EXCEEDED, -np.expm1(-1 / z.clip(1e-300)), 0)


def _joined(y: Array, x: Array) -> Array:
    return np.stack(np.broadcast_arrays(*np.moveaxis(x, -1, 0), y), axis=-1)


def _shape(converter: ScaleConverter, values: Array, x: Array) -> tuple[int, int, int]:
    count, points = len(converter.fitted.laws), len(values) * len(x)
    # So large a grid is most often two long sequences that were meant to be paired.
    check.fits_in_memory(
        count * points,
        f"The answers at {len(values):,} × {len(x):,} points under each of {count:,} draws",
        "Use a coarser grid, or evaluate it in parts.",
    )
    return count, len(values), len(x)


def _parts(
    converter: ScaleConverter, k: int, x: Array, event: str, *, copies_x: bool
) -> Iterator[tuple[slice, slice, Array, Array | None]]:
    """Parts of the grid with covariates and weights. Some work ``copies_x`` for each value."""
    weighting = Weighting(converter, x, above=event == "above")
    count, p = len(converter.fitted.laws), x.shape[1]
    each = 2 * (p + 1) if copies_x else 1
    # With several covariates the values at one case share their work. With one, the cases do.
    together = k if p > 1 else 1
    for cases in slices(len(x), count * (together * each + p)):
        z = converter.rows_to_frechet(x[cases], above=event != "equal")
        weights = weighting.of(cases) if event in GIVEN else None
        for values in slices(k, count * z.shape[1] * each):
            yield values, cases, z, weights


def predictive_quantiles(converter: ScaleConverter, q: Array, x: Array) -> Array:
    """The y (n, k) at which the weighted mean of the draws' cdfs is q, given ``x`` (n, p)."""
    converter.check_rows("new", x)
    count, weighting = len(converter.fitted.laws), Weighting(converter, x)
    few = evenly_spaced(count, _DRAWS)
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
                result[:, rows] = _mixture_quantiles(kept, q, x[rows], shares / shares.sum(axis=0))
    # Two close levels could swap within the solver's tolerance.
    result[np.argsort(q)] = np.sort(result, axis=0)
    _warn_cut_quantiles(converter, "The quantile", converter.cut_off(-1, result[None]), q, x)
    return result.T


def _mixture_quantiles(converter: ScaleConverter, q: Array, x: Array, weights: Array) -> Array:
    laws, z = converter.fitted.laws, converter.rows_to_frechet(x)
    each = reweighted(converter.from_frechet(-1, laws.conditional_quantile(q[None], z)), weights)
    # The draws' own quantiles bracket the answer. The search is dense around their median, and
    # logarithmic in their tails, which may be long.
    low, first, middle, third, high = np.quantile(each, [0, 0.25, 0.5, 0.75, 1], axis=0)
    spread = np.where(third > first, third - first, high - low)
    levels, cases = np.nonzero(spread > 0)
    middle_, spread = middle[levels, cases], spread[levels, cases]

    def gap(t: Array, i: NDArray[np.intp]) -> Array:
        # The search stops short of the top, so that it sees a point mass there as it does below.
        first, last = low[levels[i], cases[i]], high[levels[i], cases[i]]
        y = (middle_[i] + spread[i] * np.sinh(t)).clip(first, np.nextafter(last, first))
        y = converter[cases[i]].to_frechet(-1, y, above=True)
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
        if fitted.record.covariate_threshold is not None:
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
    if cut := [j for j in drawn if converter.cut_off(j, columns[j][:, None])[0]]:
        converter.warn_cut_off(cut[0], "The simulated tail", "")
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


def tail_probabilities(level: float) -> list[float]:
    """The two ends of a central interval of probability ``level``."""
    level = check.scalar("level", check.probabilities("level", level))
    return [(1 - level) / 2, (1 + level) / 2]


def bands(draws: Array, level: float) -> dict[str, Array]:
    """The mean and central interval of ``draws`` (S, ...), each flattened."""
    flat = draws.reshape(len(draws), -1)
    lower, upper = np.quantile(flat, tail_probabilities(level), axis=0)
    return {"mean": flat.mean(axis=0), "lower": lower, "upper": upper}


def grid_table(
    name: str, values: Array, covariates: Sequence[Hashable], x: Array, results: Mapping[str, Array]
) -> pd.DataFrame:
    """A row for each of ``values`` and each row of ``x``, which varies fastest.

    The fixed columns keep their names, so a covariate with one of them gets " (covariate)" added.
    """
    columns: dict[Hashable, Array] = {name: np.repeat(values, len(x))}
    for label, column in zip(covariates, x.T, strict=True):
        while label in columns or label in results:
            label = f"{label} (covariate)"
        columns[label] = np.tile(column, len(values))
    return pd.DataFrame(columns).assign(**results)
