"""Cross-sections of the conditional law: its quantiles, and its exceedance probabilities."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.model import Model
from bmrlib._fit.questions.questions import At
from bmrlib._fit.record.columns import cases
from bmrlib.plots._axes import (
    curve,
    dots,
    escaped,
    exceeded,
    flat_axes,
    level_grid,
    stated,
    true_curves,
)
from bmrlib.plots._view import Curves, FitView, Source, View, view_of

# An entry of a legend has room for this many characters.
_LEGEND = 40


def regression_lines(
    source: Source,
    *,
    q: ArrayLike = (0.1, 0.5, 0.9),
    x: Any = None,
    level: float | None = 0.95,
    data: bool = True,
    truth: Model | None = None,
    covariate: Hashable | None = None,
    given: str = "equal",
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the conditional quantile against a covariate, one line for each probability.

    Parameters
    ----------
    source : Model, Fit or ParametricFit
        Of a fit, the posterior mean is drawn on the data's scale.
    q : float or array_like
        The probabilities.
    x : array_like, optional
        Increasing values of the covariate. By default up to 20 on the unit Fréchet scale, and
        otherwise across the central 99% of the data. Defaults start at a threshold, if any.
    level : float or None
        Probability of a posterior's pointwise credible bands. None draws no band.
    data : bool
        Whether to draw a fit's data. Given ``x``, or on the heavy-tailed unit Fréchet scale,
        the view follows the lines and some points may lie outside it.
    truth : Model, optional
        A model whose lines are added in dashes. The source must be on the unit Fréchet scale.
    covariate : column name, optional
        Which of several to put on the axis: by default that most correlated with the response.
        The others move with it, at their typical values given it in the data, or equal to it for a
        model. Real blocks stray from that path, so the data scatter more than the lines say.
    given : {"equal", "above"}
        Whether the covariates equal their values or exceed them.
    at : dict, optional
        If the margins move, the conditions to show, as in :class:`bmrlib.Fit`. The title states
        them. Each data point is moved to the value that is as rare there as it was in its block.

    Examples
    --------
    >>> ax = bmr.plots.regression_lines(bmr.HuslerReiss(lam=0.5), q=[0.5, 0.9])
    >>> [line.get_label() for line in ax.lines]
    ['q = 0.5', 'q = 0.9']
    """
    view, q = view_of(source, at), check.vector("q", check.probabilities("q", q))
    true_view, (column, path) = _truth(view, truth), _covariate_path(view, covariate, x)
    lines, along = view.ask("quantiles", q, path, level, given), path[:, column]

    ax = _draw_curves(ax, along, lines, [f"q = {value:g}" for value in q])
    if true_view is not None:
        true_curves(ax, along, true_view.ask("quantiles", q, path, None, given).values)
    if data and len(view.data):
        shown = view.points(column, None if x is None and not view.frechet else along)
        if view.frechet:
            ax.set_ylim(0, ax.get_ylim()[1])
        ax.plot(*shown.T, color="0.55", zorder=0.9, **dots(len(shown)))
    ax.set(xlabel=_path_label(view, column, given), ylabel=escaped(view.names[-1]))
    ax.legend(loc="upper left", reverse=True)
    view.title(ax, data=data)
    return ax


