"""The dependence that a fit has learnt, and the data from which it learnt it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bmrlib._core.arguments import Array
from bmrlib._core.model import Model
from bmrlib._fit.questions.questions import BaseFit
from bmrlib._fit.result import as_fit
from bmrlib._paper.basis import all_indices
from bmrlib.plots._axes import curve, dots, escaped, flat_axes, grid, true_curves
from bmrlib.plots._view import FitView, Source, View, view_of

# A smaller point mass would print as 0.00.
SMALLEST_MASS = 0.005

# The triangle's corners belong to the first covariate, the second and the response.
_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
_MESH = 180


def angular_density(
    source: Source,
    *,
    level: float | None = 0.95,
    truth: Model | None = None,
    rug: bool = True,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the angular density h against w = x / (x + y).

    A point mass at 0 or 1 is not part of the density. It is drawn as a triangle on the axis,
    with its probability beside it, when that is at least 0.005.

    Parameters
    ----------
    source, level, truth
        As in :func:`regression_lines`, with one covariate, and on any scale.
    rug : bool
        Whether to mark the angles of the rows that a fit used.
    label : str, optional
        The curve's entry in the legend, for several curves on the same axes.

    Examples
    --------
    >>> ax = bmr.plots.angular_density(bmr.Logistic(alpha=0.2), label="strong")
    >>> ax = bmr.plots.angular_density(bmr.Logistic(alpha=0.4), label="weaker", ax=ax)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['strong', 'weaker']
    """
    # The ends are left out because a density may be unbounded there.
    w = np.linspace(0, 1, 401)[1:-1]
    view = view_of(source).needing(1)
    ax, colour = _draw_answer("angular_density", w, view, level, truth, label, ax)
    if rug and len(angles := view.angles()):
        ax.vlines(
            angles[:, 0],
            0,
            0.03,
            transform=ax.get_xaxis_transform(),
            color="0.2",
            linewidth=0.5,
            alpha=min(0.8, 0.05 + 80 / len(angles)),
        )
    for end, mass in enumerate(view.laws.point_masses().mean(axis=0)):
        if mass >= SMALLEST_MASS:
            _mark_mass(ax, end, mass, colour)
    ax.set(xlabel="w", ylabel="angular density h(w)", xlim=(0, 1))
    # Unlike fixed limits, this lets the top follow a curve that is added later.
    ax.lines[0].sticky_edges.y[:] = [0]
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    return ax


