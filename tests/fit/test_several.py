import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bmrlib as bmr

pytestmark = [
    pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning"),
    # At the paper's low orders a straight line does forecast these laws better.
    pytest.mark.filterwarnings("ignore:The record contradicts the forecasts"),
]

SHORT = {"chains": 2, "draws": 60, "warmup": 200, "thin": 8, "progress": False, "rng": 0}
# The response follows the first covariate far more closely than the second.
SKEWED = bmr.Bernstein([0.5, 0.5], indices=[[14, 2, 14], [6, 18, 6]])
Q = np.array([0.3, 0.5, 0.7])


def means(fit, x):
    return fit.quantiles(Q, x)["mean"].to_numpy().reshape(len(Q), -1)


def error(fit, model):
    x = model.sample(40, rng=1)[:, :-1]
    return np.sqrt(np.mean(np.log(means(fit, x) / model.conditional_quantile(Q[:, None], x)) ** 2))


@pytest.fixture(scope="module")
def table():
    return pd.DataFrame(SKEWED.sample(4000, rng=0), columns=["a", "b", "y"])


@pytest.fixture(scope="module")
def fit(table):
    return bmr.fit(table, margins="frechet", order="auto", **SHORT)


def test_an_asymmetric_law_is_recovered(fit):
    swapped = bmr.Bernstein(SKEWED.weights, indices=SKEWED.indices[:, [1, 0, 2]])
    assert error(fit, SKEWED) < 0.12 and error(fit, swapped) > 0.5
    assert fit.settings["law"] == "exact"


@pytest.mark.parametrize("options", [{}, {"order": 80}, {"law": "approximate"}])
def test_reordering_the_covariates_reorders_only_the_columns(table, options):
    x = np.array([[1.0, 5.0], [8.0, 2.0]])
    first, second = (
        bmr.fit(table[:1500], response="y", covariates=names, **options, **SHORT).quantiles(Q, at)
        for names, at in ((["a", "b"], x), (["b", "a"], x[:, ::-1]))
    )
    assert list(second) == ["q", "b", "a", "mean", "lower", "upper"]
    assert_allclose(second[list(first)], first, rtol=1e-6)


def test_the_exact_law_at_a_high_order_halves_the_papers_error():
    model = bmr.Logistic(0.1, dim=3)
    z = model.sample(10_000, rng=0)
    paper = bmr.fit(z, margins="frechet", law="approximate", **SHORT)
    ours = bmr.fit(z, margins="frechet", order="auto", **SHORT)
    assert paper.settings["order"] == 33 and ours.settings["order"] >= 170
    assert error(ours, model) < error(paper, model) / 2


@pytest.mark.parametrize("dim", [3, 4])
def test_the_default_sampler_mixes(dim):
    z = bmr.Logistic(0.2, dim=dim).sample(2000, rng=0)
    fit = bmr.fit(z, sampler="gibbs", progress=False, rng=0)
    assert fit.diagnostics()["r_hat"].max() < 1.01


def test_both_samplers_draw_from_one_posterior(table):
    options = {"margins": "frechet", "order": 7, "concentration": 1, "progress": False, "rng": 0}
    x = [[1, 5], [8, 2]]
    gibbs = bmr.fit(table[:600], thin=5, **options)
    metropolis = bmr.fit(table[:600], sampler="metropolis", **options)
    assert metropolis.settings["sampler"] == "metropolis"
    assert_allclose(means(metropolis, x), means(gibbs, x), rtol=0.02)


def test_more_than_three_covariates_use_the_approximation_with_a_warning():
    z = bmr.Logistic(0.3, dim=5).sample(1000, rng=0)
    with pytest.warns(bmr.ApproximationWarning, match="limited to 3 covariates"):
        fit = bmr.fit(z, margins="frechet", **SHORT)
    x = [[5.0, 4.0, 6.0, 5.0]]
    law = bmr.Bernstein(fit.weights[0, 0], indices=fit.indices)
    expected = law.conditional_quantile(Q, x, law="approximate")
    assert_allclose(fit.quantile_draws(Q, x)[0, 0, :, 0], expected, rtol=1e-8)


def test_an_order_beyond_memory_is_refused(table):
    with pytest.raises(ValueError, match="49,985,001 basis functions"):
        bmr.fit(table, order=10_000)


def test_residuals_and_dependence_summaries(fit):
    residuals = fit.residuals()["mean"]
    z = fit.frechet[fit.exceedances].to_numpy()
    true = stats.norm.ppf(SKEWED.conditional_cdf(z[:, -1], z[:, :-1]))
    assert np.corrcoef(residuals, true)[0, 1] > 0.95
    assert fit.extremal_coefficient()["mean"] == pytest.approx(fit.model.extremal_coefficient())
    assert fit.model.extremal_coefficient() == pytest.approx(SKEWED.extremal_coefficient(), abs=0.1)


def test_uncertain_margins_widen_the_bands(table):
    fixed, uncertain = (
        bmr.fit(np.log(table[:600]), margins="gev", margin_uncertainty=flag, **SHORT).quantiles(
            [0.5], [[3.0, 3.0]]
        )
        for flag in (False, True)
    )
    assert (uncertain.upper - uncertain.lower > fixed.upper - fixed.lower).all()


def test_a_saved_fit_gives_the_same_answers(fit, tmp_path):
    fit.save(tmp_path / "fit.bmr")
    loaded = bmr.load(tmp_path / "fit.bmr")
    assert loaded.settings == fit.settings
    assert_allclose(means(loaded, [[2, 3]]), means(fit, [[2, 3]]), rtol=1e-12)


def test_too_few_rows_for_the_papers_estimator_go_to_the_averaged_method(table):
    few = {"chains": 1, "draws": 20, "warmup": 20, "progress": False, "rng": 0}
    assert bmr.fit(table[:181], **few).settings["method"] == "averaged"  # 9 exceedances
    assert bmr.fit(table[:182], **few).settings["method"] == "angular"
    for options in ({"method": "angular"}, {"threshold": 0.9}, {"order": 8}):
        with pytest.raises(ValueError, match=r"exceedances.*method='averaged'"):
            bmr.fit(table[:50], **options)
