"""Each draw's answer on a grid of k values by n cases, worked through in parts of bounded size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._fit.converter import ScaleConverter
from bmrlib._fit.weighting import Weighting, reweighted

GIVEN = ("equal", "above")
# Values in one part. An evaluation holds several arrays of this size.
_PART = 2**21

Part = tuple[slice, slice, Array]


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


def quantiles(converter: ScaleConverter, q: Array, x: Array, given: str) -> GridDraws:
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
        warn_cut_quantiles(converter, "The quantile or its band", cut, q, x)

    return GridDraws(shape, parts())


def warn_cut_quantiles(
    converter: ScaleConverter, what: str, cut: NDArray[np.bool_], q: Array, x: Array
) -> None:
    """Warn of the first place, if any, that ``cut`` (k, n) marks."""
    for i, j in np.argwhere(cut)[:1]:
        case = ", ".join(f"{value:g}" for value in x[j])
        others = f", and at {cut.sum() - 1:,} more" if cut.sum() > 1 else ""
        converter.warn_cut_off(-1, what, f" at q = {q[i]:g}, x = {case}{others}")


def probabilities(converter: ScaleConverter, y: Array, x: Array, event: str) -> GridDraws:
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
            k, n = levels.shape[1], z.shape[1]
            pairs = np.repeat(levels, n, axis=1), np.tile(z, (1, k, 1))
            if event == "equal":
                chance = 1 - laws.conditional_cdf(*pairs)
            elif event == "either":
                chance = -np.expm1(-laws.exponent(_joined(*pairs)))
            else:
                chance = laws.survival(_joined(*pairs))
            chance = chance.reshape(-1, k, n)
            if event == "above":
                given = laws.survival(_joined(0 * z[..., 0], z))[:, None] + 1e-300
                chance = np.minimum(chance / given, 1)
            yield values, cases, reweighted(chance, weights)

    return GridDraws(shape, parts())


def marginal_probabilities(converter: ScaleConverter, y: Array) -> GridDraws:
    """Pr(Y > y) for each ``y``, as a grid with n = 1."""
    converter.check("y", -1, y, strict=True)
    count = len(converter.fitted.laws)

    def parts() -> Iterator[Part]:
        for values in slices(len(y), count):
            z = converter.to_frechet(-1, y[values], above=True)
            yield values, slice(None), -np.expm1(-1 / z.clip(1e-300))[..., None]

    return GridDraws((count, len(y), 1), parts())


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
