"""The conditional law of exceedances, from the definition of the generalised Pareto law."""

from functools import partial

import pytest
from mpmath import mp

from bmrlib import derivations as exact

# Weights that meet the mean constraint exactly, with no symmetry to hide a swap.
LAWS = {
    "logistic": exact.Logistic(0.7),
    "Hüsler–Reiss": exact.HuslerReiss(0.5),
    "Coles–Tawn": exact.ColesTawn(0.5, 3),
    "Bernstein": exact.Bernstein({(1, 4): 0.375, (3, 2): 0.375, (4, 1): 0.25}),
}
each_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


@pytest.fixture(autouse=True)
def precision():
    with mp.workdps(50):
        yield


def pareto_cdf(law, u, x, y):
    def exponent(*z):
        return -mp.log(law.cdf(*z))

    return (exponent(min(x, u), min(y, u)) - exponent(x, y)) / exponent(u, u)


def conditional(law, y, x, u=10):
    return exact.conditional_cdf(partial(pareto_cdf, law, u), y, x)


@each_law
@pytest.mark.parametrize("y", [3, 40], ids=["below the threshold", "above it"])
def test_the_conditional_law_is_the_upper_tail_integral(law, y):
    angle = mp.mpf(25) / (25 + y)
    tail = 2 * exact.angular_mean(lambda w: w * (w > angle), law.angular_density, knots=[angle])
    assert exact.agreement(conditional(law, y, 25), tail) > 30


@each_law
def test_the_lines_are_rays_whatever_the_threshold(law):
    assert exact.agreement(conditional(law, 7000, 5000, u=300), conditional(law, 35, 25)) > 30


@each_law
def test_the_law_of_maxima_tends_to_it(law):
    far, limit = mp.mpf(10) ** 12, conditional(law, 35, 25)
    digits = exact.agreement(exact.conditional_cdf(law.cdf, 1.4 * far, far), limit)
    assert 11 < digits < 15


@pytest.mark.parametrize(("alpha", "q"), [(0.2, 0.1), (0.5, 0.5), (0.9, 0.99)])
def test_a_logistic_ray_has_the_slope_of_the_asymptote(alpha, q):
    law = exact.Logistic(alpha)
    assert exact.agreement(conditional(law, 25 * law.asymptote(q)[1], 25), q) > 30
