"""The averaged estimator's sampler, against a plain one and by simulation-based calibration."""

from typing import Any

import numpy as np

from bmrlib import datasets
from bmrlib._beyond import hmc
from bmrlib._beyond.averaged import prior
from bmrlib._beyond.averaged.copulas import MAX_STABLE
from bmrlib._beyond.averaged.estimator import SCHEDULE, AveragedEstimator
from bmrlib._beyond.averaged.likelihood import Likelihood
from bmrlib._beyond.averaged.posterior import AveragedPosterior
from bmrlib._beyond.margins.smooth import SmoothMargin
from bmrlib._core.arguments import Array
from bmrlib._core.chains import Schedule
from bmrlib._core.diagnostics import convergence
from bmrlib._core.estimator import Plan
from bmrlib._core.margin import Columns, Terms
from bmrlib._core.progress import Progress, no_progress
from bmrlib._fit.record.record import read_record
from bmrlib._fit.review.convergence import faults
from bmrlib._fit.sampling import EXTENSIONS, converged
from bmrlib._paper.logistic import Logistic
from bmrlib.studies._study import Study

# With the truth they give 20 possible ranks.
_DRAWS = 19


def _plan(values: Array) -> Plan:
    columns = Columns(values, ("",) * values.shape[1], Terms(*np.empty((2, len(values), 0))))
    return Plan(AveragedEstimator(), columns, SmoothMargin.estimate(columns), True)


def _posterior(values: Array) -> AveragedPosterior:
    return AveragedPosterior(_plan(values))


def _statistics_at(posterior: AveragedPosterior, points: Array) -> dict[str, Array]:
    return _statistics(posterior.laws(points), posterior.margins(points))


def _statistics(laws: Any, margins: tuple[Any, ...]) -> dict[str, Array]:
    high = laws.conditional_quantile(np.full((1, 1), 0.9), np.full((1, 1, len(margins) - 1), 20.0))
    response = margins[-1].named_parameters()
    return {
        "strength": laws.rho,
        "first weight": laws.weights[:, 0] * laws.rho,
        "max-stable share": laws.shares[:, :MAX_STABLE].sum(axis=1),
        "blend": response["blend"],
        "shape": response["xi"],
        "scale": response["sigma"],
        "high quantile": margins[-1].from_frechet(high).ravel(),
    }


def against_metropolis(rng: np.random.Generator, data: str, columns: list[str], steps: int) -> dict:
    """Differences between the default chains and long random-walk Metropolis ones.

    For each statistic, ``shift`` is that of the means in posterior standard deviations, ``z`` is it
    in Monte Carlo standard errors, and ``spread`` is the ratio of the standard deviations.
    """
    posterior = _posterior(datasets.load(data)[columns].dropna(how="all").to_numpy(float))
    ours = next(hmc.sample(posterior.density, posterior.start, SCHEDULE, rng, no_progress)).states
    # The covariance of the proposal affects the speed of the walk, and not where it settles.
    root = np.linalg.cholesky(np.cov(np.concatenate(ours).T)) * 2 / np.sqrt(len(posterior.start))
    points, kept = np.tile(posterior.start, (4, 1)), []
    values = posterior.density(points)[0]
    for step in range(steps):
        proposals = points + rng.standard_normal(points.shape) @ root.T
        proposed = posterior.density(proposals)[0]
        moved = proposed - values > -rng.standard_exponential(4)
        points[moved], values[moved] = proposals[moved], proposed[moved]
        if step >= steps // 10 and step % 50 == 0:
            kept.append(points.copy())
    means, sds, errors = [], [], []
    for chains in (ours, np.swapaxes(kept, 0, 1)):
        found = _statistics_at(posterior, np.concatenate(chains))
        draws = np.column_stack(list(found.values()))
        ess = convergence(draws.reshape(*chains.shape[:2], -1))["ess_bulk"]
        means.append(draws.mean(axis=0))
        sds.append(draws.std(axis=0))
        errors.append(sds[-1] / np.sqrt(ess))
    gap = means[0] - means[1]
    measures = {"shift": gap / sds[1], "z": gap / np.hypot(*errors), "spread": sds[0] / sds[1]}
    return {
        f"{name}: {measure}": value
        for measure, values in measures.items()
        for name, value in zip(found, values, strict=True)
    }


