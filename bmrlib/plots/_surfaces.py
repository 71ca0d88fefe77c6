"""Regression manifolds as surfaces in a box."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from numpy.typing import ArrayLike

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._fit.questions.questions import At
from bmrlib.plots._axes import box_axes, dots, escaped, exceeded, grid, level_grid
from bmrlib.plots._view import Source, View, view_of

BANDS = 16
# A surface over two covariates has this many grid points along each.
_GRID = 20


def surface(
    x: ArrayLike,
    y: ArrayLike,
    z: ArrayLike,
    *,
    zlim: tuple[float, float] | None = None,
    labels: Sequence[str] = ("x", "y", "z"),
    ax: Axes3D | None = None,
) -> Axes3D:
    """Draw heights on a grid as a surface, coloured by height and cut where it leaves the box.

    Parameters
    ----------
    x, y : array_like, shapes (n,) and (m,)
        Increasing coordinates. About 25 of each give a smooth surface.
    z : array_like, shape (m, n)
        Heights, laid out as by ``np.meshgrid(x, y)``.
    zlim : (float, float), optional
        Bottom and top of the box, and of the colour scale. By default the range of ``z``.
    labels : three strings
        Labels of the axes. They may hold Matplotlib's mathematics.

    Examples
    --------
    >>> x = np.linspace(1, 20, 20)
    >>> ax = plots.surface(x, x, np.minimum.outer(x, x), labels=("$x_1$", "$x_2$", "$y$"))
    >>> ax.get_zlabel()
    '$y$'
    """
    x, y, z = grid("x", x), grid("y", y), check.finite("z", z)
    if z.shape != (len(y), len(x)):
        raise ValueError(
            f"z must have shape (len(y), len(x)) = {len(y), len(x)}, but has shape {z.shape}."
        )
    if len(labels) != 3:
        raise ValueError(f"labels must hold three strings, one an axis, but is {labels!r}.")
    bottom, top = _span(z) if zlim is None else _limits("zlim", zlim)
    mesh = np.stack([*np.meshgrid(x, y), z], axis=-1)
    tiles, bands = _tiles(mesh, np.linspace(bottom, top, BANDS + 1))
    if not tiles:
        raise ValueError(
            f"The surface runs from {z.min():g} to {z.max():g}, wholly outside the limits "
            f"({bottom:g}, {top:g}). Widen them."
        )
    # The darkest fifth of the colour map would hide the mesh and any data in front of it.
    colours = colormaps["viridis"](np.linspace(0.2, 1, BANDS))[bands]

    # Matplotlib pads polygons of unequal length with uninitialised memory, and scales to that.
    corners = np.arange(max(map(len, tiles)))
    tiles = [tile.take(corners, axis=0, mode="clip") for tile in tiles]

    ax = box_axes(ax)
    ax.computed_zorder = False
    ax.add_collection3d(Poly3DCollection(tiles, color=colours, linewidth=0.5))
    if wires := _wires(mesh, bottom, top):
        ax.add_collection3d(Line3DCollection(wires, color="white", linewidth=0.5, alpha=0.45))
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), zlim=(bottom, top))
    for axis, label in zip((ax.xaxis, ax.yaxis, ax.zaxis), labels, strict=True):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_tick_params(pad=-2, labelsize=10)
        axis.set_label_text(label)
        axis.labelpad = -3
    ax.zaxis.set_rotate_label(False)
    ax.zaxis.label.set_rotation(90)
    ax.view_init(elev=22, azim=-125)
    # Matplotlib leaves no room for the labels of a box that fills its axes.
    ax.set_box_aspect((1, 1, 0.85), zoom=0.9)
    return ax


def manifold(
    source: Source,
    *,
    x: ArrayLike | None = None,
    q: ArrayLike | None = None,
    ylim: tuple[float, float] | None = None,
    data: bool = True,
    given: str = "equal",
    at: At = None,
    ax: Axes3D | None = None,
) -> Axes3D:
    """Draw the regression manifold: the conditional quantile over the covariate and the level.

    Parameters
    ----------
    source, x, given, at
        As in :func:`regression_lines`, with one covariate.
    q : array_like, shape (m,), optional
        Increasing probabilities. By default from 0.01 to 0.99.
    ylim : (float, float), optional
        Bottom and top of the box, where the surface is cut. By default 0 to twice the largest
        ``x`` on the unit Fréchet scale, and otherwise the whole surface.
    data : bool
        Whether to draw a fit's data on the near face of the box, as far as they lie in it.

    Examples
    --------
    >>> ax = bmr.plots.manifold(bmr.Logistic(alpha=0.5), ylim=(0, 50))
    >>> ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()
    ('x', 'q', 'y')
    """
    view = view_of(source, at).needing(1)
    covariate, response = view.names
    x, q = view.axis("x", 0, x, 25), level_grid(q, 25)
    y = view.ask("quantiles", q, x, None, given).values
    bottom, top = box_height(view, x, y, ylim)
    labels = escaped(exceeded(covariate, given)), "q", escaped(response)
    ax = surface(x, q, y, zlim=(bottom, top), labels=labels, ax=ax)
    # The label of q = 0 would run into the covariate's first one.
    ax.set(ylim=(0, 1), yticks=[0.1, 0.5, 0.9])
    if view.frechet and x[0] < 0.05 * x[-1]:
        ax.set_xlim(0, x[-1])
    else:
        ax.zaxis.set_tick_params(pad=1)
        ax.zaxis.labelpad = 2

    shown = view.points(0, x)
    shown = shown[(shown[:, 1] >= bottom) & (shown[:, 1] <= top)]
    if data and len(shown):
        left, right = ax.get_xlim()
        face = [left, left, right, right], [bottom, top, top, bottom]
        ax.plot(*face, zs=0, zdir="y", color="0.5", linewidth=0.6, zorder=10)
        ax.plot(*shown.T, zs=0, zdir="y", color="#D55E00", zorder=10, **dots(len(shown)))
    view.title(ax, data=data)
    return ax


def quantile_surface(
    source: Source,
    q: float = 0.5,
    *,
    x1: ArrayLike | None = None,
    x2: ArrayLike | None = None,
    ylim: tuple[float, float] | None = None,
    given: str = "equal",
    at: At = None,
    ax: Axes3D | None = None,
) -> Axes3D:
    """Draw the regression surface L_q: the q-quantile of the response over two covariates.

    Where the covariates are strongly dependent, most of the square holds no data, and a fit's
    surface there comes from its prior. :meth:`bmrlib.Fit.quantiles` shows this in its bands.

    Parameters
    ----------
    source, given, at
        As in :func:`regression_lines`, with two covariates.
    q : float
        The probability.
    x1, x2 : array_like, optional
        Increasing values of each covariate, with the default of ``x`` there.
    ylim : (float, float), optional
        Bottom and top of the box, as in :func:`manifold`.

    Examples
    --------
    >>> ax = bmr.plots.quantile_surface(bmr.Logistic(alpha=0.1, dim=3), 0.7, ylim=(0, 25))
    >>> ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()
    ('x1', 'x2', 'y')
    """
    view = view_of(source, at).needing(2)
    q = check.scalar("q", check.probabilities("q", q))
    first, second = view.axis("x1", 0, x1, _GRID), view.axis("x2", 1, x2, _GRID)
    x = np.stack(np.meshgrid(first, second), axis=-1)
    y = view.ask("quantiles", np.array([q]), x.reshape(-1, 2), None, given).values
    zlim = box_height(view, x.max(axis=(0, 2)), y, ylim)
    labels = [escaped(exceeded(name, given)) for name in view.names[:2]] + [escaped(view.names[2])]
    ax = surface(first, second, y.reshape(x.shape[:2]), zlim=zlim, labels=labels, ax=ax)
    view.title(ax)
    return ax


def box_height(
    view: View, x: Array, y: Array, ylim: tuple[float, float] | None
) -> tuple[float, float]:
    """``ylim``, or the default bottom and top of the box for the quantiles ``y`` over ``x``."""
    if ylim is not None:
        return _limits("ylim", ylim)
    if view.frechet:
        # Unit Fréchet quantiles soar as q nears 1, and would flatten the rest.
        return 0.0, float(max(2 * x[-1], np.median(y)))
    return _span(y)


def _limits(name: str, values: ArrayLike) -> tuple[float, float]:
    array = check.finite(name, values)
    if array.shape != (2,) or array[0] >= array[1]:
        raise ValueError(f"{name} must be a pair (bottom, top) with bottom below top.")
    return float(array[0]), float(array[1])


def _span(z: Array) -> tuple[float, float]:
    low, high = float(z.min()), float(z.max())
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def _tiles(mesh: Array, edges: Array) -> tuple[list[Array], list[int]]:
    """The cells of a mesh ``(m, n, 3)`` sliced at the heights ``edges``, and each piece's band."""
    cells = np.stack([mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, 1:], mesh[1:, :-1]], axis=2)
    low, high = cells[..., 2].min(axis=-1), cells[..., 2].max(axis=-1)
    tiles, bands = [], []
    for band, (bottom, top) in enumerate(pairwise(edges)):
        for cell in cells[(low <= top) & (high >= bottom)]:
            tiles.append(_cut(_cut(cell, top, 1), bottom, -1))
            bands.append(band)
    return tiles, bands


def _wires(mesh: Array, bottom: float, top: float) -> list[Array]:
    """Segments ``(2, 3)`` of about seven grid lines each way, as far as they lie in the box."""
    segments = []
    for lines in (mesh, mesh.swapaxes(0, 1)):
        for line in lines[:: max(1, len(lines) // 6)]:
            for i in range(len(line) - 1):
                segments.append(_cut(_cut(line[i : i + 2], top, 1)[:2], bottom, -1)[:2])
    return [segment for segment in segments if len(segment)]


def _cut(polygon: Array, height: float, side: int) -> Array:
    """The part of a polygon ``(k, 3)`` below ``height`` (``side`` 1) or above it (-1)."""
    excess = side * (polygon[:, 2] - height)
    if (excess <= 0).all():
        return polygon
    kept = []
    for i, j in pairwise([*range(len(polygon)), 0]):
        if excess[i] <= 0:
            kept.append(polygon[i])
        if (excess[i] <= 0) != (excess[j] <= 0):
            share = excess[i] / (excess[i] - excess[j])
            kept.append(polygon[i] + share * (polygon[j] - polygon[i]))
    return np.reshape(kept, (-1, 3))
