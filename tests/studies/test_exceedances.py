import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import laplace

from bmrlib.studies import _exceedances
from bmrlib.studies._averaged import LEVELS, TAIL_Q


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("law", ["logistic", "Gaussian"])
def test_the_true_quantiles_are_those_of_the_samples(law, p):
    z = _exceedances._sample(law, p, 3000, np.random.default_rng(0))
    below = z[:, -1] < _exceedances._truth(law, z[:, :-1])
    assert_allclose(below.mean(axis=1), TAIL_Q, atol=0.025)


def test_heffernan_and_tawn_recover_their_own_model():
    # Y is X or −X, so it has Laplace margins, and given a large X it is X 85% of the time.
    rng = np.random.default_rng(0)
    x = laplace.rvs(size=20_000, random_state=rng)
    train = pd.DataFrame({"x": x, "y": np.where(rng.random(len(x)) < 0.85, x, -x)})
    found = _exceedances._heffernan_tawn(train, np.array([4.0]))[:, 0]
    assert_allclose(found, np.where(LEVELS < 0.15, -4, 4), rtol=0.15)
