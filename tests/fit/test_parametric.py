from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import bmrlib as bmr
from bmrlib import datasets
from bmrlib._beyond import parametric

TRUTHS = {
    "logistic": bmr.Logistic(alpha=0.6),
    "husler_reiss": bmr.HuslerReiss(lam=0.3),
    "coles_tawn": bmr.ColesTawn(alpha=0.5, beta=3),
}


@pytest.mark.parametrize("family", TRUTHS)
def test_the_truth_is_recovered_and_wins_on_aic(family):
    z = TRUTHS[family].sample(3000, rng=0)
    fits = {name: bmr.fit_parametric(z, name, margins="frechet") for name in TRUTHS}
    fit = fits[family]
    truth = [getattr(TRUTHS[family], name) for name in fit.parameters.index]
    assert (abs(fit.parameters - truth) < 3.5 * fit.standard_errors).all()
    # Coles–Tawn has a second parameter, with which it can come close to the others.
    rivals = {"logistic", "husler_reiss"} - {family}
    assert all(fit.aic < fits[rival].aic - 10 for rival in rivals)
    assert fit.limit is None


@pytest.mark.parametrize("family", TRUTHS)
def test_the_likelihood_and_aic_are_those_of_evd(family):
    reference = pd.read_csv(Path(__file__).parents[1] / "reference" / "evd_fits.csv", index_col=0)
    fit = bmr.fit_parametric(datasets.load("ocmulgee"), family)
    assert [fit.loglik, fit.aic] == pytest.approx(reference.loc[family].tolist(), abs=0.01)


@pytest.mark.filterwarnings("ignore::bmrlib.DataWarning")
@pytest.mark.parametrize(
    "truth",
    [bmr.ColesTawn(0.5, 100), bmr.ColesTawn(1e4, 2), bmr.HuslerReiss(0.02), bmr.Logistic(0.95)],
)
def test_coles_tawn_is_no_worse_than_a_plain_search_from_many_starts(truth):
    z = truth.sample(200, rng=1)

    def loss(logs):
        return -bmr.ColesTawn(*np.exp(logs)).logpdf(z).sum()

    starts = [(0, 0), (-2, 5), (5, -2), (6, 6)]
    best = min(minimize(loss, s, method="Nelder-Mead", bounds=[(-9, 13)] * 2).fun for s in starts)
    assert bmr.fit_parametric(z, "coles_tawn", margins="frechet").loglik > -best - 0.01


def test_an_infinite_shape_is_named():
    # A fit to such data lies on the limit half of the time.
    samples = [bmr.ColesTawn(0.5, 1e6).sample(300, rng=seed) for seed in range(8)]
    fits = [bmr.fit_parametric(z, "coles_tawn", margins="frechet") for z in samples]
    z, fit = next((z, fit) for z, fit in zip(samples, fits, strict=True) if fit.limit)
    assert fit.limit == "beta infinite"
    assert fit.standard_errors.isna().to_dict() == {"alpha": False, "beta": True}
    assert "beta = 1e+06 (no standard error)" in repr(fit)
    assert bmr.fit_parametric(z[:, ::-1], "coles_tawn", margins="frechet").limit == "alpha infinite"


@pytest.mark.parametrize("family", TRUTHS)
@pytest.mark.parametrize(
    ("sign", "limit", "theta", "warning"),
    [(1, "perfect dependence", 1, "identical"), (-1, "independence", 2, "negative")],
)
def test_the_ends_of_dependence(family, sign, limit, theta, warning):
    x = np.random.default_rng(0).gumbel(size=100)
    with pytest.warns(bmr.DataWarning, match=warning):
        fit = bmr.fit_parametric({"a": x, "b": sign * x}, family)
    assert fit.limit == limit
    assert fit.model.extremal_coefficient() == pytest.approx(theta, abs=2e-3)
    assert limit in repr(fit)


@pytest.mark.parametrize("margins", ["frechet", "empirical", "gev"])
def test_standard_errors_match_the_spread_of_estimates(margins):
    z = bmr.Logistic(alpha=0.5).sample(100 * 200, rng=0).reshape(100, 200, 2)
    data = z if margins == "frechet" else z**0.1
    fits = [bmr.fit_parametric(sample, margins=margins) for sample in data]
    spread = np.std([fit.model.alpha for fit in fits], ddof=1)
    # The spread of 100 estimates has a relative error of 7%.
    assert np.mean([fit.standard_errors["alpha"] for fit in fits]) == pytest.approx(
        spread, rel=0.17
    )


def test_quantiles_are_on_the_scale_of_the_data():
    truth = TRUTHS["coles_tawn"]
    z = truth.sample(4000, rng=0)
    data = pd.DataFrame({"down": 10 + 2 * np.log(z[:, 1]), "up": z[:, 0] ** 0.2})
    q, x = np.array([0.25, 0.9]), np.array([1.0, 10.0])
    expected = 10 + 2 * np.log(truth.conditional_quantile(q[:, None], x)).ravel()
    for margins in ("gev", "empirical"):
        fit = bmr.fit_parametric(data, "coles_tawn", response="down", margins=margins)
        table = fit.quantiles(q, x**0.2)
        assert list(table) == ["q", "up", "estimate"]
        np.testing.assert_allclose(table["estimate"], expected, atol=0.3)
    with pytest.warns(bmr.ExtrapolationWarning) as caught:
        fit.quantiles(0.99, x=1e3)
    assert ["cut off" in str(warning.message) for warning in caught] == [False, True]


def test_several_covariates():
    z = bmr.Logistic(alpha=0.4, dim=3).sample(500, rng=0)
    fit = bmr.fit_parametric(z, margins="frechet")
    assert fit.model.alpha == pytest.approx(0.4, abs=0.04)
    assert list(fit.quantiles(0.5, [[1, 2]])) == ["q", "x1", "x2", "estimate"]
    with pytest.raises(ValueError, match="takes one covariate"):
        bmr.fit_parametric(z, "coles_tawn")
    with pytest.raises(ValueError, match="family must be one of"):
        bmr.fit_parametric(z, "gumbel")


def test_a_failed_search_is_reported(monkeypatch):
    class Stuck:
        x, fun = np.array([-8.0]), 0.0

    monkeypatch.setattr(parametric, "_line_search", lambda *_: -8.0)
    monkeypatch.setattr(parametric, "minimize", lambda *_, **__: Stuck)
    with pytest.warns(bmr.ConvergenceWarning, match="stopped short"):
        bmr.fit_parametric(TRUTHS["logistic"].sample(100, rng=0))
