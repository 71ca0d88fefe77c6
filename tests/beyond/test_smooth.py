import numpy as np
import pytest
from scipy import stats

from bmrlib._beyond.averaged.mixture import scores_of
from bmrlib._beyond.margins.smooth import SKEW, SmoothMargin
from bmrlib._core.margin import Columns, Terms


def margin(xi, blend):
    return SmoothMargin(np.array([[10, np.log(2), xi]]), np.array([float(blend)]), 1)


def columns(values, time=None, bounds=None):
    none = np.empty((len(values), 0))
    terms = Terms(none, none) if time is None else Terms(time[:, None], time[:, None])
    return Columns(values, ("a", "b")[: values.shape[1]], terms, bounds)


@pytest.mark.parametrize("xi", [-0.2, 0.0, 0.4])
def test_without_a_blend_it_is_the_gev_law(xi):
    q = np.array([0.001, 0.3, 0.9, 1 - 1e-6])
    exact = stats.genextreme.ppf(q, -xi, 10, 2)
    np.testing.assert_allclose(margin(xi, 0).from_frechet(-1 / np.log(q[None]))[0], exact, 2e-5)


def test_with_a_whole_blend_it_is_lognormal():
    y, k = np.linspace(8, 40, 9), 0.1 + SKEW
    scores = scores_of(margin(0.1, 1).to_frechet(y))[0]
    assert stats.pearsonr(scores, np.log(y - 10 + 2 / k))[0] > 1 - 1e-12


@pytest.mark.parametrize(("xi", "blend"), [(-0.6, 0.2), (-0.15, 0.5), (0.5, 0.9)])
def test_the_maps_invert_each_other_beyond_the_end_point_and_keep_gaps(xi, blend):
    z = np.array([[0.01, 0.2, 1, np.nan, 50, 1e12]])
    values = margin(xi, blend).from_frechet(z)[0]
    np.testing.assert_allclose(margin(xi, blend).to_frechet(values), z, 1e-8)


def test_estimates_find_moving_parameters_and_draws_have_their_spread():
    rng, time = np.random.default_rng(0), np.linspace(-1.7, 1.7, 400)
    truth = SmoothMargin(np.array([[10, 1, 0.5, 0.2, 0.1]]), np.array([0.4]), 2)
    truth = truth.at(Terms(time[:, None], time[:, None]))
    tables = truth.from_frechet(1 / rng.exponential(size=(60, 400)))[..., None]
    found = np.vstack([SmoothMargin.estimate(columns(t, time))[0].parameters for t in tables])
    np.testing.assert_allclose(found.mean(axis=0), truth.parameters[0], atol=0.04)
    first, second = SmoothMargin.draw(columns(np.tile(tables[0], 2), time), 500, rng)
    np.testing.assert_allclose(first.parameters.std(axis=0), found.std(axis=0), 0.35)
    np.testing.assert_allclose(first.parameters, second.parameters, atol=1e-6)


def test_zeros_at_a_bound_are_censored():
    rain = np.maximum(np.random.default_rng(0).gumbel(1, 2, (2000, 1)), 0)
    (fitted,) = SmoothMargin.estimate(columns(rain, bounds=np.array([[0, np.inf]])))
    assert np.exp(-1 / fitted.to_frechet(np.zeros(1))) == pytest.approx(
        np.mean(rain == 0), abs=0.02
    )
    low, high = fitted.from_frechet(-1 / np.log([[0.01, 0.99]]))[0]
    assert low < 0
    assert high == pytest.approx(stats.gumbel_r.ppf(0.99, 1, 2), rel=0.08)
