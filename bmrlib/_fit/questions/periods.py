"""Return levels and periods, in one set of conditions or over the unlike blocks of a year.

A level with the period T years is exceeded once in T years on average. So the chances of exceeding
it, summed over the blocks of a year, come to 1/T. Each row of a converter's conditions stands for
an equal share of those blocks.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root

from bmrlib._core.arguments import Array
from bmrlib._core.errors import FarOutWarning, warn, withheld
from bmrlib._fit.questions.answers import GridDraws, Part, exceedance_chance, slices
from bmrlib._fit.questions.converter import ScaleConverter


def level_grid(converter: ScaleConverter, column: int, periods: Array, blocks: float) -> GridDraws:
    """A column's return levels under each map of its margin, for periods of so many ``blocks``."""
    z = frechet_levels(periods, blocks)
    converter.require_reach(column, "The return level", z)
    count, parts, cut = len(converter.fitted.margins[column]), [], []
    for part in slices(len(z), count * len(converter.conditions)):
        levels = levels_of(converter, column, np.tile(z[part], (count, 1)))[..., None]
        cut.append(converter.cut_off(column, levels).all(axis=-1))
        parts.append((part, slice(None), levels))
    if len(short := periods[np.concatenate(cut)]):
        converter.warn_cut_off(column, "The band", f" at the period {short[0]:g}")
    return GridDraws((count, len(z), 1), iter(parts))


def frechet_levels(periods: Array, blocks: float) -> Array:
    """The unit Fréchet levels that have these periods, in a unit of so many ``blocks``."""
    if periods.min() * blocks <= 1:
        years = f" ({1 / blocks:.3g} years)" * (blocks != 1)
        raise ValueError(f"periods must be above 1 block{years}, but got {periods.min():g}.")
    return -1 / np.log1p(-1 / (periods * blocks))


def levels_of(converter: ScaleConverter, column: int, z: Array) -> Array:
    """A column's levels (S, k) whose mean chance over the conditions is that of ``z`` (S, k)."""
    (count, k), rows = z.shape, len(converter.conditions)
    # These have that chance in each single condition, so they bracket the answer.
    levels = converter.from_frechet(column, np.repeat(z[..., None], rows, axis=-1))
    if rows == 1:
        return levels[..., 0]
    tiled = converter[np.tile(np.arange(rows), k)]
    tiled = replace(tiled, fitted=tiled.fitted.take(np.arange(count)))
    low, width, shares = levels.min(axis=-1), np.ptp(levels, axis=-1), np.zeros((count, k))

    def gap(at: Array, cells: NDArray[np.intp]) -> Array:
        shares.flat[cells] = at
        trial = np.repeat(low + width * shares, rows, axis=1)
        chances = exceedance_chance(tiled.to_frechet(column, trial, above=True))
        ratio = chances.reshape(levels.shape).mean(axis=-1) / exceedance_chance(z)
        return np.log(ratio + 1e-9).flat[cells]

    cells = np.arange(shares.size).reshape(shares.shape)
    root = find_root(gap, (0 * shares, 0 * shares + 1), args=(cells,), tolerances={"xatol": 1e-5})
    # At a point mass, such as that of dry weeks, the answer is an end of the bracket.
    return low + width * np.where(root.success, root.x, root.f_bracket[0] > 0)


def mean_grid(
    converter: ScaleConverter, chances: Callable[[ScaleConverter], GridDraws]
) -> GridDraws:
    """The mean of a grid of ``chances`` over the converter's conditions."""
    rows = len(converter.conditions)
    with withheld() as caught:
        grids = [chances(converter[[row]]) for row in range(rows)]
    far = [warning for warning in caught if isinstance(warning, FarOutWarning)]
    # A level that is far out only in the quiet seasons gets its chance from the others.
    told = caught if len(far) >= rows else [warning for warning in caught if warning not in far]
    for kind in dict.fromkeys(map(type, told)):
        warn(next(str(warning) for warning in told if type(warning) is kind), kind)

    def parts() -> Iterator[Part]:
        for values, cases, total in grids[0].parts:
            total = total + sum(next(grid.parts)[2] for grid in grids[1:])
            yield values, cases, total / rows

    return GridDraws(grids[0].shape, parts())
