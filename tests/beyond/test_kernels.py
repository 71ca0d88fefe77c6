import numpy as np
import pytest
from numba import njit
from scipy import special

from bmrlib._beyond.averaged import kernels as _kernels


@njit
def values(x):
    k = _kernels
    return k.exp(x), k.log(abs(x)), k.log1p(x), k.normal_cdf(x)


@pytest.mark.parametrize(
    ("which", "reference", "points"),
    [
        (0, np.exp, np.linspace(-700, 700, 1001)),
        (1, np.log, np.r_[np.logspace(-300, 300, 1000), 1 + np.logspace(-12, 0, 50)]),
        (2, np.log1p, np.r_[np.linspace(-0.5, 1, 500), 1e-200, -1e-20]),
        (3, special.ndtr, np.linspace(-37, 9, 1001)),
    ],
)
def test_the_polynomial_functions_agree_with_the_library_ones(which, reference, points):
    np.testing.assert_allclose([values(x)[which] for x in points], reference(points), rtol=5e-13)
