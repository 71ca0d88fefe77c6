import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.optimize import nnls
from scipy.special import ndtr

import bmrlib as bmr
from bmrlib._beyond.averaged.copulas import MEMBERS, ORDER
from bmrlib._beyond.averaged.index import IndexLaws
from bmrlib._beyond.averaged.mixture import Mixtures, frechet_of, scores_of

FAMILIES = (*MEMBERS, "weak Gaussian")  # only fits saved by version 0.1 have the last
RHO = 0.75
ALPHA = 2 / np.pi * np.arccos(RHO)
SHAPE = np.cos(np.linspace(0, 5, ORDER + 1))
EVEN = np.full(6, 1 / 6)
CORRELATION = np.array([[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]])
T, U = (a.reshape(1, -1) for a in np.meshgrid([-2.5, -0.3, 0, 1, 4.75], [-2, 0, 0.5, 3, 4.75]))


def copulas(shares, rho=RHO):
    return Mixtures(np.array([shares], float), np.array([rho]), np.array([4.0]), SHAPE[None])


def laws(shares=EVEN, weights=(0.7, 0.4, -0.3), count=1):
    weights = np.array(weights, float)
    correlation = CORRELATION[: len(weights), : len(weights)]
    weights /= np.sqrt(weights @ correlation @ weights)
    return IndexLaws(correlation[None], weights[None], *copulas(shares)).take(np.zeros(count, int))


def only(name):
    return np.array([family == name for family in FAMILIES], float)


def max_stable_members():
    return {
        "logistic": bmr.Logistic(ALPHA),
        "Hüsler–Reiss": bmr.HuslerReiss(0.9 * ALPHA / np.sqrt(1 - ALPHA**2)),
        "Bernstein": bmr.Bernstein(copulas(EVEN).bernstein_weights()[0]),
    }


@pytest.mark.parametrize("name", FAMILIES[:3])
def test_max_stable_members_are_the_models_of_that_name(name):
    model, member = max_stable_members()[name], copulas(only(name))
    x, y = frechet_of(T), frechet_of(U)
    density = model.pdf(np.dstack([x, y])) * (x * y) ** 2 * np.exp(1 / x + 1 / y)
    above = ndtr(-T) + ndtr(-U) - 1 + model.cdf(np.dstack([x, y]))
    np.testing.assert_allclose(member.cdf(T, U), model.conditional_cdf(y, x), 1e-9, 1e-14)
    np.testing.assert_allclose(member.density(T, U), density, 1e-9)
    np.testing.assert_allclose(member.excess(T, U) + ndtr(-T) * ndtr(-U), above, 1e-9, 1e-13)


def test_fading_members_agree_with_their_definitions():
    flipped = 1 - bmr.Logistic(ALPHA).conditional_cdf(frechet_of(-U), frechet_of(-T))
    np.testing.assert_allclose(copulas(only("inverted logistic")).cdf(T, U), flipped, 1e-9, 1e-13)
    for name, rho in (("Gaussian", RHO), ("weak Gaussian", RHO**4)):
        exact = stats.norm.cdf(U, rho * T, np.sqrt(1 - rho**2))
        np.testing.assert_allclose(copulas(only(name)).cdf(T, U), exact, 1e-9)


@pytest.mark.parametrize("t", [-1.0, 0.0, 4.75])
@pytest.mark.parametrize("u", [0.0, 4.75])
def test_joint_survival_is_the_integral_of_the_conditional_one(t, u):
    mixed = copulas(EVEN)

    def integrand(s):
        return stats.norm.pdf(s) * (1 - mixed.cdf(np.array([[s]]), np.array([[u]])).item())

    exact = integrate.quad(integrand, t, 12, epsabs=0, epsrel=1e-8)[0]
    found = mixed.excess(np.array([[t]]), np.array([[u]])) + ndtr(-t) * ndtr(-u)
    np.testing.assert_allclose(found, exact, 1e-6)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("rho", [0.05, 0.75, 0.999])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_covariate_far_out_in_either_tail_of_the_index_loses_no_digits(name, rho, sign):
    law = IndexLaws(np.ones((1, 1, 1)), np.full((1, 1), sign * 1.0), *copulas(only(name), rho))
    for x in (2.0, 8.5, 20.0):
        s = x + np.linspace(0, 40 / x, 4001)[None]
        for u in (0.1, sign * rho * x):
            above = 1 - law._copulas.cdf(sign * s, np.array([[u]]))
            exact = integrate.simpson(above * stats.norm.pdf(s), x=s) / ndtr(-x)
            found = law.survival(frechet_of(np.array([[[x, u]]]))) / ndtr(-x)
            np.testing.assert_allclose(found[0], exact, atol=2e-5)


def test_the_mean_chance_of_fifty_covariates_at_once_is_exact_to_one_per_cent():
    correlation, weights = 0.6 + 0.4 * np.eye(50), np.full(50, 1 / np.sqrt(0.6 * 2500 + 20))
    law = IndexLaws(correlation[None], weights[None], *copulas(only("Gaussian")))
    # Given their common factor, the covariates are independent.
    exact = integrate.quad(
        lambda f: stats.norm.pdf(f) * ndtr((0.6**0.5 * f - 0.5) / 0.4**0.5) ** 50, -9, 9
    )[0]
    z = np.append(np.full(50, frechet_of(np.array(0.5))), 0)[None, None]
    assert law.take(np.zeros(400, int)).survival(z).mean() == pytest.approx(exact, rel=0.01)


