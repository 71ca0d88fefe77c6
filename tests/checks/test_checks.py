import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.stats import kendalltau
from scipy.stats.contingency import odds_ratio

import bmrlib as bmr
from bmrlib import checks, plots
from bmrlib.checks import _ranks
from bmrlib.checks._adequacy import cfg

SKEWED = bmr.ColesTawn(alpha=0.5, beta=100)


@pytest.fixture(scope="module")
def large():
    return SKEWED.sample(20_000, rng=0)


@pytest.fixture(scope="module")
def fit(large):
    return bmr.fit(large[:1000], method="angular", threshold=0.9, progress=False, rng=0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_chi_by_hand():
    # Five rows of ten are in the lower half of each column, and four are in both.
    table = checks.chi({"x": range(10), "y": [0, 1, 2, 3, 9, 4, 5, 6, 7, 8]}, u=0.5)
    assert table["chi"][0] == pytest.approx(2 - np.log(0.4) / np.log(0.5))
    assert table["chi_bar"][0] == pytest.approx(2 * np.log(0.5) / np.log(0.4) - 1)


def test_the_band_of_chi_is_close_to_fishers_exact_interval(large):
    rows, u, n = large[:400], 0.75, 400
    both = (rows <= np.sort(rows, axis=0)[299]).all(axis=1).sum()
    exact = odds_ratio([[both, 300 - both], [300 - both, both - 200]]).confidence_interval()
    ends = checks.chi(rows, u)[["chi_lower", "chi_upper"]].to_numpy()[0]
    count = n * u ** (2 - ends)
    np.testing.assert_allclose(count * (count - 200) / (300 - count) ** 2, exact, rtol=0.02)


def test_the_bands_of_chi_cover(large):
    u, theta = np.array([0.5, 0.9]), SKEWED.extremal_coefficient()
    tables = pd.concat(checks.chi(rows, u) for rows in large.reshape(100, 200, 2))
    bar = 2 * np.log(1 - tables["u"]) / np.log(1 - 2 * tables["u"] + tables["u"] ** theta) - 1
    for name, truth in (("chi", 2 - theta), ("chi_bar", bar)):
        covered = (tables[f"{name}_lower"] <= truth) & (truth <= tables[f"{name}_upper"])
        assert 0.92 <= covered.mean() < 1


def test_chi_falls_for_normal_data_and_bears_ties(large):
    normal = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 20_000)
    table = checks.chi(normal, [0.5, 0.99])
    assert table["chi_upper"][1] < table["chi_lower"][0]
    tied = checks.chi(np.round(2 * np.log(large)))
    assert np.isfinite(tied).all(axis=None)
    assert tied["chi"].mean() == pytest.approx(2 - SKEWED.extremal_coefficient(), abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_chi_has_no_nan_at_the_ends_of_dependence(sign):
    table = checks.chi({"x": np.arange(12), "y": sign * np.arange(12)})
    assert table.notna().all(axis=None)
    assert np.allclose(table["chi_bar"][table["u"] >= 0.5], sign)


def test_cfg_finds_an_asymmetric_pickands_function(large):
    t = np.linspace(0, 1, 11)
    estimate = cfg(pd.DataFrame(large), t)
    np.testing.assert_allclose(estimate, SKEWED.pickands(t), atol=0.005)
    assert np.abs(estimate - SKEWED.pickands(1 - t)).max() > 0.02
    assert estimate[[0, -1]] == pytest.approx(1, abs=1e-12)


def test_cfg_agrees_with_its_form_as_an_integral_of_the_empirical_copula(large):
    data, t = pd.DataFrame(large[:60]), 0.3
    u, v = data.rank().to_numpy().T / 61
    s = np.exp(np.linspace(-8, 4, 20_001))[:, None]

    def log_a(t):
        copula = ((u <= np.exp(-s * (1 - t))) & (v <= np.exp(-s * t))).mean(axis=1)
        return -np.trapezoid(copula - (s[:, 0] < 1), np.log(s[:, 0])) - np.euler_gamma

    assert cfg(data, np.array([t]))[0] == pytest.approx(np.exp(log_a(t) - log_a(0)), abs=1e-3)


def test_the_fitted_pickands_function_lies_near_cfg(fit):
    table = checks.pickands(fit)
    assert list(table) == ["t", "mean", "lower", "upper", "cfg"]
    assert 0 < (table["mean"] - table["cfg"]).abs().max() < 0.06


def test_the_tree_counts_as_a_double_loop_does():
    rng = np.random.default_rng(0)
    x, y, weights = rng.integers(0, 6, 40), rng.integers(0, 9, 40), rng.random(40)
    lower = (1 + np.sign(x[:, None] - x)) * (1 + np.sign(y[:, None] - y)) / 4
    np.fill_diagonal(lower, 0)
    np.testing.assert_allclose(_ranks._sums_below(x, y, weights), lower @ weights)


def test_the_statistic_against_its_definition_and_the_jackknife():
    def departure(rows):
        n, lower = len(rows), (rows[:, None] > rows).all(axis=2)
        lower = lower.astype(float)
        # Pairs of different rows that are both below a third.
        pairs = np.einsum("ij,ik->", lower, lower, optimize=True) - lower.sum()
        return 8 * lower.sum() / (n * (n - 1)) - 9 * pairs / (n * (n - 1) * (n - 2)) - 1

    rows = -SKEWED.sample(150, rng=0)
    error = np.sqrt(149) * np.std([departure(np.delete(rows, i, axis=0)) for i in range(150)])
    statistic = checks.max_stability(rows, replicates=19, rng=0)["statistic"]
    assert statistic == pytest.approx(departure(rows) / error, rel=0.04)


def test_the_null_samples_are_logistic():
    ranks = _ranks._logistic(0.6, [np.arange(20_000)] * 2, np.random.default_rng(0))
    assert kendalltau(*ranks).statistic == pytest.approx(0.4, abs=0.015)
    t = np.array([0.2, 0.5])
    estimate = cfg(pd.DataFrame(np.transpose(ranks)), t)
    np.testing.assert_allclose(estimate, bmr.Logistic(0.6).pickands(t), atol=0.006)


@pytest.mark.parametrize(
    ("change", "n", "least", "most"),
    [
        (np.log, 30, 0.03, 0.19),
        (lambda z: np.round(2 * np.log(z)), 200, 0.03, 0.19),
        (np.negative, 200, 0.85, 1),
    ],
    ids=["size in small samples", "size with ties", "power"],
)
def test_rejections_at_ten_per_cent(large, change, n, least, most):
    samples = change(large[: 100 * n]).reshape(100, n, 2)
    p = [checks.max_stability(s, replicates=19, rng=i)["p_value"] for i, s in enumerate(samples)]
    assert least <= np.mean(np.array(p) <= 0.1) <= most


def test_identical_columns_are_max_stable():
    result = checks.max_stability({"a": range(30), "b": range(30)}, replicates=39, rng=0)
    assert result["p_value"] > 0.5


def test_families_agree_with_single_fits(large):
    table = checks.families(large[:500])
    assert table.index[0] == "coles_tawn"
    assert table["delta_aic"].iloc[0] == 0
    assert table.loc["logistic", "aic"] == bmr.fit_parametric(large[:500]).aic
    z = -1 / np.log(np.arange(1, 501) / 501)
    assert table.loc["independence", "loglik"] == pytest.approx(-2 * np.sum(1 / z + 2 * np.log(z)))


def test_sensitivity_repeats_the_fit(large, fit):
    options = {"q": [0.5, 0.75], "x": 3, "progress": False, "rng": 0}
    table = checks.sensitivity(large[:1000], "threshold", [0.9, 0.95], **options)
    np.testing.assert_array_equal(table.loc[0.9], fit.quantiles([0.5, 0.75], 3))
    assert not np.array_equal(table.loc[0.9], table.loc[0.95])
    orders = checks.sensitivity(large[:1000], "order", [20, 5], method="angular", **options)
    ax = plots.sensitivity(orders)
    assert ax.get_xlabel() == "order J"
    assert ax.lines[1].get_xydata().tolist() == [[j, orders["mean"][j].iloc[1]] for j in (5, 20)]


def test_the_figures_show_the_tables(large, fit):
    table = checks.chi(large)
    for draw, name in ((plots.chi, "chi"), (plots.chi_bar, "chi_bar")):
        data, model = draw(table, model=SKEWED).lines
        np.testing.assert_array_equal(data.get_ydata(), table[name])
        np.testing.assert_allclose(model.get_ydata()[:-3], table[name][:-3], atol=0.04)
    line = plots.pickands_check(fit).lines[-1]
    np.testing.assert_array_equal(line.get_ydata(), checks.pickands(fit)["cfg"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda z: checks.chi(z, u=0.9999), "leaves none of the 100 rows"),
        (lambda z: checks.chi(z[:5]), "at least 10"),
        (lambda z: checks.chi(np.column_stack([z, z])), "two columns"),
        (lambda z: checks.max_stability(z * [1, 0]), "constant"),
        (lambda z: checks.max_stability(z, replicates=5), "at least 19"),
        (lambda z: checks.pickands(z), "result of bmr.fit"),
        (lambda z: checks.sensitivity(z, "J", [5], q=0.5, x=1), "'order'"),
        (lambda z: checks.sensitivity(z, "order", [5], q=0.5, x=1, order=5), "varies"),
        (lambda z: plots.chi(z), "result of bmr.checks.chi"),
        (lambda z: plots.sensitivity(checks.chi(z)), "result of bmr.checks.sensitivity"),
    ],
)
def test_bad_input(large, call, message):
    with pytest.raises(ValueError, match=message):
        call(large[:100])