def pickands(
    source: Source,
    *,
    level: float | None = 0.95,
    truth: Model | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the Pickands function A inside the triangle that bounds it.

    The top of the triangle is independence, and its two lower sides are perfect dependence.

    Parameters
    ----------
    source, level, truth, label
        As in :func:`angular_density`.

    Examples
    --------
    >>> ax = bmr.plots.pickands(bmr.Logistic(alpha=0.5))
    >>> print(f"{ax.lines[0].get_ydata().min():.4f}")
    0.7071
    """
    view = view_of(source).needing(1)
    ax, _ = _draw_answer("pickands", np.linspace(0, 1, 201), view, level, truth, label, ax)
    ax.fill([0, 0.5, 1], [1, 0.5, 1], fill=False, edgecolor="0.6", linewidth=0.8, zorder=0.9)
    ax.set(xlabel="t", ylabel="Pickands function A(t)", xlim=(0, 1), ylim=(0.48, 1.02))
    return ax


def exceedances(fit: BaseFit, *, ax: Axes | None = None) -> Axes:
    """Draw the data on the unit Fréchet scale, and the threshold above which a fit used them.

    The fit must have one covariate. Both axes are logarithmic, which bends the threshold of
    ``method="angular"``, the line x + y = u. That of the other methods is on the covariate.

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.5).sample(400, rng=0)
    >>> fit = bmr.fit(z, method="angular", margins="frechet", progress=False, rng=0)
    >>> [line.get_label() for line in bmr.plots.exceedances(fit).lines]
    ['not used (380)', 'used (20)', 'threshold']
    """
    covariate, response = FitView(fit).needing(1).names
    whole = fit.frechet.notna().all(axis=1)
    z, used = fit.frechet[whole].to_numpy(), fit.exceedances[whole].to_numpy()
    ax = flat_axes(ax)
    for rows, name, colour in ((~used, "not used", "0.55"), (used, "used", "C0")):
        if rows.any():
            ax.plot(*z[rows].T, color=colour, label=f"{name} ({rows.sum():,})", **dots(rows.sum()))
    ax.set(xscale="log", yscale="log")
    if start := fit._fitted.starts[0]:
        ax.axvline(start, color="C1", label="threshold")
    elif not used.all():
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        reach = np.log(2 * fit.radius_threshold / z.min())
        odds = np.exp(np.linspace(-reach, reach, 200))
        y = fit.radius_threshold / (1 + odds)
        ax.plot(odds * y, y, color="C1", label="threshold")
    ax.set(
        xlabel=f"{escaped(covariate)} (unit Fréchet)", ylabel=f"{escaped(response)} (unit Fréchet)"
    )
    ax.legend(loc="upper left")
    return ax


def _draw_answer(
    question: str,
    points: Array,
    view: View,
    level: float | None,
    truth: Model | None,
    label: str | None,
    ax: Axes | None,
) -> tuple[Axes, Any]:
    """Draw the answer to a question about points of [0, 1]. Return the axes and its colour."""
    values, band = view.dependence(question, points, level)
    true = None
    if truth is not None:
        true = view_of(truth, argument="truth").needing(1).dependence(question, points, None)
    ax = flat_axes(ax)
    if label is None and true is not None:
        label = "estimate" if isinstance(view, FitView) else "model"
    colour = curve(ax, points, values[0], band, label=label)
    if true is not None:
        true_curves(ax, points, true.values)
    if label is not None:
        ax.legend()
    return ax, colour


def _mark_mass(ax: Axes, end: int, mass: float, colour: Any) -> None:
    earlier = sum(text.get_gid() == f"mass at {end}" for text in ax.texts)
    ax.plot(end, 0, "^", color=colour, markersize=8, clip_on=False, zorder=3)
    ax.annotate(
        f"mass {mass:.2f}",
        (end, 0),
        xytext=(-4 if end else 4, 11 + 12 * earlier),
        textcoords="offset points",
        horizontalalignment="right" if end else "left",
        color=colour,
        fontsize=10,
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
        gid=f"mass at {end}",
    )


def angular_triangle(
    source: Source,
    *,
    levels: ArrayLike | None = None,
    data: bool = True,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the level sets of the angular density h on the triangle of angles.

    At a corner the variable named there dwarfs the other two, and at the centre all three are
    equal. The grid lines mark shares of 0.2, 0.4, 0.6 and 0.8.

    Parameters
    ----------
    source : Model or Fit
        With two covariates.
    levels : array_like, optional
        Increasing values of h at which the colour changes. Below the first there is none. Give
        the same to several figures to compare them.
    data : bool
        Whether to mark the angles of the rows that a fit used.
    colorbar : bool
        Whether to add the colour scale. The filled contours are ``ax.collections[0]``.

    Examples
    --------
    >>> ax = bmr.plots.angular_triangle(bmr.Logistic(alpha=0.2, dim=3))
    >>> [text.get_text() for text in ax.texts]
    ['x1', 'x2', 'y']
    """
    view = view_of(source).needing(2)
    # The mesh stops just short of the edges, where a density may be unbounded.
    w = (all_indices(_MESH, 3) - 2 / 3) / (_MESH - 2)
    h = view.laws.central().angular_density(w)[0]
    steps = _default_levels(h) if levels is None else grid("levels", levels)

    ax = flat_axes(ax)
    norm = BoundaryNorm(steps, 256, extend="max")
    across, up = (w @ _CORNERS).T
    filled = ax.tricontourf(across, up, h, steps, cmap="viridis_r", norm=norm, extend="max")
    if colorbar:
        ax.figure.colorbar(filled, ax=ax, label="angular density h(w)", shrink=0.8, format="%g")
    if data and len(angles := view.angles()):
        ax.plot(*(angles @ _CORNERS).T, color="#D55E00", label="angles", **dots(len(angles)))
    _frame(ax, view.names)
    return ax


