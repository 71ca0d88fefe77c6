import numpy as np
import pytest
from scipy import stats

from bmrlib._beyond.margins.gev import GevMargin
from bmrlib._core.estimator import exceeding
from bmrlib._paper.angular import pseudo_angles
from bmrlib._paper.ranks import EmpiricalMargin


def test_empirical_margins_are_ranks_over_n_plus_one_whatever_the_order():
    rng = np.random.default_rng(0)
    column = rng.normal(size=200).round(1)
    expected = -1 / np.log(stats.rankdata(column) / 201)
    for values in (column, rng.permutation(column)):
        assert EmpiricalMargin.of(values).to_frechet(column)[0] == pytest.approx(expected)


def test_the_empirical_map_inverts_inside_the_data_and_is_flat_outside():
    column = np.random.default_rng(1).normal(size=50)
    margin = EmpiricalMargin.of(column)
    between = np.linspace(column.min(), column.max(), 77)
    assert margin.from_frechet(margin.to_frechet(between))[0] == pytest.approx(between)
    u = np.array([[0.001, 0.3, 0.9, 0.999]])
    expected = np.quantile(column, u, method="weibull")
    assert margin.from_frechet(-1 / np.log(u)) == pytest.approx(expected)


@pytest.mark.parametrize("shape", [-0.4, 0.0, 1e-12, 0.3, 1.0])
def test_gev_margins_match_scipy_with_the_sign_reversed(shape):
    parameters = np.array([10.0, 2.0, shape])
    margin = GevMargin(parameters, parameters[None])
    u = np.array([0.001, 0.2, 0.9, 0.999999])
    values = stats.genextreme(-shape, 10, 2).ppf(u)
    assert margin.to_frechet(values)[0] == pytest.approx(-1 / np.log(u), rel=1e-8)
    assert margin.from_frechet(-1 / np.log(u[None]))[0] == pytest.approx(values, rel=1e-10)


def test_a_value_beyond_the_end_point_stays_finite_and_is_in_doubt():
    estimate = np.array([0.0, 1.0, -0.1])
    margin = GevMargin(estimate, np.array([estimate, [0.0, 1.0, -0.5]]))
    values = np.array([1.0, 3.0, 1e300])
    assert np.isfinite(margin.to_frechet(values)).all()
    assert margin.in_doubt(values).tolist() == [0, 0.5, 1]


def test_exceedances_lie_strictly_above_the_threshold():
    z = np.array([[1.0, 1], [1, 2], [2, 1], [3, 0.5], [1, 3]])
    rows, radius = exceeding(z, 0.5)
    assert (rows.tolist(), radius) == ([False, False, False, True, True], 3)
    assert pseudo_angles(z, 0.5) == pytest.approx(np.array([[6 / 7, 1 / 7], [0.25, 0.75]]))