def exceedance_probability(
    source: Source,
    *,
    y: ArrayLike | None = None,
    x: Any = None,
    level: float | None = 0.95,
    covariate: Hashable | None = None,
    given: str = "equal",
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the chance that the response exceeds ``y`` against a covariate, a line for each ``y``.

    By default ``y`` is 1, 10 and 20 on the unit Fréchet scale, and otherwise the response's 25%,
    75% and 95% quantiles in the data. The other arguments are as in :func:`regression_lines`.

    Examples
    --------
    >>> ax = bmr.plots.exceedance_probability(bmr.Logistic(alpha=0.5), y=10, given="above")
    >>> ax.lines[0].get_label(), ax.get_xlabel()
    ('y > 10', 'value that x exceeds')
    """
    view = view_of(source, at)
    y = check.vector("y", check.finite("y", view.landmarks().iloc[:, -1] if y is None else y))
    column, path = _covariate_path(view, covariate, x)
    lines = view.ask("exceedance_probability", y, path, level, given)

    ax = _draw_curves(ax, path[:, column], lines, [stated({view.names[-1]: v}, ">") for v in y])
    ax.set(xlabel=_path_label(view, column, given), ylabel="probability", ylim=(0, 1.02))
    ax.legend()
    view.title(ax)
    return ax


def quantile_curves(
    source: Source,
    *,
    x: Any = None,
    q: ArrayLike | None = None,
    level: float | None = 0.95,
    truth: Model | None = None,
    given: str = "equal",
    at: At = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the conditional quantile against the probability, one curve for each case.

    On the unit Fréchet scale the vertical axis is logarithmic.

    Parameters
    ----------
    source, level, truth, given, at
        As in :func:`regression_lines`.
    x : array_like, DataFrame, Series or dict, optional
        The cases, as :class:`bmrlib.Fit` takes them. By default every covariate is 1, 10 and 20 on
        the unit Fréchet scale, and otherwise at its 25%, 75% and 95% quantile in the data. Where
        the legend has no room for their values, it shows the rows' labels.
    q : array_like, optional
        Increasing probabilities. By default from 0.01 to 0.99.

    Examples
    --------
    >>> ax = bmr.plots.quantile_curves(bmr.ColesTawn(alpha=0.5, beta=3), x=[1, 10])
    >>> [line.get_label() for line in ax.lines]
    ['x = 1', 'x = 10']
    """
    view, q = view_of(source, at), level_grid(q, 50)
    true_view = _truth(view, truth)
    table = cases("x", view.landmarks() if x is None else x, view.labels[:-1])
    y, band = view.ask("quantiles", q, table.to_numpy(), level, given)

    sign = ">" if given == "above" else "="
    labels = [stated(row, sign) for row in table.to_dict("records")]
    if table.shape[1] > 1 and max(map(len, labels)) > _LEGEND:
        labels = [stated({table.index.name or "row": row}, sign) for row in table.index]
    ax = _draw_curves(ax, q, Curves(y.T, None if band is None else band.swapaxes(1, 2)), labels)
    if true_view is not None:
        true_curves(ax, q, true_view.ask("quantiles", q, table.to_numpy(), None, given).values.T)
    if view.frechet:
        ax.set_yscale("log")
    ax.set(xlabel="q", ylabel=escaped(view.names[-1]), xlim=(0, 1))
    ax.legend(loc="upper left", reverse=True)
    view.title(ax)
    return ax


def _draw_curves(ax: Axes | None, along: Array, lines: Curves, labels: Sequence[str]) -> Axes:
    ax = flat_axes(ax)
    for i, label in enumerate(labels):
        band = None if lines.band is None else lines.band[:, i]
        curve(ax, along, lines.values[i], band, label=escaped(label))
    return ax


def _covariate_path(view: View, covariate: Hashable | None, x: Any) -> tuple[int, Array]:
    """The number of the covariate on the axis, and the cases (n, p) along it.

    The others follow by the regression of their normal scores on its own.
    """
    p = len(view.names) - 1
    slopes = np.ones((p + 1, p + 1))
    if isinstance(view, FitView) and p > 1:
        scores = ndtri_exp(-1 / view.fit.frechet)
        slopes = pd.DataFrame(scores).corr(min_periods=3).fillna(0).to_numpy()
    column = int(np.abs(slopes[-1, :-1]).argmax())
    if covariate is not None:
        column = view.covariate(covariate)
    along = view.axis("x", column, x, 60)
    path = np.tile(along[:, None], p)
    if not isinstance(view, FitView):
        return column, path
    for other in set(range(p)) - {column}:
        view.converter.fitted.margins[column].require_valid("x", along)
        score = ndtri_exp(-1 / np.median(view.converter.to_frechet(column, along), axis=0))
        path[:, other] = view.from_frechet(other, -1 / log_ndtr(slopes[column, other] * score))
    return column, path


def _path_label(view: View, column: int, given: str) -> str:
    others = ", the others in step" if len(view.names) > 2 else ""
    return escaped(exceeded(view.names[column], given) + others)


def _truth(view: View, truth: Model | None) -> View | None:
    if truth is None:
        return None
    true_view = view_of(truth, argument="truth")
    if len(true_view.names) != len(view.names):
        raise ValueError("truth must have as many covariates as source.")
    if not view.frechet:
        raise ValueError(
            "truth is on the unit Fréchet scale, but the fit is on the data's scale. "
            "Fit with margins='frechet', or leave truth out."
        )
    return true_view
