"""Figures that check a fit: against its own record, and of what its method assumes."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betaincinv, ndtri

from bmrlib import checks
from bmrlib._core.arguments import Seed
from bmrlib._fit.questions.answers import tail_probabilities
from bmrlib._fit.questions.questions import BaseFit
from bmrlib._fit.result import as_fit
from bmrlib._fit.review.adequacy import (
    DEPENDENCE,
    FORECASTS,
    MARGIN,
    AdequacyCheck,
    mid_ranks,
    run_checks,
)
from bmrlib._fit.review.evidence import fifths
from bmrlib.plots._axes import curve, dots, escaped, flat_axes, stated
from bmrlib.plots._dependence import pickands
from bmrlib.plots._view import Source, view_of


def adequacy(fit: BaseFit, *, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """Draw the margin, and the dependence, that do worst in :func:`bmrlib.checks.adequacy`.

    The first panel sets each value's return period under the fit against that given by its rank.
    Points below the diagonal mean that the fitted levels are too high, and the grey band holds 95%
    of those from a known law. The second has the residuals' 0.1-, 0.5- and 0.9-quantiles in each
    fifth of a covariate's values, with 95% intervals. Under a true model they follow the lines.
    For a check of forecasts, the fifths are those of the forecast median.

    Parameters
    ----------
    fit : Fit or ParametricFit
    ax : sequence of Axes, optional
        One for each panel. There is no panel for a kind of check that does not apply.

    Examples
    --------
    >>> fit = bmr.fit(bmr.datasets.load("fox"), method="averaged", progress=False, rng=0)
    >>> [ax.get_ylabel() for ax in bmr.plots.adequacy(fit)]
    ['fitted return period (blocks)', 'quantiles of the residuals']
    """
    # The worst of each kind comes last, and so is the one that is kept.
    checks = sorted(run_checks(as_fit("fit", fit)._fitted), key=lambda check: -check.p_value)
    worst = {check.kind: check for check in checks}
    panels = [(worst[kind], draw) for kind, draw in _PANELS.items() if kind in worst]
    if not panels:
        raise ValueError("No check applies to this fit. Fit with method='averaged'.")
    if ax is None:
        size = 3.25 * len(panels), 3.3
        ax = plt.subplots(1, len(panels), figsize=size, layout="constrained")[1]
    axes = [flat_axes(one) for one in np.ravel(np.array(ax, object))]
    if len(axes) != len(panels):
        raise ValueError(f"ax must hold {len(panels)} Axes for this fit, and holds {len(axes)}.")
    for one, (check, draw) in zip(axes, panels, strict=True):
        draw(one, check)
        verdict = "fails" if check.failed else "passes"
        one.set_title(f"{check.kind.removesuffix('s')} {verdict}, p = {check.p_value:.1g}")
    return axes


def _margin_panel(ax: Axes, check: AdequacyCheck) -> None:
    survival, n = np.sort(1 - check.probabilities).clip(1e-9), len(check.values)
    place = np.arange(1, n + 1)
    period = (n + 1) / place
    band = 1 / betaincinv(place, n + 1 - place, [[0.025], [0.975]])
    ax.fill_between(period, *band, color="0.87", linewidth=0)
    ax.plot(period, period, color="black", linewidth=0.8)
    ax.plot(period, 1 / survival, **dots(n))
    ax.set(xscale="log", yscale="log", ylim=(1, 1.5 * max(3 * n, 1 / survival[0])))
    ax.set(xlabel=escaped(f"{check.name}: period by rank"), ylabel="fitted return period (blocks)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,.0f}")
        axis.set_minor_formatter("")


def _dependence_panel(ax: Axes, check: AdequacyCheck) -> None:
    rank, fifth = mid_ranks(check.values), fifths(check)
    residuals = ndtri(check.probabilities.clip(1e-6, 1 - 1e-6))
    groups = [fifth == k for k in np.unique(fifth)]
    at, sizes = np.array([(rank[group].mean(), group.sum()) for group in groups]).T
    for q in (0.1, 0.5, 0.9):
        found = [np.quantile(residuals[group], q, method="median_unbiased") for group in groups]
        # The large-sample standard error of a quantile of standard normal values.
        error = np.sqrt(2 * np.pi * q * (1 - q) / sizes) * np.exp(ndtri(q) ** 2 / 2)
        ax.axhline(ndtri(q), color="black", linewidth=0.8)
        ax.errorbar(at + 0.05 * (q - 0.5), found, 1.96 * error, marker="o", elinewidth=0.8)
    name = f"forecast of {check.name}" if check.kind == FORECASTS else check.name
    ax.set(xlim=(0, 1), xlabel=escaped(f"{name}: rank, as a share"))
    ax.set(ylabel="quantiles of the residuals")


_PANELS = {MARGIN: _margin_panel, DEPENDENCE: _dependence_panel, FORECASTS: _dependence_panel}


def residual_qq(
    fit: BaseFit,
    *,
    level: float = 0.95,
    envelope: bool = False,
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the sorted quantile residuals of a fit against standard normal quantiles.

    The band shows how uncertain the residuals are, not how far from the diagonal they may
    stray. The envelope shows that: it holds the residuals of data simulated from the fit and
    selected as the fit's own rows were. Rows chosen for a large radius lie off the diagonal
    even under the true model, so judge the angular estimator by the envelope.

    Parameters
    ----------
    fit : Fit or ParametricFit
    level : float
        Probability of the pointwise band and envelope.
    envelope : bool
        Whether to simulate and draw the envelope.
    rng : int or Generator, optional
        Seeds the envelope.

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.5).sample(400, rng=0)
    >>> fit = bmr.fit(z, method="angular", margins="frechet", progress=False, rng=0)
    >>> ax = bmr.plots.residual_qq(fit, envelope=True, rng=0)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['residuals', '95% envelope']
    """
    fit = as_fit("fit", fit)
    ordered = np.sort(fit.residual_draws(), axis=1)
    count = ordered.shape[1]
    normal = ndtri((np.arange(count) + 0.5) / count)
    band = np.quantile(ordered, tail_probabilities(level), axis=0)

    ax = flat_axes(ax)
    curve(ax, normal, ordered.mean(axis=0), band, label="residuals", **dots(count))
    ax.plot(normal[[0, -1]], normal[[0, -1]], color="black", linewidth=0.8)
    if envelope:
        edges = fit.residual_envelope(level=level, rng=rng)[["lower", "upper"]].to_numpy()
        lines = ax.plot(normal, edges, color="0.35", linestyle="--", linewidth=1)
        lines[0].set_label(f"{100 * level:g}% envelope")
        ax.legend(loc="upper left")
    ax.set(xlabel="standard normal quantile", ylabel="quantile residual")
    return ax


