"""Default chains go on until they pass their diagnostics, and others are left alone."""

import numpy as np
import pytest

import bmrlib as bmr
from bmrlib._fit import sampling
from bmrlib._fit.review import convergence

PAIRS = bmr.Logistic(0.5).sample(220, rng=0)


def fit(method, **options):
    return bmr.fit(PAIRS, method=method, margins="frechet", progress=False, rng=0, **options)


@pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning")
@pytest.mark.parametrize("method", ["averaged", "likelihood", "angular"])
def test_chains_that_fail_go_on_and_keep_every_other_draw(method, monkeypatch):
    monkeypatch.setattr(sampling, "faults", lambda *_: [])
    short, verdicts = fit(method), iter([["too short"], []] * 2)
    monkeypatch.setattr(sampling, "faults", lambda *_: next(verdicts))
    longer = fit(method)
    assert longer.settings == short.settings | {"thin": 2 * short.settings["thin"]}
    before, after, again = (f.quantile_draws(0.5, 2) for f in (short, longer, fit(method)))
    np.testing.assert_allclose(after[:, : after.shape[1] // 2], before[:, 1::2])
    np.testing.assert_array_equal(after, again)


def test_there_is_a_cap_and_a_schedule_that_was_given_is_left_alone(monkeypatch):
    monkeypatch.setattr(convergence, "_ESS", 10**6)
    with pytest.warns(bmr.ConvergenceWarning, match=r"thin \(now 96\)"):
        fit("angular", chains=1)
    with pytest.warns(bmr.ConvergenceWarning, match=r"thin \(now 3\)"):
        fit("angular", draws=1000)


def test_arviz_gets_the_energy():
    pytest.importorskip("arviz_base")
    energy = fit("likelihood").to_arviz()["sample_stats"]["energy"].to_numpy()
    # The Bayesian fraction of missing information is about 1 for a normal target.
    assert energy.shape == (4, 750) and 0.5 < np.diff(energy).var() / energy.var() < 1.5
