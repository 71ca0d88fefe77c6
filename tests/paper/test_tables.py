import numpy as np
import pytest
from numpy.testing import assert_allclose

import bmrlib as bmr
from bmrlib._paper.bernstein import BernsteinLaws

Q = np.array([1e-6, 0.01, 0.5, 0.99, 1 - 1e-6])
X = np.logspace(-3, 8, 12)


@pytest.fixture(
    params=[
        (3, 0, 1, 1),
        (12, 1, 1, 0.1),
        (251, 1, 1, 0.1),
        (250, 0, 1, 0.02),
        (3000, 1300, -20, 0.1),
    ]
)
def ensemble(request):
    order, first, step, concentration = request.param
    j = np.arange(first, order + 1 - first)[::step]
    weights = np.random.default_rng(order).gamma(concentration, size=(3, len(j)))
    offset = j - order / 2
    for side in (offset < 0, offset > 0):
        weights[:, side] /= np.abs(weights[:, side] @ offset[side])[:, None]
    weights /= weights.sum(axis=1, keepdims=True)
    return BernsteinLaws(np.column_stack([j, order - j]), weights)


def members(ensemble):
    return [bmr.Bernstein(weights, indices=ensemble.indices) for weights in ensemble.weights]


def test_quantiles_and_cdf_match_the_single_model(ensemble):
    x = X * np.array([[1.0], [2.0], [3.0]])
    exact = np.array(
        [
            m.conditional_quantile(Q[:, None], row)
            for m, row in zip(members(ensemble), x, strict=True)
        ]
    )
    assert_allclose(ensemble.conditional_quantile(Q[None], x[..., None]), exact, rtol=1e-6)
    for i, q in enumerate(Q):
        cdf = ensemble.conditional_cdf(exact[:, i], x[..., None])
        assert_allclose(cdf, q, rtol=1e-5)
        assert_allclose(1 - cdf, 1 - q, rtol=1e-5)


def test_density_and_pickands_match_the_single_model(ensemble):
    w = np.linspace(0, 1, 21)
    models, points = members(ensemble), np.column_stack([w, 1 - w])
    assert_allclose(
        ensemble.angular_density(points),
        [m.angular_density(w) for m in models],
        rtol=1e-9,
        atol=1e-200,
    )
    with np.errstate(divide="ignore"):
        z = 1 / points[None, :, ::-1]
    assert_allclose(ensemble.exponent(z), [m.pickands(w) for m in models], rtol=1e-9)


def test_each_law_may_have_its_own_arguments(ensemble):
    rng = np.random.default_rng(0)
    q, z = rng.random((3, 4)), np.exp(rng.uniform(-3, 16, (3, 300, 2)))
    x = z[:, :5, :1]
    for s, law in enumerate(model._law for model in members(ensemble)):
        own = slice(s, s + 1)
        for question in ("exponent", "survival"):
            expected = getattr(law, question)(z[own])
            assert_allclose(getattr(ensemble, question)(z)[own], expected, rtol=1e-10)
        for question in ("conditional_quantile", "quantile_above"):
            expected = getattr(law, question)(q[own], x[own])
            assert_allclose(getattr(ensemble, question)(q, x)[own], expected, rtol=1e-6)


def test_an_answer_does_not_depend_on_the_other_requests(ensemble):
    whole = ensemble.conditional_quantile(Q[None], X[None, :, None])
    alone = ensemble.conditional_quantile(Q[2:3][None], X[None, 4:5, None])
    assert_allclose(alone[:, 0, 0], whole[:, 2, 4], rtol=1e-13)


def test_absurd_values_give_no_nan(ensemble):
    x = np.array([1e-300, 1e-30, 1e30, 1e300])
    assert (ensemble.conditional_quantile(Q[None], x[None, :, None]) > 0).all()
    cdf = ensemble.conditional_cdf(x[None, ::-1], x[None, :, None])
    assert_allclose(cdf, [[1, 1, 0, 0]] * 3, atol=1e-12)
