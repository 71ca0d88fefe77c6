from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

import bmrlib as bmr

SKEWED = bmr.Bernstein([0.1, 0, 0.3, 0.1, 0.4, 0.1, 0])
MODELS = [bmr.Logistic(0.4), bmr.HuslerReiss(0.7), bmr.ColesTawn(0.5, 100), SKEWED]
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def log_uniform(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


@st.composite
def bernsteins(draw):
    order = draw(st.integers(3, 60))
    weights = np.random.default_rng(draw(st.integers(0, 999))).gamma(0.3, size=order + 1)
    offset = np.arange(order + 1) - order / 2
    for side in (offset < 0, offset > 0):
        weights[side] /= abs(weights[side] @ offset[side])
    return bmr.Bernstein(weights / weights.sum())


models = st.one_of(
    st.builds(bmr.Logistic, st.floats(0.01, 1)),
    st.builds(bmr.HuslerReiss, log_uniform(0.01, 20)),
    st.builds(bmr.ColesTawn, log_uniform(0.01, 1000), log_uniform(0.01, 1000)),
    bernsteins(),
)
Q = np.array([1e-6, 1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-6])[:, None]
X = np.logspace(-3, 8, 23)


def test_values_match_evd():
    table = pd.read_csv(Path(__file__).parents[1] / "reference" / "evd_values.csv")
    families = {"logistic": bmr.Logistic, "husler_reiss": bmr.HuslerReiss}
    assert len(table) == 144
    for row in table.itertuples():
        model = bmr.ColesTawn(row.p1, row.p2) if row.p2 > 0 else families[row.family](row.p1)
        z = [row.x, row.y]
        ours = [model.cdf(z), model.pdf(z), model.conditional_cdf(row.y, x=row.x)]
        # evd subtracts from 1, so its smallest values carry an absolute error near 1e-16.
        assert_allclose(ours, [row.cdf, row.pdf, row.conditional_cdf], rtol=1e-9, atol=1e-15)


@seeded
@given(models)
def test_quantile_round_trip(model):
    back = model.conditional_cdf(model.conditional_quantile(Q, x=X), x=X)
    assert_allclose(back / Q, 1, rtol=1e-9)
    assert_allclose((1 - back) / (1 - Q), 1, rtol=1e-9)


@seeded
@given(models)
def test_manifold_rises_in_q_and_x(model):
    log_y = np.log(model.conditional_quantile(Q, x=X))
    assert (np.diff(log_y, axis=0) > 0).all()
    assert (np.diff(log_y, axis=1) > -1e-12).all()


@seeded
@given(models)
def test_pickands_is_convex_and_within_its_bounds(model):
    t = np.linspace(0, 1, 101)
    a = model.pickands(t)
    assert (a <= 1 + 1e-12).all()
    assert (a >= np.maximum(t, 1 - t) - 1e-12).all()
    assert (np.diff(a, 2) > -1e-12).all()
    assert model.extremal_coefficient() == pytest.approx(2 * a[50])


@seeded
@given(
    st.one_of(
        st.builds(bmr.Logistic, st.floats(0.02, 0.55)),
        st.builds(bmr.HuslerReiss, log_uniform(0.02, 1.2)),
        st.builds(bmr.ColesTawn, log_uniform(1, 1000), log_uniform(1, 1000)),
        bernsteins(),
    )
)
def test_angular_measure_has_mass_one_and_mean_one_half(model):
    t = np.linspace(-35, 35, 14001)
    w = expit(t)
    mass = model.angular_density(w) * w * expit(-t) * (t[1] - t[0])
    left, right = model.weights[[0, -1]] if isinstance(model, bmr.Bernstein) else (0, 0)
    assert mass.sum() + left + right == pytest.approx(1, abs=1e-8)
    assert mass @ w + right == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_exponent_is_the_integral_of_the_angular_measure(model):
    x, y = 0.7, 2.3
    integral = integrate.quad(
        lambda w: max(w / x, (1 - w) / y) * model.angular_density(w), 0, 1, points=[x / (x + y)]
    )[0]
    atom = 0.1 / y if model is SKEWED else 0
    assert -np.log(model.cdf([x, y])) == pytest.approx(2 * (integral + atom), rel=1e-7)
    assert -np.log(model.cdf([x, y])) == pytest.approx(
        (1 / x + 1 / y) * model.pickands(x / (x + y))
    )


@pytest.mark.parametrize("model", [*MODELS, bmr.Independence()], ids=repr)
def test_conditional_cdf_is_the_integral_of_the_density(model):
    x, y = 2.0, 3.0
    joint = integrate.quad(lambda v: model.pdf([x, v]), 0, y)[0]
    assert model.conditional_cdf(y, x=x) == pytest.approx(joint / stats.invweibull.pdf(x, 1))


@pytest.mark.parametrize("model", [*MODELS, bmr.Independence(), bmr.PerfectDependence()], ids=repr)
def test_samples_follow_the_law(model):
    n = 20_000
    z = model.sample(n, rng=1)
    corners = np.array([(x, y) for x in (0.5, 2, 10, 1e9) for y in (0.5, 2, 10, 1e8)])
    p = model.cdf(corners)
    seen = (z[:, None] <= corners).all(axis=2).mean(axis=0)
    assert (np.abs(seen - p) < 4 * np.sqrt(p * (1 - p) / n)).all()
    assert np.array_equal(model.sample(5, rng=1), model.sample(5, rng=np.random.default_rng(1)))
    assert model.sample(0).shape == (0, 2)


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (bmr.Logistic(1 - 1e-9), bmr.Independence()),
        (bmr.Logistic(1), bmr.Independence()),
        (bmr.HuslerReiss(30), bmr.Independence()),
        (bmr.ColesTawn(1e-7, 2), bmr.Independence()),
        (bmr.Bernstein([0.5, 0, 0.5]), bmr.Independence()),
        (bmr.Logistic(1e-5), bmr.PerfectDependence()),
        (bmr.HuslerReiss(1e-5), bmr.PerfectDependence()),
        (bmr.ColesTawn(1e9, 1e9), bmr.PerfectDependence()),
    ],
    ids=repr,
)
def test_limits(model, limit):
    q, x = Q[2:5], [0.5, 3, 20]
    assert_allclose(model.conditional_quantile(q, x), limit.conditional_quantile(q, x), rtol=1e-3)


