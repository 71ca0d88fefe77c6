"""The style, axes, grids, labels and marks that the figures share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D
from numpy.typing import ArrayLike

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._series.drivers import TIME
from bmrlib._series.series import when


def flat_axes(ax: Axes | None, height: float | None = None) -> Axes:
    """``ax``, or the axes of a new figure."""
    if ax is None:
        width, usual = plt.rcParams["figure.figsize"]
        return plt.subplots(figsize=(width, height or usual), layout="constrained")[1]
    if not isinstance(ax, Axes) or isinstance(ax, Axes3D):
        raise ValueError("ax must be one two-dimensional Axes, as plt.subplots() returns.")
    return ax


def box_axes(ax: Axes3D | None) -> Axes3D:
    """``ax``, or the three-dimensional axes of a new figure."""
    if ax is None:
        return plt.figure(figsize=(5, 4.2), layout="constrained").add_subplot(projection="3d")
    if not isinstance(ax, Axes3D):
        raise ValueError(
            "ax must be one three-dimensional Axes, as "
            "plt.subplots(subplot_kw={'projection': '3d'}) returns."
        )
    return ax


def grid(name: str, values: ArrayLike) -> Array:
    """``values`` as the points along one axis of a figure."""
    array = check.finite(name, values)
    if array.ndim != 1 or array.size < 2 or (np.diff(array) <= 0).any():
        raise ValueError(f"{name} must be a sequence of at least two increasing numbers.")
    return array


def level_grid(q: ArrayLike | None, size: int) -> Array:
    """``q``, or by default ``size`` probabilities that crowd at the ends, where quantiles bend."""
    if q is not None:
        return check.probabilities("q", grid("q", q))
    return 1 / (1 + 99.0 ** np.linspace(1, -1, size))


def stated(values: Mapping[Any, Any], sign: str = "=") -> str:
    """Named values in words, such as "x = 1.5, time = 2030"."""
    words = []
    for name, value in values.items():
        if isinstance(value, float):
            # A time keeps six digits, so that the fraction of its year shows.
            value = np.format_float_positional(value, 6 if name == TIME else 4, False, False, "-")
        words.append(f"{name} {sign} {when(value)}")
    return ", ".join(words)


def exceeded(covariate: str, given: str) -> str:
    """The label of a covariate's axis, which with ``given="above"`` shows a lower bound."""
    return f"value that {covariate} exceeds" if given == "above" else covariate


def escaped(text: str) -> str:
    """``text`` in a form that Matplotlib prints as it stands."""
    # Dollars would open mathematics, and a legend skips a label that starts with an underscore.
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def curve(ax: Axes, at: Array, values: ArrayLike, band: Array | None, **style: Any) -> Any:
    """Draw a curve over its band ``(2, len(at))``, and return the curve's colour."""
    (line,) = ax.plot(at, values, **style)
    if band is not None:
        ax.fill_between(at, *band.reshape(2, -1), color=line.get_color(), alpha=0.22, linewidth=0)
    return line.get_color()


def true_curves(ax: Axes, at: Array, rows: Array) -> None:
    """Draw each row as a dashed black line, under one entry in the legend."""
    lines = ax.plot(at, rows.T, color="black", linestyle="--", linewidth=1)
    lines[0].set_label("truth")


def dots(count: int) -> dict[str, Any]:
    """The style of a scatter plot, lighter as the points grow in number."""
    size, alpha = (4.5, 0.8) if count < 200 else (2.5, 0.5)
    return {"linestyle": "", "marker": "o", "markersize": size, "alpha": alpha, "mew": 0}


def use_style() -> None:
    """Give all later Matplotlib figures the book's style.

    Its colours are safe for colour-blind readers, and its text is legible on a phone in a figure
    up to 6.5 inches wide. PDF and PostScript files embed TrueType fonts, as journals ask. The
    other functions of this module work under any style.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> with plt.rc_context():
    ...     plots.use_style()
    ...     plt.rcParams["figure.constrained_layout.use"]
    True
    """
    matplotlib.style.use(Path(__file__).with_name("matplotlibrc"))
