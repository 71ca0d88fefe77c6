"""Figures for the checks of a fit's assumptions."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bmrlib import checks
from bmrlib._fit.questions import BaseFit
from bmrlib.plots._axes import curve, escaped, flat_axes, stated
from bmrlib.plots._dependence import pickands
from bmrlib.plots._view import Source, View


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
    >>> import bmrlib as bmr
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
    >>> import bmrlib as bmr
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
    >>> import bmrlib as bmr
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
    >>> import bmrlib as bmr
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
    fit = None if model is None else View(model, argument="model").needing(1).brief
    ax, u = flat_axes(ax), table["u"].to_numpy()
    values = np.maximum(table[columns].to_numpy().T, -1)
    curve(ax, u, values[0], values[1:], label="data")
    if fit is not None:
        diagonal = np.repeat(-1 / np.log(u)[None, :, None], 2, axis=2)
        both = np.exp(-fit._fitted.laws.exponent(diagonal)).mean(axis=0)
        bar = 2 * np.log1p(-u) / np.log(1 - 2 * u + both) - 1
        expected = 2 - np.log(both) / np.log(u) if name == "chi" else bar
        ax.plot(u, expected, color="black", linestyle="--", linewidth=1, label="model")
        ax.legend(loc="lower left")
    ax.set(
        xlabel="probability u", ylabel=label, xlim=(0, 1), ylim=(min(values.min(), 0) - 0.03, 1.03)
    )
    return ax