def chi(table: pd.DataFrame, *, model: Source | None = None, ax: Axes | None = None) -> Axes:
    """Draw χ(u) with its band. Under an extreme-value law it is level.

    Parameters
    ----------
    table : DataFrame
        The result of :func:`bmrlib.checks.chi`.
    model : Model or Fit, optional
        A law or a fit with one covariate, whose curve is added in dashes.

    Examples
    --------
    >>> model = bmr.Logistic(alpha=0.5)
    >>> ax = bmr.plots.chi(bmr.checks.chi(model.sample(500, rng=0)), model=model)
    >>> print(ax.lines[1].get_ydata()[0].round(3))
    0.586
    """
    return _tail_curve("chi", r"$\chi(u)$", table, model, ax)


def chi_bar(table: pd.DataFrame, *, model: Source | None = None, ax: Axes | None = None) -> Axes:
    """Draw χ̄(u) with its band. Under a dependent extreme-value law it rises slowly to 1.

    The arguments are those of :func:`chi`.

    Examples
    --------
    >>> table = bmr.checks.chi(bmr.Logistic(alpha=0.5).sample(500, rng=0))
    >>> bmr.plots.chi_bar(table).get_xlabel()
    'probability u'
    """
    return _tail_curve("chi_bar", r"$\bar\chi(u)$", table, model, ax)


