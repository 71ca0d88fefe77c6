"""The averaged estimator's sampler, against a plain one and by simulation-based calibration."""

from dataclasses import replace

import numpy as np

from bmrlib import datasets
from bmrlib._arguments import Array
from bmrlib._estimators.averaged import SCHEDULE
from bmrlib._estimators.averaged.density import DEGREES, MODES, SHAPE, SHAPE_DEGREES, SHARES
from bmrlib._estimators.averaged.model import Model
from bmrlib._estimators.base import Sample
from bmrlib._laws.logistic import Logistic
from bmrlib._margins.base import Columns, Terms
from bmrlib._margins.smooth import SmoothMargin
from bmrlib._mcmc import hmc
from bmrlib._mcmc.chains import Schedule
from bmrlib._mcmc.diagnostics import convergence
from bmrlib._mcmc.progress import no_progress
from bmrlib.studies._study import Study

# With the truth they give 20 possible ranks.
_DRAWS = 19


def model_of(values: Array) -> Model:
    """The averaged model of a table whose margins do not move."""
    columns = Columns(values, ("",) * values.shape[1], Terms(*np.empty((2, len(values), 0))))
    return Model(Sample(columns, SmoothMargin.estimate(columns), True))


def _statistics(model: Model, points: Array) -> dict[str, Array]:
    laws, margins = model.laws(points), model.margins(points)
    assert margins is not None
    high = laws.conditional_quantile(np.full((1, 1), 0.9), np.full((1, 1, len(margins) - 1), 20.0))
    response = margins[-1].named_parameters()
    return {
        "strength": laws.rho,
        "first weight": laws.weights[:, 0] * laws.rho,
        "max-stable share": laws.shares[:, :3].sum(axis=1),
        "weak share": laws.shares[:, -1],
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
    model = model_of(datasets.load(data)[columns].dropna(how="all").to_numpy(float))
    ours = hmc.sample(model.density, model.start, SCHEDULE, rng, no_progress)[0]
    # The covariance of the proposal affects the speed of the walk, and not where it settles.
    root = np.linalg.cholesky(np.cov(np.concatenate(ours).T)) * 2 / np.sqrt(len(model.start))
    points, kept = np.tile(model.start, (4, 1)), []
    values = model.density(points)[0]
    for step in range(steps):
        proposals = points + rng.standard_normal(points.shape) @ root.T
        proposed = model.density(proposals)[0]
        moved = proposed - values > -rng.standard_exponential(4)
        points[moved], values[moved] = proposals[moved], proposed[moved]
        if step >= steps // 10 and step % 50 == 0:
            kept.append(points.copy())
    means, sds, errors = [], [], []
    for chains in (ours, np.swapaxes(kept, 0, 1)):
        found = _statistics(model, np.concatenate(chains))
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


def _prior_draw(model: Model, rng: np.random.Generator) -> Array:
    """A point from the prior, by its definition and not by its density."""
    prior, p = model.target.prior, len(model.target.data.factor)
    point = rng.normal(prior.mean, np.where(np.isfinite(prior.sd), prior.sd, 0))
    masses = np.exp(rng.normal(prior.log_masses, prior.mass_sd))
    masses[:-1] /= masses[:-1].sum()
    point[SHARES:MODES] = masses / prior.grain + np.log(-np.expm1(-masses / prior.grain))
    apart = rng.standard_normal(p) * prior.spread / np.sqrt(rng.chisquare(DEGREES) / DEGREES)
    z = prior.small * np.sinh(rng.normal(prior.level, prior.level_sd) + apart - apart.mean())
    point[model.slopes] = np.arcsinh(prior.wide / prior.small * np.sinh(z / prior.wide))
    point[model.slopes.stop + 2 :: 3] = point[SHAPE] + prior.tie * rng.standard_t(
        SHAPE_DEGREES, p + 1
    )
    return point


def ranks(rng: np.random.Generator, n: int, covariates: int, assumed: float = 0.0) -> dict:
    """Draw a truth and a record with gaps from it, and rank its statistics among posterior draws.

    What a fit takes from its data is fixed beforehand: the units, and the covariates' correlation
    apart from its first component. The margins' priors are narrowed to those units. The sampler's
    prior for the common shape is off by ``assumed``, to show what an error does.
    """
    layout = np.log(Logistic(0.5, dim=covariates + 1).sample(n, np.random.default_rng(0)))
    layout[: n // 5, 0] = layout[-n // 5 :, -1] = np.nan
    model = model_of(layout)
    data, prior, work = model.target
    prior.mean[model.slopes.stop :] = 0
    prior.sd[model.slopes.stop :] = np.tile([0.5, 0.3, np.inf], covariates + 1)
    # Truths that would test rounding and overflow, and not the sampler, are left out.
    while True:
        truth = _prior_draw(model, rng)
        law = model.laws(truth[None])
        if law.rho < 0.9999 and np.abs(truth[model.slopes.stop :]).max() < 3:
            break
    x = law.sample(n, rng)[..., :-1] + 0 * data.values[:-1].T
    y = [law.conditional_quantile(rng.random((1, 1)), x[:, [i]]).item() for i in range(n)]
    own = truth[model.slopes.stop :].reshape(-1, 1, 3)
    margin = (model.margins(truth[None]) or ())[0]
    for column, z, parameters in zip(data.values, [*x[0].T, np.array(y)], own, strict=True):
        drawn = replace(margin, parameters=parameters).from_frechet(z[None])[0]
        column[:] = drawn + 0 * column
    prior.mean[SHAPE] += assumed
    model.target = type(model.target)(data._replace(votes=np.ones(covariates + 1)), prior, work)
    points = hmc.sample(model.density, model.start, Schedule(4, 5, 30, 4), rng, no_progress)[0]
    found = _statistics(model, np.vstack([truth, np.concatenate(points)[:_DRAWS]]))
    return {name: int((values[1:] < values[0]).sum()) for name, values in found.items()}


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
        {"right prior": {}, "wrong prior": {"assumed": 0.5}},
        250,
        {"n": 30, "covariates": 2},
    ),
)