def _default_levels(h: Array) -> Array:
    # The scale ends at a high quantile, since the maximum may be a spike at a corner.
    top = np.quantile(h, 0.995)
    if top < 1e-6:
        top = h.max()
    if top == 0:
        raise ValueError(
            "The angular measure has only point masses, so there is no density to draw."
        )
    ticks = np.asarray(MaxNLocator(7).tick_values(0, top))
    return np.concatenate([ticks[1:2] / 10, ticks[1:-1]])


def _frame(ax: Axes, names: list[str]) -> None:
    ax.fill(*_CORNERS.T, fill=False, edgecolor="0.35", linewidth=0.8)
    for corner, name, (across, up) in zip(
        range(3), names, [("left", "top"), ("right", "top"), ("center", "bottom")], strict=True
    ):
        others = np.delete(_CORNERS, corner, axis=0)
        for share in (0.2, 0.4, 0.6, 0.8):
            ends = share * _CORNERS[corner] + (1 - share) * others
            ax.plot(*ends.T, color="0.85", linewidth=0.5, zorder=0.5)
        ax.annotate(
            escaped(name),
            _CORNERS[corner],
            xytext=(0, 3 if up == "bottom" else -4),
            textcoords="offset points",
            horizontalalignment=across,
            verticalalignment=up,
        )
    ax.set(aspect="equal", xlim=(-0.02, 1.02), ylim=(-0.1, 0.97))
    ax.set_axis_off()


def covariate_weights(fit: BaseFit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw :meth:`bmrlib.Fit.covariate_weights` with their intervals, the largest first.

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.4, dim=3).sample(40, rng=0)
    >>> fit = bmr.fit(z, method="averaged", margins="frechet", progress=False, rng=0)
    >>> ax = bmr.plots.covariate_weights(fit)
    >>> sorted(label.get_text() for label in ax.get_yticklabels())
    ['x1', 'x2']
    """
    table = as_fit("fit", fit).covariate_weights(level)
    table = table.sort_values("mean", key=abs, ascending=False)
    return _intervals(table, "weight in the index", level, ax)


def tail_weights(fit: BaseFit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw :meth:`bmrlib.Fit.tail_weights` with their intervals.

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.4).sample(40, rng=0)
    >>> fit = bmr.fit(z, method="averaged", margins="frechet", progress=False, rng=0)
    >>> ax = bmr.plots.tail_weights(fit)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['max-stable', 'fading']
    """
    return _intervals(as_fit("fit", fit).tail_weights(level), "share of the fit", level, ax)


def _intervals(table: pd.DataFrame, what: str, level: float, ax: Axes | None) -> Axes:
    rows = range(len(table))
    ax = flat_axes(ax, height=1.2 + 0.24 * len(table))
    ax.hlines(rows, table["lower"], table["upper"], color="C0", alpha=0.35, linewidth=5)
    ax.plot(table["mean"], rows, "o", color="C0", markersize=7, clip_on=False)
    ax.set_yticks(rows, [escaped(str(name)) for name in table.index])
    xlabel = f"{what} (mean and {100 * level:g}% interval)"
    ax.axvline(0, color="0.7", linewidth=0.8, zorder=0.9)
    ax.set(
        xlabel=xlabel, xlim=(min(table["lower"].min(), 0) - 0.03, 1), ylim=(len(table) - 0.5, -0.5)
    )
    return ax