def test_no_digits_are_lost_at_a_period_of_a_million():
    z, law = np.full((1, 1, 2), 1e6), laws(only("logistic"), [1])
    with mp.workdps(40):
        exponent = 2 ** mp.mpf(ALPHA) / 10**6
        both = 1 - 2 * mp.exp(-(mp.mpf(10) ** -6)) + mp.exp(-exponent)
    np.testing.assert_allclose(law.survival(z), float(both), 1e-9)
    np.testing.assert_allclose(law.exponent(z), float(exponent), 1e-9)


@pytest.mark.parametrize("rho", [0.0, 0.3, 0.9, 0.99999])
def test_quantiles_invert_the_cdf_and_never_cross_even_far_out(rho):
    scores = np.linspace(-5, 5, 101)[None]
    for shares in (EVEN, *np.eye(6) * (1 - 6e-6) + 1e-6):
        mixed = copulas(shares, rho)
        for t in np.array([-25, -4, 0, 2, 9, 25.0]).reshape(-1, 1, 1):
            u = mixed.quantile(t, scores)
            assert (np.diff(u) > 0).all() or abs(u).max() > 29
            np.testing.assert_allclose(mixed.cdf(t, u), ndtr(scores), 1e-5, 1e-9)


@pytest.mark.parametrize("weights", [(1,), (-1,), (0.7, 0.4, -0.3)])
def test_joint_questions_agree_with_counts(weights):
    law, d = laws(weights=weights), len(weights) + 1
    z = law.sample(100_000, np.random.default_rng(0))[0]
    assert abs(scores_of(z).std(axis=0) - 1).max() < 0.01
    limits = np.array([[1.0, 2, 0.7, 3][-d:], [4.0, 1, 1, 1][:d]])
    above = z[:, None] > limits
    np.testing.assert_allclose(law.survival(limits[None])[0], above.all(-1).mean(0), 0.03, 1e-3)
    np.testing.assert_allclose(
        np.exp(-law.exponent(limits[None]))[0], 1 - above.any(-1).mean(0), 0.03, 1e-3
    )
    found = law.quantile_above(np.array([[0.3, 0.9]]), limits[None, :, :-1])[0]
    for case, quantiles in zip(above.swapaxes(0, 1), found.T, strict=True):
        below = z[case[:, :-1].all(axis=1), -1:] < quantiles
        np.testing.assert_allclose(below.mean(axis=0), [0.3, 0.9], atol=0.02)


@pytest.mark.parametrize("limits", [(4, 4, 4, 4), (0, 1, 4.75, 0), (0, 0, 0, 4.75), (3, 3, -30, 2)])
def test_rare_joint_events_of_several_covariates_agree_with_the_normal_law(limits):
    law = laws(only("Gaussian"), (0.5, 0.4, 0.3))
    along = RHO * CORRELATION @ law.weights[0]
    covariance = np.block([[CORRELATION, along[:, None]], [along, 1]])
    # Importance sampling from a normal law that is moved to the corner of the event.
    rng, limits = np.random.default_rng(0), np.array(limits, float)
    root = np.linalg.cholesky(covariance)
    pull = nnls(root.T, np.linalg.solve(root, limits))[0]
    u = rng.standard_normal((400_000, 4)) @ root.T + covariance @ pull
    exact = np.mean((u > limits).all(axis=1) * np.exp(pull @ covariance @ pull / 2 - u @ pull))
    np.testing.assert_allclose(law.survival(frechet_of(limits)[None, None]), exact, 0.15)


def test_zero_and_infinity_set_no_limit():
    for law, d in ((laws(), 4), (laws(weights=[1]), 2)):
        one = np.eye(d, dtype=bool)[None]
        np.testing.assert_allclose(law.survival(np.where(one, 50, 0)), -np.expm1(-0.02), 0.02)
        np.testing.assert_allclose(law.exponent(np.where(one, 50, np.inf)), 0.02, 0.02)


def test_missing_covariates_are_integrated_out_exactly_for_the_gaussian_member():
    law, x = laws(only("Gaussian")), np.array([[[5.0, np.nan, 1.0], [np.nan] * 3]])
    seen = np.ix_([0, 2], [0, 2])
    along = (RHO * CORRELATION @ law.weights[0])[[0, 2]]
    slopes = np.linalg.solve(CORRELATION[seen], along)
    exact = stats.norm.cdf(1, slopes @ scores_of(x[0, 0, [0, 2]]), np.sqrt(1 - slopes @ along))
    found = law.conditional_cdf(frechet_of(np.ones((1, 2))), x)
    np.testing.assert_allclose(found, [[exact, ndtr(1)]], 1e-6)


def test_gaps_are_completed_from_their_conditional_law():
    law, rng = laws(), np.random.default_rng(1)
    z = law.sample(40_000, rng)
    hidden = np.where(rng.random(z.shape) < 0.5, np.nan, z)
    again = law.complete(hidden, rng)
    np.testing.assert_array_equal(again[~np.isnan(hidden)], z[~np.isnan(hidden)])
    before, after = scores_of(z[0]), scores_of(again[0])
    np.testing.assert_allclose(np.cov(after.T), np.cov(before.T), atol=0.025)
    both = [np.mean((u[:, 0] > 1.5) & (u[:, 3] > 1.5)) for u in (before, after)]
    np.testing.assert_allclose(*both, rtol=0.1)
