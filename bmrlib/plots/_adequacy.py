"""The figure of a fit's checks against its own record."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaincinv, ndtri

from bmrlib._fit.adequacy import DEPENDENCE, MARGIN, AdequacyCheck, mid_ranks, run_checks
from bmrlib._fit.questions import BaseFit
from bmrlib._fit.review import COUNTED_QUANTILES, fifths
from bmrlib.checks._inputs import as_fit
from bmrlib.plots._axes import dots, escaped, flat_axes


def adequacy(fit: BaseFit, *, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """Draw the margin, and the dependence, that do worst in :func:`bmrlib.checks.adequacy`.

    The first panel sets each value's return period under the fit against that given by its rank.
    Points below the diagonal mean that the fitted levels are too high, and the grey band holds 95%
    of those from a known law. The second has the residuals' 0.1-, 0.5- and 0.9-quantiles in each
    fifth of a covariate's values, with 95% intervals. Under a true model they follow the lines.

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
        one.set_title(
            f"{check.kind} {'fails' if check.failed else 'passes'}, p = {check.p_value:.1g}"
        )
    return axes


def _margin(ax: Axes, check: AdequacyCheck) -> None:
    chance, n = np.sort(1 - check.probabilities).clip(1e-9), len(check.values)
    place = np.arange(1, n + 1)
    period = (n + 1) / place
    band = 1 / betaincinv(place, n + 1 - place, [[0.025], [0.975]])
    ax.fill_between(period, *band, color="0.87", linewidth=0)
    ax.plot(period, period, color="black", linewidth=0.8)
    ax.plot(period, 1 / chance, **dots(n))
    ax.set(xscale="log", yscale="log", ylim=(1, 1.5 * max(3 * n, 1 / chance[0])))
    ax.set(xlabel=escaped(f"{check.name}: period by rank"), ylabel="fitted return period (blocks)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,.0f}")
        axis.set_minor_formatter("")


def _dependence(ax: Axes, check: AdequacyCheck) -> None:
    rank, fifth = mid_ranks(check.values), fifths(check)
    residuals = ndtri(check.probabilities.clip(1e-6, 1 - 1e-6))
    groups = [fifth == k for k in np.unique(fifth)]
    at, sizes = np.array([(rank[group].mean(), group.sum()) for group in groups]).T
    for q in COUNTED_QUANTILES:
        found = [np.quantile(residuals[group], q, method="median_unbiased") for group in groups]
        # The large-sample standard error of a quantile of standard normal values.
        error = np.sqrt(2 * np.pi * q * (1 - q) / sizes) * np.exp(ndtri(q) ** 2 / 2)
        ax.axhline(ndtri(q), color="black", linewidth=0.8)
        ax.errorbar(at + 0.05 * (q - 0.5), found, 1.96 * error, marker="o", elinewidth=0.8)
    ax.set(xlim=(0, 1), xlabel=escaped(f"{check.name}: rank, as a share"))
    ax.set(ylabel="quantiles of the residuals")


_PANELS = {MARGIN: _margin, DEPENDENCE: _dependence}
