"""The likelihood estimator: draws from its prior, other shapes, and unknown margins."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import bmrlib as bmr
from bmrlib._beyond.likelihood import prior as smooth
from bmrlib._beyond.margins.gev import GevMargin
from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array, Seed
from bmrlib._paper.bernstein import Bernstein, BernsteinLaws
from bmrlib.studies._scores import SCENARIOS, Q, X, bands, score, score_fit
from bmrlib.studies._study import Study

# Arguments of ``Bernstein``: mixtures of beta densities and point masses, each with mean 1/2.
_SHAPES: dict[str, dict[str, Any]] = {
    "flat": {"weights": [1.0], "indices": [[1, 1]]},
    "two modes": {"weights": [4 / 9, 5 / 9], "indices": [[15, 45], [42, 18]]},
    "three modes": {"weights": [0.3, 0.4, 0.3], "indices": [[15, 85], [53, 47], [81, 19]]},
    "point masses": {"weights": [0.15, 0.6, 0.25], "indices": [[0, 24], [10, 14], [24, 0]]},
}
# (μ, σ, ξ) of a covariate with a heavy tail and of a response with an upper end point.
_MARGINS = {"covariate": [100, 30, 0.2], "response": [200, 40, -0.1]}


def shape_fit(rng: np.random.Generator, shape: dict, n: int, method: str) -> dict:
    """Draw a sample from a Bernstein law, fit it with known margins, and score the fit."""
    model = bmr.Bernstein(**shape)
    fit = bmr.fit(model.sample(n, rng), method=method, margins="frechet", progress=False, rng=rng)
    scores = _numbers(score_fit(fit, model))
    if method == "likelihood":
        scores |= {name: fit.stats[name].mean() for name in ("diverging", "roughness")}
    return scores


def unknown_margins_fit(
    rng: np.random.Generator, scenario: int, n: int, covariate: list, response: list
) -> dict:
    """Fit a sample with GEV margins, and score its quantiles on the data's scale.

    ``plug_in_coverage`` and ``plug_in_width`` belong to the bands that the same draws give when
    the estimated margins are taken as known.
    """
    model = SCENARIOS[scenario]
    to_x, to_y = partial(_on_scale, covariate), partial(_on_scale, response)
    z = model.sample(n, rng)
    data = np.column_stack([to_x(z[:, 0]), to_y(z[:, 1])])
    fit = bmr.fit(data, method="likelihood", margins="gev", progress=False, rng=rng)
    x, truth = to_x(X), to_y(model.conditional_quantile(Q[:, None], X))

    of_x, of_y = map(_margin, fit.margin_parameters()["estimate"].to_numpy().reshape(2, 3))
    laws = BernsteinLaws(fit.indices, np.concatenate(fit.weights))
    draws = of_y.from_frechet(laws.conditional_quantile(Q[None], of_x.to_frechet(x)[..., None]))
    plug_in = score(truth, draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0))
    return _numbers(score(truth, *bands(fit, Q, x))) | {
        "plug_in_coverage": plug_in["coverage"],
        "plug_in_width": plug_in["width"],
        "diverging": fit.stats["diverging"].mean(),
    }


def _margin(parameters: Any) -> GevMargin:
    return GevMargin(np.array(parameters, float), np.array([parameters], float))


def _on_scale(parameters: list, z: Array) -> Array:
    return _margin(parameters).from_frechet(z[None])[0]


def _numbers(scores: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in scores.items() if np.ndim(value) == 0}


def _shape_cells(n: int, *names: str) -> dict[str, dict[str, Any]]:
    return {f"{name}, n = {n}": {"shape": _SHAPES[name], "n": n} for name in names}


_LARGE_CELLS = _shape_cells(5000, *_SHAPES)
# The shapes that a smooth prior suits least, with too few data to overrule it.
_SMALL_CELLS = _shape_cells(50, "two modes", "three modes")
_MARGIN_CELLS = {
    f"scenario {scenario}, n = {n}": {"scenario": scenario, "n": n}
    for n in (50, 500)
    for scenario in SCENARIOS
}

STUDIES = (
    Study(
        "shapes-likelihood", shape_fit, _LARGE_CELLS | _SMALL_CELLS, 50, {"method": "likelihood"}
    ),
    Study("shapes-angular", shape_fit, _LARGE_CELLS, 50, {"method": "angular"}),
    Study("unknown-margins", unknown_margins_fit, _MARGIN_CELLS, 50, _MARGINS),
)


def draw_smooth_prior(
    count: int, z: ArrayLike, *, roughness: float | None = None, rng: Seed = None
) -> list[Bernstein]:
    """Draw laws from the prior that ``method="likelihood"`` would use.

    Parameters
    ----------
    count : int
        The number of laws.
    z : array_like, shape (n, 2)
        Unit Fréchet pairs. Only the spread of their angles is used, to set the prior's scale.
    roughness : float, optional
        Holds the roughness at this value. By default each law draws its own.
    rng : int or Generator, optional

    Returns
    -------
    list of Bernstein

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.5).sample(100, rng=0)
    >>> [1 < law.extremal_coefficient() < 2 for law in studies.draw_smooth_prior(2, z, rng=0)]
    [True, True]
    """
    z, rng = check.positive("z", z), check.generator(rng)
    if z.ndim != 2 or z.shape[1] != 2:
        raise ValueError(f"z must have shape (n, 2), but has shape {z.shape}.")
    spread = smooth.angle_spread(np.log(z[:, 0] / z[:, 1]))
    prior = smooth.make_prior(smooth.adapted_order(spread), spread)
    count = check.integer("count", count, 1)
    check.fits_in_memory(8 * count * len(prior.offset), f"Drawing {count:,} laws", "Lower count.")
    sizes = rng.gamma(smooth.ROUGHNESS_SHAPE, 1 / smooth.ROUGHNESS_RATE, count)
    if roughness is not None:
        sizes[:] = check.positive("roughness", roughness)
    coefficients = rng.standard_normal((count, prior.basis.shape[1]))
    coefficients[:, : -smooth.ATOMS] *= sizes[:, None]
    return [Bernstein(row, indices=prior.indices) for row in prior.weights(coefficients)]
