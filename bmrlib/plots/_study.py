"""The estimates of a Monte Carlo study, drawn over the truth."""

from collections.abc import Mapping
from textwrap import fill

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike, NDArray

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.model import Model
from bmrlib.plots._axes import escaped, flat_axes, grid


def study(
    results: pd.DataFrame,
    truth: Model | Mapping[str, Model],
    *,
    q: ArrayLike,
    x: ArrayLike,
    axes: ArrayLike | None = None,
) -> NDArray[np.object_]:
    """Draw each replicate's regression lines (blue) and the true ones (black), as in Fig. 4.3.

    The width of a bundle is the estimator's variation, and its distance from the truth is bias.

    Parameters
    ----------
    results : DataFrame
        From :func:`bmrlib.studies.run` or :func:`bmrlib.studies.load`. The study's function must
        return the ``log_ratio`` of :func:`bmrlib.studies.score`, with shape (m, n). A title says
        how many replicates failed, if any did.
    truth : Model or mapping
        The true law of every cell, or a mapping from the cells to draw to their true laws.
    q, x : array_like, shapes (m,) and (n,)
        The grid on which the study scored its estimates.
    axes : array of Axes, optional
        Where to draw, with a row for each ``q`` and a column for each cell.

    Returns
    -------
    ndarray of Axes, shape (m, number of cells)

    Examples
    --------
    >>> results = studies.load("paper-parametric")
    >>> truth = {"scenario 2, n = 5000": studies.SCENARIOS[2]}
    >>> plots.study(results, truth, q=studies.Q, x=studies.X).shape
    (4, 1)
    """
    q, x = check.vector("q", check.probabilities("q", q)), grid("x", x)
    if not isinstance(results, pd.DataFrame) or not {"cell", "log_ratio"} <= set(results):
        raise ValueError(
            "results must be a table from studies.run or studies.load, with the column "
            "'log_ratio'. Have the study's function return studies.score(truth, estimate)."
        )
    laws = truth if isinstance(truth, Mapping) else dict.fromkeys(results["cell"], truth)
    if not laws or not all(isinstance(law, Model) and law.dim == 2 for law in laws.values()):
        raise ValueError("truth must be a model with one covariate, or map cells to such models.")
    ratios = {cell: _log_ratios(results, cell, (len(q), len(x))) for cell in laws}

    shape = len(q), len(laws)
    if axes is None:
        size = max(6.4, 1.6 * len(laws)), 1 + 1.5 * len(q)
        axes = plt.subplots(*shape, figsize=size, sharex=True, layout="constrained")[1]
    panels = np.asarray(axes, object)
    if panels.squeeze().shape != np.empty(shape).squeeze().shape:
        raise ValueError(f"axes must be those of plt.subplots{shape}: q by row, cells by column.")
    panels = panels.reshape(shape)
    for column, (cell, law) in zip(panels.T, laws.items(), strict=True):
        true_lines, count = law.conditional_quantile(q[:, None], x), len(ratios[cell])
        for i, ax in enumerate(map(flat_axes, column)):
            lines = [np.column_stack([x, y]) for y in true_lines[i] * np.exp(ratios[cell][:, i])]
            alpha = np.clip(30 / count, 0.3, 1)
            ax.add_collection(LineCollection(lines, color="#56B4E9", lw=0.5, alpha=alpha))
            ax.plot(x, true_lines[i], color="black", linewidth=1.2)
            ax.set(xlim=(0, x[-1]), ylim=(0, None))
            ax.locator_params(nbins=3)
        failed = (results["cell"] == cell).sum() - count
        phrases = cell.split(", ") + ([f"{failed} failed"] if failed else [])
        column[0].set_title(escaped("\n".join(fill(phrase, 16) for phrase in phrases)))
        column[-1].set_xlabel("x")
    for ax, level in zip(panels[:, 0], q, strict=True):
        ax.set_ylabel(f"y at q = {level:g}")
    return panels


def _log_ratios(results: pd.DataFrame, cell: str, shape: tuple[int, int]) -> Array:
    """The log ratios (replicates, m, n) of those replicates of a cell that did not fail."""
    check.choice("each key of truth", cell, list(results["cell"].unique()))
    stored = results.loc[results["cell"] == cell, "log_ratio"].dropna()
    if stored.empty:
        raise ValueError(f"Every replicate of {cell!r} failed. The column 'failure' says why.")
    ratios = np.stack([np.atleast_2d(ratio) for ratio in stored])
    if ratios.shape[1:] != shape:
        raise ValueError(
            f"q and x make a grid of shape {shape}, but {cell!r} was scored on one of shape "
            f"{ratios.shape[1:]}. Score a row for each q and a column for each x, and pass those."
        )
    return ratios