def _prior_draw(posterior: AveragedPosterior, rng: np.random.Generator) -> Array:
    """A point from the prior, by its definition and not by its density.

    Every margin has μ = 0 and σ = 1. Their priors are all but flat, so one value serves for all.
    """
    own, d = posterior.prior, len(posterior.units)
    assert own.shape_scale is not None
    while True:
        normal = rng.normal(own.mean, np.where(np.isfinite(own.sd), own.sd, 0))
        student = rng.standard_t(prior.SHAPE_DEGREES, d)
        shapes = normal[own.at.common_shape] + own.shape_scale * student
        if rng.exponential() > np.sum((shapes / prior.POOLED_SHAPE_SD) ** 2) / 2:
            break
    masses = np.exp(rng.normal(prior.SHARE_MEANS, prior.SHARE_SD))
    degrees, scatter = prior.SCATTER_DEGREES, prior.SCATTER
    apart = scatter * rng.standard_normal(d - 1) / np.sqrt(rng.chisquare(degrees) / degrees)
    level = rng.normal(prior.LEVEL_MEAN, np.sqrt(prior.LEVEL_SD**2 + scatter**2 / (d - 1)))
    coefficients = own.coefficient_scale * np.sinh(level + apart - apart.mean())
    point = own.point(masses / masses.sum(), coefficients, np.outer(shapes, [0, 0, 1]))
    for part in (own.at.common_shape, own.at.log_stretch, own.at.waves, own.at.logit_blends):
        point[part] = normal[part]
    return point


def _experiment(
    rng: np.random.Generator, n: int, covariates: int
) -> tuple[dict[str, Array], Array, AveragedPosterior]:
    """The statistics of a truth from the prior, a record with gaps from it, and its posterior.

    The constants that a fit takes from its data come from another record, and the powers are 1.
    """
    other = np.log(Logistic(0.5, dim=covariates + 1).sample(n, np.random.default_rng(0)))
    other[: n // 5, 0] = other[-n // 5 :, -1] = np.nan
    posterior = _posterior(other)
    table, fixed = posterior.likelihood.table, posterior.likelihood.covariates
    # Truths that would test rounding and overflow, and not the sampler, are left out.
    with np.errstate(over="ignore", invalid="ignore"):
        while not (law := posterior.laws(truth := _prior_draw(posterior, rng)[None])).rho < 0.9999:
            pass
    gaps, expected = 0 * table.values, _statistics_at(posterior, truth)
    x = law.sample(n, rng)[..., :-1] + gaps[:, :-1]
    y = [law.conditional_quantile(rng.random((1, 1)), x[:, [i]]).item() for i in range(n)]
    pairs = zip(posterior.margins(truth), [*x[0].T, np.array(y)], strict=True)
    values = np.column_stack([margin.from_frechet(z[None])[0] for margin, z in pairs]) + gaps
    table = table._replace(values=(values - posterior.origins[:, 0]) / posterior.units[:, 0])
    constants = fixed.starts, fixed.correlation, np.ones(covariates), fixed.most_rho
    posterior.likelihood = Likelihood(table, *constants)
    return expected, values, posterior


def ranks(
    rng: np.random.Generator, n: int, covariates: int, *, exact: bool, assumed: float = 0.0
) -> dict:
    """The ranks of a truth's statistics among draws from short chains.

    Unless it is ``exact``, the fit finds its own constants, as it ships. Its prior for the common
    shape is off by ``assumed``, to show what an error does.
    """
    expected, values, posterior = _experiment(rng, n, covariates)
    if not exact:
        posterior = _posterior(values)
    posterior.prior.mean[posterior.prior.at.common_shape] += assumed
    schedule = Schedule(SCHEDULE.chains, 5, SCHEDULE.warmup, 4)
    points = next(hmc.sample(posterior.density, posterior.start, schedule, rng, no_progress)).states
    found = _statistics_at(posterior, np.concatenate(points)[:_DRAWS])
    return {name: int((found[name] < value).sum()) for name, value in expected.items()}


def stopped_ranks(rng: np.random.Generator, n: int, covariates: int) -> dict:
    """The same ranks from default chains, which stop once they pass their diagnostics."""
    expected, values, posterior = _experiment(rng, n, covariates)
    record = read_record(values, None, None, incomplete="use")
    runs = AveragedEstimator().given(posterior, rng, no_progress)
    fitted, checked = converged(record, _plan(values), runs, Progress(shown=False), EXTENSIONS)
    draws, settings = fitted.thinned(_DRAWS), fitted.settings
    found = _statistics(draws.laws, draws.margins)
    return {name: int((found[name] < value).sum()) for name, value in expected.items()} | {
        "went on": (settings["warmup"], settings["thin"]) != (SCHEDULE.warmup, SCHEDULE.thin),
        "converged": not faults(fitted, checked),
    }


_GUSTS = ["schiphol", "soesterberg", "deelen", "de_bilt"]
STUDIES = (
    Study(
        "averaged-metropolis",
        against_metropolis,
        {
            "gusts": {"data": "dutch_gusts", "columns": _GUSTS},
            "sea levels": {"data": "sea_levels", "columns": ["dover", "harwich"]},
        },
        1,
        {"steps": 40_000},
    ),
    Study(
        "averaged-calibration",
        ranks,
        {
            "constants known": {"exact": True},
            "as shipped": {"exact": False},
            "wrong prior": {"exact": True, "assumed": 0.5},
        },
        200,
        {"n": 30, "covariates": 2},
    ),
    Study("averaged-stopping", stopped_ranks, {"default": {}}, 300, {"n": 30, "covariates": 2}),
)
