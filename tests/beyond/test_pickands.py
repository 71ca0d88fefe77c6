"""``Pickands`` against laws whose derivatives are known in closed form."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from scipy.special import ndtr

import bmrlib as bmr

Q = np.linspace(0.01, 0.99, 15)[:, None]
X = np.geomspace(0.01, 1e5, 15)


def asymmetric_logistic(alpha, a, b):
    def A(t):
        joint = ((a * (1 - t)) ** (1 / alpha) + (b * t) ** (1 / alpha)) ** alpha
        return (1 - a) * (1 - t) + (1 - b) * t + joint

    return A


def husler_reiss(lam):
    def A(t):
        shift = np.log(t / (1 - t)) / (2 * lam)
        return (1 - t) * ndtr(lam - shift) + t * ndtr(lam + shift)

    return A


KNOWN = [
    *((asymmetric_logistic(a, 1, 1), bmr.Logistic(a)) for a in (0.02, 0.5, 0.9, 0.995)),
    *((husler_reiss(lam), bmr.HuslerReiss(lam)) for lam in (0.01, 0.5, 3)),
    *(
        (m.pickands, m)
        for m in (bmr.ColesTawn(0.5, 100), bmr.Bernstein([0.05, 0.1, 0.7, 0.1, 0.05]))
    ),
    (lambda t: math.hypot(t, 1 - t), bmr.Logistic(0.5)),
    (lambda t: 1, bmr.Independence()),
    (lambda t: max(t, 1 - t), bmr.PerfectDependence()),
]


@pytest.mark.parametrize(("A", "known"), KNOWN, ids=[repr(known) for _, known in KNOWN])
def test_it_agrees_with_a_known_family(A, known):
    model, w = bmr.Pickands(A), np.linspace(0.005, 0.995, 199)
    assert_allclose(model.conditional_quantile(Q, X), known.conditional_quantile(Q, X), rtol=1e-6)
    assert_allclose(model.angular_density(w), known.angular_density(w), rtol=1e-6, atol=1e-6)
    assert_allclose(model.pickands([0, *w, 1]), known.pickands([0, *w, 1]), atol=1e-12)
    z = known.sample(50, rng=0)
    assert_allclose(model.cdf(z), known.cdf(z), rtol=1e-10)
    if not isinstance(known, bmr.PerfectDependence):
        assert_allclose(model.pdf(z), known.pdf(z), rtol=1e-6)
    far = model.conditional_quantile([[1e-15], [0.5], [1 - 1e-15]], [1e-15, 1, 1e12, 1e100])
    assert np.isfinite(far).all() and (far > 0).all()


@pytest.mark.parametrize("parameters", [(0.4, 0.5, 0.8), (0.1, 0.3, 0.9), (0.8, 0.6, 1)])
def test_the_asymmetric_logistic_law_has_its_point_masses(parameters):
    (alpha, a, b), model = parameters, bmr.Pickands(asymmetric_logistic(*parameters))

    def cdf(y, x):
        joint = ((a / x) ** (1 / alpha) + (b / y) ** (1 / alpha)) ** alpha
        slope = 1 - a + a * (a / x / joint) ** (1 / alpha - 1)
        return slope * np.exp(a / x - (1 - b) / y - joint)

    y = model.conditional_quantile(Q, X)
    assert (cdf(y * (1 - 1e-6), X) < Q).all() and (cdf(y * (1 + 1e-6), X) > Q).all()
    z = model.sample(20_000, rng=0)
    assert_allclose(np.mean(cdf(z[:, 1], z[:, 0]) <= Q, axis=1), Q[:, 0], atol=0.012)
    fit = bmr.fit(z[:1000], method=lambda z, rng: model, margins="frechet")
    assert_allclose(fit.point_masses()["mean"], [(1 - b) / 2, (1 - a) / 2], atol=1e-5)
    assert f"mass {(1 - a) / 2:.2f}" in [
        t.get_text() for t in bmr.plots.angular_density(model).texts
    ]


def test_the_approximate_law_leaves_the_point_masses_out():
    model = bmr.Pickands(asymmetric_logistic(0.4, 0.5, 0.8))
    y = model.conditional_quantile(0.3, 5, law="approximate")
    above, whole = (
        integrate.quad(lambda w: w * model.angular_density(w), low, 1)[0]
        for low in (5 / (5 + y), 0)
    )
    assert above / whole == pytest.approx(0.3, abs=1e-6)
    assert model.conditional_cdf(y, 5, law="approximate") == pytest.approx(0.3)
    with pytest.raises(ValueError, match="only point masses"):
        bmr.Pickands(lambda t: 1).conditional_quantile(0.5, 1, law="approximate")


def test_a_corner_is_a_point_mass():
    # Marshall and Olkin's law. The response is x b / a with a probability that is known.
    a, b, x = 0.6, 0.7, 4.0
    model = bmr.Pickands(lambda t: 1 - np.minimum(a * (1 - t), b * t))
    corner = x * b / a
    low, high = (1 - a) * np.exp(a / x - 1 / corner), np.exp(-(1 - b) / corner)
    below = np.minimum(1 / (a / x - np.log(Q / (1 - a)).clip(max=0)), corner)
    expected = np.where(low > Q, below, np.where(high > Q, corner, -(1 - b) / np.log(Q)))
    assert_allclose(model.conditional_quantile(Q, x), expected, rtol=1e-6)
    assert model.angular_density([0.2, a / (a + b), 0.8]).max() < 1e-6


def test_an_inexact_function_gives_nearly_the_law():
    model = bmr.Pickands(lambda t: np.hypot(t, 1 - t).round(10))
    assert_allclose(model.conditional_quantile(Q, X), bmr.logistic_quantile(Q, X, alpha=0.5), 1e-4)


@pytest.mark.parametrize(
    ("A", "message"),
    [
        (lambda t: 1 + t * (1 - t), r"leaves its bounds at t = 0\.5: it is 1\.25"),
        (lambda t: 1 - 2 * t * (1 - t) ** 2, r"leaves its bounds at t = 0\.1[34]"),
        (lambda t: 0.9, r"leaves its bounds at t = 1\.\d+e-08"),
        (lambda t: np.where(t > 0.7, np.nan, 1), r"bounds at t = 0\.7\d*: it is nan"),
        (lambda t: 1 - 0.1 * np.sin(2 * np.pi * t) ** 2, "not convex near t = 0.5,"),
        (lambda t: np.hypot(t, 1 - t) + 1e-4 * np.exp(-(((t - 0.3) / 0.003) ** 2)), "near t = 0.3"),
        (lambda t: [1, 1], "one number for each t"),
        ([1, 0.8, 1], "must be a function.*np.interp"),
    ],
)
def test_what_is_no_pickands_function_is_refused_with_the_place(A, message):
    with pytest.raises(ValueError, match=message):
        bmr.Pickands(A)


def test_a_model_keeps_nothing_of_its_function():
    models = [bmr.Pickands(lambda t: 1 - theta * t * (1 - t)) for theta in (0.2, 1)]  # noqa: B023
    copies = pickle.loads(pickle.dumps(models))
    assert [model.extremal_coefficient() for model in copies] == pytest.approx([1.9, 1.5])


def test_a_family_subclasses_pickands_and_not_model():
    class Mixed(bmr.Pickands):
        def __init__(self, theta):
            super().__init__(lambda t: 1 - theta * t * (1 - t))

    class Bare(bmr.Model):
        def pickands(self, t):
            return 1 - t * (1 - t)

    assert Mixed(0.8).angular_density(0.3) == pytest.approx(0.8)
    with pytest.raises(TypeError, match=r"Bare has no law.*bmr\.Pickands\(A\)"):
        Bare().conditional_quantile(0.5, 1)
