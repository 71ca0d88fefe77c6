"""The check of a fit by its quantile residuals."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from bmrlib._arguments import Seed
from bmrlib._fit.answers import tail_probabilities
from bmrlib._fit.questions import BaseFit
from bmrlib.checks._inputs import as_fit
from bmrlib.plots._axes import curve, dots, flat_axes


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
    >>> import bmrlib as bmr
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
