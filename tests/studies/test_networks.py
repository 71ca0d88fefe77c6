import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import bmrlib as bmr
from bmrlib.studies import _networks


def test_the_vine_finds_the_quantiles_of_normal_data():
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(3), 0.7 + 0.3 * np.eye(3), 1000)
    q, held = np.array([0.1, 0.5, 0.9]), np.arange(1000) < 10
    truth = 0.7 / 1.7 * rows[held, :2].sum(axis=1) + (1 - 0.98 / 1.7) ** 0.5 * norm.ppf(q)[:, None]
    assert_allclose(_networks._vine(pd.DataFrame(rows), [], q, held), truth, atol=0.2)


@pytest.mark.parametrize("forecaster", ["vine", "ranks"])
def test_a_forecaster_is_given_the_season_and_not_the_held_out_response(forecaster):
    # The columns share nothing but a season, so the response's median is the season's own.
    dates, rng = pd.date_range("1900-02-28", periods=400, freq="QE-NOV"), np.random.default_rng(0)
    usual = 100 + 20 * np.cos(np.pi / 2 * np.arange(400))
    table = pd.DataFrame(usual[:, None] + rng.normal(0, 3, (400, 2)), dates, ["x", "y"])
    q, held = np.array([0.5]), np.arange(400) < 4
    table.iloc[:4, -1] = 1000
    if forecaster == "vine":
        found = _networks._vine(table, ["season"], q, held)
    else:
        with warnings.catch_warnings(action="ignore", category=bmr.BmrWarning):
            found = _networks._fitted(table, ["season"], q, rng, {"method": "likelihood"}, held)
    assert_allclose(found[0], usual[:4], atol=2)
