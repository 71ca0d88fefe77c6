"""Joint exceedances, and the law given X > x, against mpmath far into the tails."""

from itertools import product

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import bmrlib as bmr
from bmrlib import derivations
from bmrlib._paper.bernstein import BernsteinLaws

NEARLY_INDEPENDENT = {(0, 8): 0.5 - 2.0**-31, (4, 4): 2.0**-30, (8, 0): 0.5 - 2.0**-31}
BERNSTEINS = {
    "skewed": {(1, 4): 0.375, (3, 2): 0.375, (4, 1): 0.25},
    "point masses": NEARLY_INDEPENDENT,
    "skewed, 3": {(4, 1, 1): 0.25, (2, 1, 3): 0.25, (1, 3, 2): 0.5},
    "weak, 3": {(22, 1, 1): 0.25, (1, 22, 1): 0.25, (1, 1, 22): 0.25, (8, 8, 8): 0.25},
    "skewed, 4": {(1, 4, 2, 1): 0.25, (1, 2, 2, 3): 0.25, (3, 1, 2, 2): 0.5},
}
FAMILIES = [
    ("Logistic", [0.4], 2),
    ("Logistic", [1 - 1e-9], 2),
    ("Logistic", [1], 3),
    ("Logistic", [0.2], 3),
    ("Logistic", [1 - 1e-9], 4),
    ("HuslerReiss", [0.3], 2),
    ("HuslerReiss", [6], 2),
    ("ColesTawn", [0.5, 3], 2),
    ("ColesTawn", [1e-7, 2], 2),
]
POINTS = np.array(
    [
        [0.3, 2, 1, 0.5],
        [1e6, 1e6, 1e6, 1e6],
        [1e6, 0.5, 30, 2],
        [0.5, 1e6, 1e3, 1e9],
        [1e12, 3e3, 1, 9],
    ]
)


def cases():
    """Batches, each with its dimension and its distribution function in mpmath."""
    for name, parameters, dim in FAMILIES:
        model = getattr(bmr, name)(*parameters, *[dim] * (name == "Logistic"))
        yield pytest.param(model._law, dim, getattr(derivations, name)(*parameters), id=repr(model))
    for name, weights in BERNSTEINS.items():
        indices, values = np.array(list(weights)), np.array(list(weights.values()))
        rest = indices.shape[1], derivations.Bernstein(weights)
        yield pytest.param(bmr.Bernstein(values, indices=indices)._law, *rest, id=name)
        yield pytest.param(BernsteinLaws(indices, np.tile(values, (9, 1))), *rest, id=f"9 {name}")


EVERY_LAW = pytest.mark.parametrize(("laws", "dim", "precise"), list(cases()))


def survival(precise, z):
    corners = product(*[[(1, mp.inf), (-1, mp.mpf(v))] if v else [(1, mp.inf)] for v in z])
    with mp.workdps(80):
        return mp.fsum(
            mp.fprod(signs) * precise.cdf(*at)
            for signs, at in (zip(*c, strict=True) for c in corners)
        )


@EVERY_LAW
def test_joint_probabilities_lose_no_digits(laws, dim, precise):
    z = POINTS[:, :dim]
    unlimited = np.where(np.arange(dim) == 0, 0, z[2])
    both = [float(survival(precise, point)) for point in [*z, unlimited]]
    assert_allclose(laws.survival(np.vstack([z, unlimited])[None])[-1], both, rtol=1e-9)
    z = np.vstack([z, np.where(np.arange(dim) == 0, np.inf, z[1])])
    with mp.workdps(80):
        either = [float(1 - precise.cdf(*point)) for point in z]
    assert_allclose(-np.expm1(-laws.exponent(z[None])[-1]), either, rtol=1e-9)


@EVERY_LAW
def test_quantiles_given_that_x_is_exceeded(laws, dim, precise):
    q, x = np.array([0.001, 0.5, 1 - 1e-6]), POINTS[[0, 1, 4], : dim - 1]
    y = laws.quantile_above(q[None], x[None])[-1]
    for n, point in enumerate(x):
        chance = survival(precise, [*point, 0])
        above = np.array([float(survival(precise, [*point, v]) / chance) for v in y[:, n]])
        tolerance = 1e-9 if len(laws) == 1 else 1e-5
        assert_allclose(above, 1 - q, rtol=tolerance)
        assert_allclose(1 - above, q, rtol=10 * tolerance)


@EVERY_LAW
def test_covariates_at_the_ends_of_their_range(laws, dim, precise):
    q = np.array([[0.01, 0.9]])
    x = np.ones(dim - 1) * np.array([0, 1e-300, 1e-5, 1e40, np.inf])[None, :, None]
    y = laws.quantile_above(q, x)[-1]
    assert_allclose(y[:, :3], np.tile(-1 / np.log(q.T), 3), rtol=1e-6)
    assert np.isfinite(y).all() and (y[:, 4] > 0.999 * y[:, 3]).all()
    ends = np.ones(dim) * np.array([0, np.inf])[None, :, None]
    assert_allclose(laws.survival(ends)[-1], [1, 0], atol=1e-99)


@pytest.mark.parametrize(
    "model",
    [
        bmr.HuslerReiss(0.3),
        bmr.ColesTawn(0.5, 3),
        bmr.Logistic(0.5, dim=3),
        bmr.Independence(),
        bmr.PerfectDependence(),
        bmr.Bernstein([0.25, 0, 0.5, 0, 0.25]),
        bmr.Bernstein([0.5, 0.5], indices=[[1, 2, 3], [3, 2, 1]]),
    ],
    ids=repr,
)
def test_a_cdf_at_infinity_is_a_margin(model):
    z = np.where(np.eye(model.dim + 1, model.dim), 2, np.inf)
    assert_allclose(model.cdf(z), [np.exp(-0.5)] * model.dim + [1], rtol=1e-10)
    with pytest.raises(ValueError, match="z must be finite"):
        model.pdf(z)


@pytest.mark.parametrize("model", [bmr.Logistic(0.5, 30), bmr.Bernstein([1], indices=[[2] * 30])])
def test_many_covariates_are_sent_to_the_averaged_method(model):
    assert 1 < model.extremal_coefficient() < 30
    with pytest.raises(ValueError, match=r"there are 29.*method='averaged'"):
        model._law.quantile_above(np.array([[0.5]]), np.ones((1, 1, 29)))
