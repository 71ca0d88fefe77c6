"""The soft maximum and the Lambert W forms. Their digits are checked in tests/derivations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bmrlib as bmr

Q = np.array([1e-12, 1e-6, 0.1, 0.5, 0.9, 1 - 1e-6, 1 - 1e-12])[:, None]
X = np.logspace(-6, 12, 19)


@pytest.mark.parametrize("alpha", [1e-4, 0.01, 0.3, 0.9, 0.999, 1 - 1e-9, 1])
def test_lambert_form_matches_the_root(alpha):
    found = bmr.Logistic(alpha).conditional_quantile(Q, X)
    assert_allclose(bmr.logistic_quantile(Q, X, alpha=alpha), found, rtol=1e-10)


def test_asymptote_at_and_near_independence():
    q = np.array([0.1, 0.9])
    assert_allclose(bmr.logistic_asymptote(q, alpha=1), [-1 / np.log(q), [0, 0]])
    intercept, slope = bmr.logistic_asymptote(q, alpha=1 - 1e-6)
    assert_allclose(intercept, 1e6 - 1)
    assert (slope == 0).all()


@pytest.mark.parametrize("sharpness", [0.01, 3, 1e3, 1e6])
@pytest.mark.parametrize("x", [[2.0], [5.0, 2.0], [2.0, 2.0, 1e8]])
def test_soft_maximum_round_trip(sharpness, x):
    soft = bmr.SoftMaximum(sharpness, dim=len(x) + 1)
    q = Q[1:-1, 0]
    assert_allclose(soft.conditional_cdf(soft.conditional_quantile(q, x), x), q, rtol=1e-8)


def test_soft_maximum_nears_perfect_dependence():
    z = np.array([[[1e-2, 5, 1e8], [3, 3, 3]], [[7, 2, 4], [1e3, 1e3, 1]]])
    soft, limit = bmr.SoftMaximum(1e12, dim=3), bmr.PerfectDependence(dim=3)
    assert_allclose(soft.cdf(z), limit.cdf(z))
    assert_allclose(soft.conditional_quantile(0.9, z[..., :2]), z[..., :2].min(axis=-1))
    assert np.isfinite(soft.logpdf(z)).all()


def test_shapes_broadcast():
    assert bmr.logistic_quantile(0.5, 2, alpha=0.5).shape == ()
    assert bmr.logistic_quantile(Q, X, alpha=1).shape == (7, 19)
    assert bmr.SoftMaximum(5).conditional_cdf(Q, X).shape == (7, 19)
    assert bmr.SoftMaximum(5, dim=3).conditional_quantile(Q, np.ones((4, 2))).shape == (7, 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bmr.SoftMaximum(0), "sharpness must be above zero"),
        (lambda: bmr.SoftMaximum(1, dim=1), "dim must be a whole number"),
        (lambda: bmr.SoftMaximum(1).cdf([1, 2, 3]), r"z must have shape \(..., 2\)"),
        (lambda: bmr.SoftMaximum(1, dim=3).conditional_cdf(1, 2), r"x must have shape"),
        (lambda: bmr.SoftMaximum(1).conditional_cdf([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: bmr.logistic_quantile(0.5, -1, alpha=0.5), "x must be above zero"),
        (lambda: bmr.logistic_asymptote(0.5, alpha=2), r"alpha must lie in \(0, 1\]"),
        (lambda: bmr.logistic_asymptote(1, alpha=0.5), "q must lie strictly between"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
