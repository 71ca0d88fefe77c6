"""Figures for two covariates: the angular density on its triangle, and regression surfaces."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from numpy.typing import ArrayLike

from bmrlib import _arguments as check
from bmrlib._arguments import Array
from bmrlib._fit.questions import At
from bmrlib._laws.basis import all_indices
from bmrlib.plots._axes import dots, escaped, exceeded, flat_axes, grid
from bmrlib.plots._surfaces import box_height, surface
from bmrlib.plots._view import Source, View

# The first covariate, the second and the response.
_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
_MESH = 180
_GRID = 20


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
    >>> import bmrlib as bmr
    >>> ax = bmr.plots.angular_triangle(bmr.Logistic(alpha=0.2, dim=3))
    >>> [text.get_text() for text in ax.texts]
    ['x1', 'x2', 'y']
    """
    view = View(source).needing(2)
    # The mesh stops just short of the edges, where a density may be unbounded.
    w = (all_indices(_MESH, 3) - 2 / 3) / (_MESH - 2)
    h = view.fit._fitted.laws.central().angular_density(w)[0]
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
    >>> import bmrlib as bmr
    >>> ax = bmr.plots.quantile_surface(bmr.Logistic(alpha=0.1, dim=3), 0.7, ylim=(0, 25))
    >>> ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()
    ('x1', 'x2', 'y')
    """
    view = View(source, at).needing(2)
    q = check.scalar("q", check.probabilities("q", q))
    first, second = view.axis("x1", 0, x1, _GRID), view.axis("x2", 1, x2, _GRID)
    x = np.stack(np.meshgrid(first, second), axis=-1)
    y = view.ask("quantiles", np.array([q]), x.reshape(-1, 2), None, given).values
    zlim = box_height(view, x.max(axis=(0, 2)), y, ylim)
    labels = [escaped(exceeded(name, given)) for name in view.names[:2]] + [escaped(view.names[2])]
    ax = surface(first, second, y.reshape(x.shape[:2]), zlim=zlim, labels=labels, ax=ax)
    view.title(ax)
    return ax


def _default_levels(h: Array) -> Array:
    # A high quantile in place of the maximum, which may be a spike at a corner.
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
