import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmrlib as bmr

MODEL = bmr.ColesTawn(alpha=0.7, beta=8)
Q, X = [0.2, 0.8], [1.0, 5.0]


def flows(z):
    """GEV margins with ξ = 0.2 and −0.1."""
    z = np.asarray(z, dtype=float)
    return pd.DataFrame({"up": 10 * z[:, 0] ** 0.2, "down": 400 - 300 * z[:, 1] ** -0.1})


@pytest.fixture(scope="module")
def z():
    return MODEL.sample(2000, rng=0)


@pytest.fixture(scope="module")
def known(z):
    return bmr.fit(z, margins="frechet", progress=False, rng=0)


@pytest.fixture(scope="module")
def angular(z):
    return bmr.fit(flows(z), method="angular", progress=False, rng=0)


@pytest.fixture(scope="module")
def gev(z):
    return bmr.fit(flows(z), margins="gev", progress=False, rng=0)


def test_each_draw_is_the_quantile_of_its_own_law(known):
    draws = known.quantile_draws(Q, X)
    assert draws.shape == (4, known.settings["draws"], 2, 2)
    law = bmr.Bernstein(known.weights[2, 7], indices=known.indices)
    assert draws[2, 7] == pytest.approx(law.conditional_quantile(np.c_[Q], X), rel=1e-5)
    table = known.quantiles(Q, X, level=0.5)
    assert table["mean"].to_numpy() == pytest.approx(draws.mean(axis=(0, 1)).ravel())
    assert table["lower"].to_numpy() == pytest.approx(np.quantile(draws, 0.25, (0, 1)).ravel())


def test_exceedance_probabilities_invert_the_quantiles(gev, angular):
    for fit in (gev, angular):
        # A draw's 0.8-quantile is below y exactly when it exceeds y with probability under 0.2.
        upper = fit.quantiles(0.8, [11, 14], level=0.9)["upper"]
        table = fit.exceedance_probability(upper, [11, 14], level=0.9)
        assert list(table) == ["y", "up", "mean", "lower", "upper"]
        assert table["upper"][[0, 3]].to_numpy() == pytest.approx(0.2, abs=0.002)


def test_the_angular_defaults_are_the_papers(angular):
    expected = {"threshold": 0.95, "order": 101, "concentration": 0.1, "margin_uncertainty": False}
    assert angular.settings.items() >= expected.items()
    assert angular.exceedances.sum() == angular.weights.shape[-1] == 100
    assert angular.exceedances.equals(angular.frechet.sum(axis=1) > angular.radius_threshold)


def test_margin_uncertainty_widens_the_bands_and_leaves_the_weights(z, angular, gev):
    wide = bmr.fit(flows(z), method="angular", margin_uncertainty=True, progress=False, rng=0)
    narrow = bmr.fit(flows(z), margins="gev", margin_uncertainty=False, progress=False, rng=0)
    for a, b in ((wide, angular), (gev, narrow)):
        assert np.array_equal(a.weights, b.weights)
        assert a.quantile_draws(0.8, 16).std() > 1.1 * b.quantile_draws(0.8, 16).std()
    assert list(narrow.margin_parameters()) == ["estimate"]


def test_only_gev_margins_reach_beyond_the_data(z):
    data = flows(z[:60])
    top, beyond = data["down"].max(), 1.05 * data["up"].max()
    assert bmr.fit(data, margins="gev", rng=0).quantiles(0.999, 16)["mean"][0] > top
    fit = bmr.fit(data, rng=0)
    with pytest.warns(bmr.ExtrapolationWarning, match=r"cut off.*'down'.*margins='gev'"):
        assert fit.quantiles(0.999, 16)["mean"][0] <= top
    with pytest.warns(bmr.ExtrapolationWarning, match=r"outside the range of 'up'.*margins='gev'"):
        fit.exceedance_probability(120, beyond)
    with pytest.warns(bmr.ExtrapolationWarning, match="outside the range of 'down'"):
        fit.exceedance_probability(2 * top, 12)


