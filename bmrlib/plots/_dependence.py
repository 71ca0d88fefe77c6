"""The dependence between two maxima, and the data from which it is learned."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bmrlib._arguments import Array
from bmrlib._fit.questions import BaseFit
from bmrlib._laws.base import Model
from bmrlib.plots._axes import curve, dots, escaped, flat_axes, true_curves
from bmrlib.plots._view import Curves, Source, View, band_level

# A smaller point mass would print as 0.00.
SMALLEST_MASS = 0.005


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
    >>> import bmrlib as bmr
    >>> ax = bmr.plots.angular_density(bmr.Logistic(alpha=0.2), label="strong")
    >>> ax = bmr.plots.angular_density(bmr.Logistic(alpha=0.4), label="weaker", ax=ax)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['strong', 'weaker']
    """
    # The ends are left out because a density may be unbounded there.
    w = np.linspace(0, 1, 401)[1:-1]
    view = View(source).needing(1)
    ax, colour = _draw("angular_density", w, view, level, truth, label, ax)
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
    for end, mass in enumerate(view.fit.point_masses()["mean"]):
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
    >>> import bmrlib as bmr
    >>> ax = bmr.plots.pickands(bmr.Logistic(alpha=0.5))
    >>> print(f"{ax.lines[0].get_ydata().min():.4f}")
    0.7071
    """
    view = View(source).needing(1)
    ax, _ = _draw("pickands", np.linspace(0, 1, 201), view, level, truth, label, ax)
    ax.fill([0, 0.5, 1], [1, 0.5, 1], fill=False, edgecolor="0.6", linewidth=0.8, zorder=0.9)
    ax.set(xlabel="t", ylabel="Pickands function A(t)", xlim=(0, 1), ylim=(0.48, 1.02))
    return ax


def exceedances(fit: BaseFit, *, ax: Axes | None = None) -> Axes:
    """Draw the data on the unit Fréchet scale, and the threshold above which a fit used them.

    The fit must have one covariate. Both axes are logarithmic, which bends the threshold of
    ``method="angular"``, the line x + y = u. That of the other methods is on the covariate.

    Examples
    --------
    >>> import bmrlib as bmr
    >>> z = bmr.Logistic(alpha=0.5).sample(400, rng=0)
    >>> fit = bmr.fit(z, method="angular", margins="frechet", progress=False, rng=0)
    >>> [line.get_label() for line in bmr.plots.exceedances(fit).lines]
    ['not used (380)', 'used (20)', 'threshold']
    """
    covariate, response = View.of_fit(fit).needing(1).names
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


def _draw(
    question: str,
    points: Array,
    view: View,
    level: float | None,
    truth: Model | None,
    label: str | None,
    ax: Axes | None,
) -> tuple[Axes, Any]:
    """Draw the answer to a question about points of [0, 1]. Return the axes and its colour."""

    def answer(view: View) -> Curves:
        return view.curves(getattr(view.fit, question)(points, band_level(level)), 1, level)

    values, band = answer(view)
    true = None if truth is None else answer(View(truth, argument="truth").needing(1))
    ax = flat_axes(ax)
    if label is None and true is not None:
        label = "estimate" if view.has_data else "model"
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
