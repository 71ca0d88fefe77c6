"""Return levels of one column, and return periods of two together."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, StrMethodFormatter
from numpy.typing import ArrayLike

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.errors import FarOutWarning, NoBandWarning, withheld
from bmrlib._fit.questions.answers import exceedance_chance
from bmrlib._fit.questions.periods import frechet_levels
from bmrlib._fit.questions.questions import At, BaseFit
from bmrlib.plots._axes import curve, dots, escaped, flat_axes, grid
from bmrlib.plots._view import FitView, Source, View, band_level, curves, inside, view_of

# Nearer than so many ranks to an end of the data, the band of a rank margin is cut off.
_END_RANKS = 4.5


def return_levels(
    fit: BaseFit,
    *,
    column: Hashable | None = None,
    periods: ArrayLike | None = None,
    unit: str | float = "blocks",
    level: float | None = 0.95,
    data: bool = True,
    label: str | None = None,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a column's return level against the period, with the data at their plotting positions.

    The i-th largest of n values is drawn at the period (n + 1) / i. A short record may lie off a
    curve that has learnt from a long one beside it.

    Parameters
    ----------
    fit : Fit or ParametricFit
    column : column name, optional
        By default the response.
    periods : array_like, optional
        Increasing periods. By default up to five times the record's length, or as far as
        empirical margins can give a band.
    unit : {"blocks", "years"} or float
        That of the periods, as in :meth:`Fit.return_levels <bmrlib.Fit.return_levels>`.
    label : str, optional
        The curve's entry in the legend, for several curves on the same axes.
    level, data, at
        As in :func:`regression_lines`.

    Examples
    --------
    >>> fit = bmr.fit_parametric(bmr.datasets.load("ocmulgee"), margins="gev")
    >>> ax = bmr.plots.return_levels(fit, column="hawk")
    >>> ax.get_xscale(), ax.get_ylabel(), round(ax.lines[1].get_xdata().max())
    ('log', 'hawk', 41)
    """
    view = FitView(fit, at, unit=unit, column=column)
    j = view.fit._column(column)
    values = np.sort(view.data[~np.isnan(view.data[:, j]), j])
    count, blocks = len(values) + 1, view.blocks_in(unit, j)
    if periods is None:
        below, above = (_END_RANKS, _END_RANKS) if _bounded(view, j) else (1, 0.2)
        periods = (1 + np.geomspace(below / (count - below), count / above - 1, 60)) / blocks
    periods = grid("periods", periods)
    with withheld(NoBandWarning):  # then none is drawn
        table = view.fit.return_levels(periods, column, band_level(level), unit=unit, at=at)
    levels, band = curves(table, 1, level)

    ax = flat_axes(ax)
    colour = curve(ax, periods, levels[0], band, label=label and escaped(label))
    if data:
        positions = count / blocks / np.arange(len(values), 0, -1)
        ax.plot(positions, values, color=colour if label else "0.3", **dots(len(values)))
    ax.set(xscale="log", xlabel=f"return period ({_name(unit)})", ylabel=escaped(view.names[j]))
    short = ax.get_xlim()[1] * blocks < 1500
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if short else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.tick_params(which="minor", labelbottom=False)
    if label:
        ax.legend(loc="upper left")
    view.title(ax, data=data)
    return ax


def return_period(
    source: Source,
    *,
    event: str = "both",
    periods: ArrayLike | None = None,
    unit: str | float = "blocks",
    data: bool = True,
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the contours of the joint return period of the covariate and the response.

    Parameters
    ----------
    source, data, at
        As in :func:`regression_lines`, with one covariate.
    event : {"both", "either"}
        On the contour marked 10, both values, or at least one, are exceeded in one block in 10.
        The maxima of one block need not be simultaneous.
    periods : float or array_like, optional
        The contours. By default those of 2, 5, 10, 25 and 100 that the margins reach. A fit to
        exceedances has them only above its threshold.
    unit : {"blocks", "years"} or float
        That of the periods, as in :meth:`Fit.return_levels <bmrlib.Fit.return_levels>`.

    Examples
    --------
    >>> fit = bmr.fit_parametric(bmr.datasets.load("ocmulgee"), margins="gev")
    >>> ax = bmr.plots.return_period(fit, event="either", periods=[10, 100])
    >>> [text.get_text() for text in ax.texts]
    ['10', '100']
    """
    view = view_of(source, at, unit=unit).needing(1)
    blocks = view.blocks_in(unit)
    if periods is None:
        longest = len(view.data) if _bounded(view, 0) else np.inf
        periods = [t for t in (2, 5, 10, 25, 100) if 1 < t * blocks < longest]
    periods = np.unique(check.vector("periods", check.finite("periods", periods)))
    # The grid outruns the contours.
    with withheld(FarOutWarning):
        x, y = _mesh(view, frechet_levels(periods, blocks), unit)
        found = view.periods(x, y, event, unit)

    ax = flat_axes(ax)
    if view.frechet:
        ax.set(xscale="log", yscale="log")
    if data and len(shown := view.points()):
        ax.plot(*shown.T, color="0.55", zorder=0.9, **dots(len(shown)))
    # Between the points of the grid, a period's logarithm is nearly linear.
    logs = np.log(np.minimum(found, 1e15))
    contours = ax.contour(x, y, logs, np.log(periods), colors="C0", linewidths=1.4)
    ax.use_sticky_edges = False
    ax.autoscale_view()
    names = {np.log(period): f"{period:g}" for period in periods}
    ax.clabel(contours, fmt=names, fontsize=10, inline_spacing=2)
    ax.plot([], color="C0", label=f"return period of {event} ({_name(unit)})")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, frameon=False)
    ax.set(xlabel=escaped(view.names[0]), ylabel=escaped(view.names[1]))
    view.title(ax, data=data, pad=24)
    return ax


def _name(unit: str | float) -> str:
    return unit if isinstance(unit, str) else "years"


def _bounded(view: View, column: int) -> bool:
    """Whether a column's margin says nothing beyond its data."""
    fitted = view.converter.fitted if isinstance(view, FitView) else None
    return fitted is not None and bool(np.isfinite(fitted.margins[column].limits).all())


def _mesh(view: View, z: Array, unit: str | float) -> list[Array]:
    """Values of each column, from a low one to one beyond every contour's level ``z``."""
    start, least = 0.0, -np.inf
    if isinstance(view, FitView):
        for column in (0, 1):
            view.converter.require_reach(column, "The contour", z)
        if view.threshold:
            start, least = view.fit._fitted.starts[0], view.start(0)
    lows = np.maximum(min(0.25, z[0] / 2), [start, 0])
    # The less sure a margin is, the further out a period lies.
    for top in max(z[-1], start) * 3.0 ** np.arange(1, 9):
        x, y = (view.from_frechet(j, np.geomspace(low, top, 32)) for j, low in enumerate(lows))
        x, y = np.unique(inside(x.clip(least))), np.unique(inside(y))
        corners = view.periods(x[[0, -1]], y[[0, -1]], "both", unit).ravel()[1:]
        if corners.min() * view.blocks_in(unit) > 2 / exceedance_chance(z[-1]):
            break
    return [x, y]