def pickands_check(fit: BaseFit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Draw the fitted Pickands function with its band, and the CFG estimate over it.

    ``fit`` and ``level`` are as in :func:`bmrlib.checks.pickands`.

    Examples
    --------
    >>> fit = bmr.fit(bmr.Logistic(alpha=0.5).sample(100, rng=0), progress=False, rng=0)
    >>> [line.get_label() for line in bmr.plots.pickands_check(fit).lines]
    ['fit', 'CFG estimate']
    """
    table = checks.pickands(fit, level=level)
    ax = pickands(fit, level=level, label="fit", ax=ax)
    ax.plot(table["t"], table["cfg"], color="C1", linewidth=1.2, label="CFG estimate")
    ax.legend(loc="lower left")
    return ax


def sensitivity(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each conditional quantile, with its band, against the option that was varied.

    ``table`` is the result of :func:`bmrlib.checks.sensitivity`.

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.3).sample(1000, rng=0)
    >>> table = bmr.checks.sensitivity(z, "threshold", [0.9, 0.95], q=0.5, x=5, rng=0)
    >>> [line.get_label() for line in bmr.plots.sensitivity(table).lines]
    ['q = 0.5, x = 5']
    """
    _require_table(table, "sensitivity", ["q", "mean", "lower", "upper"], indexed=True)
    ax = flat_axes(ax)
    names = list(table.columns.drop(["mean", "lower", "upper"]))
    ordered = table.sort_index(kind="stable")
    for _, rows in ordered.groupby([ordered[name].to_numpy() for name in names], sort=False):
        label = stated({name: rows[name].iloc[0] for name in names})
        band = rows[["lower", "upper"]].to_numpy().T
        curve(ax, rows.index.to_numpy(), rows["mean"], band, marker="o", label=escaped(label))
    option = table.index.name
    if option != "threshold":
        ax.set_xscale("log")
    ax.set_xticks(table.index.unique(), [f"{value:g}" for value in table.index.unique()])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="order J" if option == "order" else option, ylabel="conditional quantile")
    ax.legend()
    return ax


def _require_table(table: pd.DataFrame, check: str, columns: list[str], indexed: bool) -> None:
    whole = isinstance(table, pd.DataFrame) and set(columns) <= set(table.columns)
    if not whole or (indexed and table.index.name is None):
        raise ValueError(f"table must be the result of bmr.checks.{check}.")


def _tail_curve(
    name: str, label: str, table: pd.DataFrame, model: Source | None, ax: Axes | None
) -> Axes:
    columns = [name, f"{name}_lower", f"{name}_upper"]
    _require_table(table, "chi", ["u", *columns], indexed=False)
    view = None if model is None else view_of(model, argument="model").needing(1)
    ax, u = flat_axes(ax), table["u"].to_numpy()
    values = np.maximum(table[columns].to_numpy().T, -1)
    curve(ax, u, values[0], values[1:], label="data")
    if view is not None:
        diagonal = np.repeat(-1 / np.log(u)[None, :, None], 2, axis=2)
        both = np.exp(-view.few_laws.exponent(diagonal)).mean(axis=0)
        bar = 2 * np.log1p(-u) / np.log(1 - 2 * u + both) - 1
        expected = 2 - np.log(both) / np.log(u) if name == "chi" else bar
        ax.plot(u, expected, color="black", linestyle="--", linewidth=1, label="model")
        ax.legend(loc="lower left")
    ax.set(
        xlabel="probability u", ylabel=label, xlim=(0, 1), ylim=(min(values.min(), 0) - 0.03, 1.03)
    )
    return ax