def test_a_value_past_the_gev_end_point_warns_and_gives_no_nan(gev):
    with pytest.warns(bmr.ExtrapolationWarning, match="may end before it"):
        assert np.isfinite(gev.quantiles(0.5, -1e6).to_numpy()).all()


def test_dependence_summaries_are_those_of_the_mean_law(known):
    theta = known.extremal_coefficient()["mean"]
    assert theta == pytest.approx(known.model.extremal_coefficient())
    assert theta == pytest.approx(MODEL.extremal_coefficient(), abs=0.03)
    assert known.point_masses()["mean"].max() < 0.05


def test_residuals_of_all_rows_are_normal(z, known):
    residuals = known.residuals()["mean"]
    truth = stats.norm.ppf(MODEL.conditional_cdf(z[:, 1], z[:, 0]))
    assert np.abs(residuals - truth).mean() < 0.05
    assert stats.kstest(residuals, "norm").pvalue > 0.01


@pytest.mark.parametrize("method", ["angular", "likelihood"])
def test_the_seed_alone_decides_the_result(z, method):
    data = flows(z[:400]).round(1)

    def draws(table, rng):
        return bmr.fit(table, method=method, rng=rng).quantile_draws(0.5, 12)

    first = draws(data, 5)
    assert draws(data[::-1], np.random.default_rng(5)) == pytest.approx(first, rel=1e-12)
    assert not np.allclose(draws(data, 6), first)


def test_short_chains_warn_and_the_summary_remembers(z):
    with pytest.warns(bmr.ConvergenceWarning, match=r"effective sample size.*Raise draws"):
        fit = bmr.fit(z, method="angular", sampler="metropolis", draws=20, warmup=10, thin=1, rng=0)
    assert "have not converged" in fit.summary()


def test_diagnostics(angular):
    table = angular.diagnostics()
    assert list(table) == ["q", "up", "r_hat", "ess_bulk", "ess_tail"]
    assert len(table) == 12
    assert angular.diagnostics(q=0.5, x=[11, 12])["up"].tolist() == [11, 12]
    assert 100 < angular.multivariate_ess() < 2 * angular.weights[..., 0].size


def test_the_summary_says_what_ran(known, angular, gev):
    assert "likelihood" in known.summary()
    assert "100 have a radius above its 95% quantile" in repr(angular)
    assert "for up" in gev._repr_html_()


def test_a_fit_cannot_be_changed(z):
    data = flows(z[:100])
    fit = bmr.fit(data, rng=0)
    before = fit.quantiles(0.5, 12), fit.data, fit.diagnostics()
    for table in (data, fit.data, fit.diagnostics()):
        table.iloc[:, :] = 0.0
    fit.settings["method"] = "other"
    with pytest.raises(AttributeError, match="cannot be changed"):
        fit.response = "up"
    with pytest.raises(ValueError, match="read-only"):
        fit.weights[0] = 0
    for copy in (fit, pickle.loads(pickle.dumps(fit))):
        after = copy.quantiles(0.5, 12), copy.data, copy.diagnostics()
        assert all(a.equals(b) for a, b in zip(before, after, strict=True))
        assert copy.settings["method"] == "likelihood"


def test_arviz_gets_the_draws(known):
    from arviz_stats import ess

    tree = known.to_arviz(Q, X)
    assert tree.posterior["quantiles"].dims == ("chain", "draw", "q", "x")
    assert np.array_equal(tree.posterior["weights"], known.weights)
    assert tree.sample_stats["diverging"].dtype == bool
    ours = known.diagnostics(Q, X)["ess_bulk"].to_numpy()
    assert ess(tree, var_names="quantiles")["quantiles"].values.ravel() == pytest.approx(ours)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ 0.23 announces its successor
def test_arviz_sums_up_the_draws_by_name():
    az = pytest.importorskip("arviz")
    gusts = bmr.datasets.load("dutch_gusts")[["schiphol", "maastricht", "de_bilt"]]
    table = az.summary(bmr.fit(gusts, method="averaged", progress=False, rng=0).to_arviz())
    assert {"covariate_weights[schiphol]", "tail_weights[fading]"} <= set(table.index)
