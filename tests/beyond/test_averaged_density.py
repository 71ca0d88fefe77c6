"""The sampler's density against the plain statement of the model."""

import os
import subprocess
import sys
from types import SimpleNamespace as Named

import numpy as np
import pytest

import bmrlib as bmr
from bmrlib._beyond.averaged.estimator import AveragedEstimator
from bmrlib._beyond.averaged.posterior import AveragedPosterior
from bmrlib._beyond.margins.smooth import SmoothMargin, censoring
from bmrlib._core.estimator import Plan
from bmrlib._core.margin import Columns, Terms
from bmrlib.derivations import _averaged as plain


def one_covariate(rng):
    values = 100 * bmr.Logistic(0.5).sample(12, rng) ** 0.1
    return Columns(values, ("x", "y"), Terms(*np.empty((2, 12, 0))))


def awkward(rng):
    """Gaps of every kind, lumps at both ends, a near-copy and moving margins."""
    values = np.log(bmr.Logistic(0.5, dim=4).sample(24, rng))
    values[:, 1] = values[:, 0] + 0.2 * rng.standard_normal(24)
    values = values.clip(-0.3, 1.5)
    values[:8][rng.random((8, 4)) < 0.3] = values[8, :-1] = values[9, -1] = np.nan
    terms = Terms(rng.normal(size=(24, 2)), rng.normal(size=(24, 1)))
    return Columns(values, tuple("abcd"), terms, np.tile([-0.3, 1.5], (4, 1)))


def natural(posterior, point):
    """The parameters of the plain statement, on the data's scale."""
    prior, at = posterior.prior, posterior.prior.at
    own = np.vstack([margin.parameters for margin in posterior.margins(point[None])])
    split = posterior.likelihood.table.split
    return Named(
        mu=own[:, :split],
        log_sigma=own[:, split:-1],
        xi=own[:, -1],
        common_xi=point[at.common_shape],
        logit_blend=point[at.logit_blends],
        kappa=point[at.log_stretch],
        eta=np.arcsinh(prior.parameters(point[None]).coefficients[0] / prior.coefficient_scale),
        log_shares=np.log(prior.mass_unit * np.logaddexp(0, point[at.masses])),
        waves=point[at.waves],
    )


def stated(posterior, columns):
    """The plain log posterior as a density of the sampler's coordinates."""
    prior, likelihood, ones = posterior.prior, posterior.likelihood, np.ones(len(columns.values))
    data = Named(
        values=columns.values.clip(*np.transpose(columns.censoring_limits)),
        side=np.column_stack(list(map(censoring, columns.values.T, columns.censoring_limits))),
        location=np.column_stack([ones, columns.terms.location]),
        scale=np.column_stack([ones, columns.terms.scale]),
    )
    first = np.vstack([margin.parameters for margin in SmoothMargin.estimate(columns)])
    fixed = Named(
        mu_hat=first[:, : data.location.shape[1]],
        sigma_hat=np.exp(first[:, data.location.shape[1]]),
        R=likelihood.covariates.correlation,
        powers=likelihood.powers,
        eta_scale=prior.coefficient_scale,
        xi_scale=prior.shape_scale,
        rho_max=likelihood.covariates.most_rho,
    )

    def log_density(point):
        theta, up, down = (natural(posterior, point + step) for step in (0, 1e-4, -1e-4))
        # Only these two are not linear in their coordinates, and each depends on its own alone.
        jacobian = np.r_[up.eta - down.eta, up.log_shares - down.log_shares]
        total_mass = np.log(np.exp(theta.log_shares).sum()) / prior.total_sd
        return plain.log_posterior(theta, data, fixed) + np.log(jacobian).sum() - total_mass**2 / 2

    return log_density


@pytest.mark.parametrize(
    ("make", "pooled"), [(one_covariate, True), (awkward, True), (awkward, False)]
)
def test_the_density_and_its_gradient_are_those_of_the_plain_statement(make, pooled):
    rng = np.random.default_rng(0)
    columns = make(rng)
    sample = Plan(AveragedEstimator(), columns, SmoothMargin.estimate(columns), True)
    posterior = AveragedPosterior(sample, pooled=pooled)
    log_density = stated(posterior, columns)
    spread = np.full(len(posterior.start), 0.7)
    spread[posterior.prior.at.margins] = 0.04
    points = posterior.start + spread * rng.standard_normal((4, len(spread)))
    values, gradients = posterior.density(points)
    expected = np.array([log_density(point) for point in points])
    np.testing.assert_allclose(values - values[0], expected - expected[0], atol=2e-4)
    # A fault in any one coordinate shows in a random direction.
    for point, gradient in zip(points, gradients, strict=True):
        step = 1e-5 * rng.standard_normal(len(point))
        difference = (log_density(point + step) - log_density(point - step)) / 2
        assert gradient @ step == pytest.approx(difference, abs=2e-8)


@pytest.mark.parametrize("sampled", [True, False])
def test_each_coordinate_of_the_gradient_is_the_slope_of_the_density(sampled):
    rng = np.random.default_rng(1)
    columns = awkward(rng)
    posterior = AveragedPosterior(
        Plan(AveragedEstimator(), columns, SmoothMargin.estimate(columns), sampled)
    )
    point = posterior.start + 0.1 * rng.standard_normal(len(posterior.start))
    up, down = (posterior.density(point + h * np.eye(len(point)))[0] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(posterior.density(point[None])[1][0], (up - down) / 2e-6, atol=2e-5)


def test_the_method_runs_without_the_compiler():
    script = (
        "import bmrlib as bmr;"
        "data = 100 * bmr.Logistic(0.5).sample(15, 0) ** 0.1;"
        "fit = bmr.fit(data, method='averaged', chains=1, warmup=10, draws=10, rng=0);"
        "print(fit.predict([110], 0.5).iloc[0, 0])"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert 95 < float(printed) < 125