def test_log_density_holds_where_the_density_underflows():
    a, b, x, y = 300, 1000, 0.01, 5
    with mp.workdps(50):
        x, y = mp.mpf(x), mp.mpf(y)
        u, w = a * x / (a * x + b * y), x / (x + y)
        p = 1 - mp.betainc(a + 1, b, 0, u, regularized=True)
        q = mp.betainc(a, b + 1, 0, u, regularized=True)
        two_h = u ** (a + 1) * (1 - u) ** b / mp.beta(a + 1, b) / (w**2 * (1 - w))
        exact = mp.log(p * q / (x * y) ** 2 + two_h / (x + y) ** 3) - p / x - q / y
    assert exact < -800
    assert bmr.ColesTawn(a, b).logpdf([0.01, 5]) == pytest.approx(float(exact), rel=1e-12)
    assert np.isfinite(bmr.Bernstein([1], indices=[[500, 500]]).logpdf([1, 1e6]))


def test_angular_density_has_its_limits_at_the_ends():
    assert_allclose(bmr.Logistic(0.5).angular_density([0, 1]), 0.5)
    assert_allclose(bmr.HuslerReiss(2).angular_density([0, 1]), 0)
    assert_allclose(bmr.ColesTawn(0.5, 100).angular_density([0, 1]), [np.inf, 0])
    assert_allclose(SKEWED.angular_density([0, 1]), [0, 0.5])


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_shapes_broadcast(model):
    assert model.conditional_quantile(0.5, x=2).shape == ()
    assert model.conditional_cdf(np.ones((3, 1)), x=np.ones(4)).shape == (3, 4)
    assert model.logpdf(np.ones((5, 3, 2))).shape == (5, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bmr.Logistic(1.5), r"alpha must lie in \(0, 1\]"),
        (lambda: bmr.Logistic([0.2, 0.3]), "alpha must be a single number"),
        (lambda: bmr.Logistic(0.5, dim=1), "dim must be a whole number"),
        (lambda: bmr.HuslerReiss(0), "lam must be above zero"),
        (lambda: bmr.ColesTawn(1, np.nan), "beta holds a missing value"),
        (lambda: bmr.Bernstein([0, 0.5, 0.5]), "mean constraint"),
        (lambda: bmr.Bernstein([0.2, 0.2, 0.2]), "sum to 1"),
        (lambda: bmr.Bernstein([0.5, 0.5], indices=[[1, 2], [2, 2]]), "same order"),
        (lambda: SKEWED.cdf([1, 2, 3]), r"z must have shape \(..., 2\)"),
        (lambda: SKEWED.conditional_quantile(95, x=1), "q must lie strictly between"),
        (lambda: SKEWED.conditional_quantile([0.1, 0.2], x=[1, 2, 3]), "do not broadcast"),
        (lambda: SKEWED.conditional_cdf(1, x=-1), "x must be above zero"),
        (lambda: SKEWED.conditional_cdf(np.ones((10**5, 1)), x=np.ones(10**5)), "GiB"),
        (lambda: SKEWED.sample(5, rng=-1), "rng must be"),
        (lambda: bmr.PerfectDependence().pdf([1, 1]), "no density"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
