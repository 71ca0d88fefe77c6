"""What the averaged method has learnt: which covariates count, and which kind of tail."""

import pandas as pd
from matplotlib.axes import Axes

from bmrlib._fit.questions import BaseFit
from bmrlib.checks._inputs import as_fit
from bmrlib.plots._axes import escaped, flat_axes


def covariate_weights(fit: BaseFit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw :meth:`bmrlib.Fit.covariate_weights` with their intervals, the largest first.

    Examples
    --------
    >>> import bmrlib as bmr
    >>> z = bmr.Logistic(alpha=0.4, dim=3).sample(40, rng=0)
    >>> ax = bmr.plots.covariate_weights(bmr.fit(z, method="averaged", progress=False, rng=0))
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
    >>> import bmrlib as bmr
    >>> z = bmr.Logistic(alpha=0.4).sample(40, rng=0)
    >>> ax = bmr.plots.tail_weights(bmr.fit(z, method="averaged", progress=False, rng=0))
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
