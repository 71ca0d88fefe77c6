"""Fits to the rows in which a covariate exceeds its threshold, and periods in years."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri_exp

import bmrlib as bmr
from bmrlib import plots

pytestmark = [
    pytest.mark.filterwarnings("error::bmrlib.BmrWarning"),
    pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning"),
]
MODEL = bmr.Logistic(0.5)
QUICK = {"threshold": 0.9, "chains": 2, "draws": 100, "progress": False, "rng": 0}


def weekly(values):
    names = [f"x{j}" for j in range(values.shape[1] - 1)] if values.shape[1] > 2 else ["x"]
    index = pd.date_range("1990-01-07", periods=len(values), freq="W")
    return pd.DataFrame(values, index, [*names, "y"])


def quick(data, **options):
    return bmr.fit(data, **({"method": "averaged"} | QUICK | options))


def holds(table, truth):
    return ((table["lower"] < truth) & (truth < table["upper"])).all()


WEEKS = weekly(MODEL.sample(1000, rng=0) ** 0.1)


@pytest.fixture(scope="module", params=["averaged", "likelihood"])
def fit(request):
    return quick(WEEKS, method=request.param)


def test_the_rows_are_chosen_by_the_covariate(fit):
    assert fit.exceedances.equals((WEEKS["x"] > WEEKS["x"].quantile(0.9)).rename(None))
    assert (fit.settings["margins"], fit.settings["threshold"]) == ("pareto", 0.9)
    assert "100 have a covariate above its 90% quantile" in fit.summary()
    assert fit.residuals().index.equals(WEEKS.index[fit.exceedances])


def test_the_other_rows_give_only_their_margins(fit):
    shuffled, low = WEEKS.copy(), ~fit.exceedances
    shuffled.loc[low, "y"] = np.random.default_rng(0).permutation(WEEKS["y"][low])
    other = quick(shuffled, method=fit.settings["method"])._fitted.laws
    x = np.full((1, 1, 1), 50.0)
    ours, theirs = (laws.conditional_cdf(x[0], x) for laws in (fit._fitted.laws, other))
    assert theirs.mean() == pytest.approx(ours.mean(), abs=0.02)


def test_the_bands_hold_the_truth(fit):
    q, x = np.array([0.5, 0.9]), np.array([20, 200])
    truth = MODEL.conditional_quantile(q[:, None], x).ravel() ** 0.1
    assert holds(fit.quantiles(q, x**0.1, level=0.99), truth)
    assert holds(fit.return_levels(100, unit="years", level=0.99), 5218**0.1)
    assert holds(fit.margin_parameters(0.99).xs("xi", level="parameter"), 0.1)


def test_the_tail_starts_at_the_threshold():
    table = quick(WEEKS, threshold=0.8).margin_parameters().loc["y"]
    assert table.loc["threshold", "estimate"] == pytest.approx(WEEKS["y"].quantile(0.8), 0.001)
    assert table.loc["rate", "lower"] < 0.2 < table.loc["rate", "upper"] < 0.24


def test_pareto_margins_need_no_threshold():
    whole = quick(WEEKS[:300], threshold=None, margins="pareto")
    assert whole.exceedances.all()
    assert whole.return_levels(3000)["mean"][0] > WEEKS["y"][:300].max()


def test_it_saves_and_loads(fit, tmp_path):
    fit.save(tmp_path / "fit.bmr")
    loaded = bmr.load(tmp_path / "fit.bmr")
    assert loaded.exceedances.equals(fit.exceedances) and loaded.summary() == fit.summary()
    assert loaded.quantiles(0.9, 1.5).equals(fit.quantiles(0.9, 1.5))


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit, x: fit.quantiles(0.5, x),
        lambda fit, x: fit.exceedance_probability(1.3, x, given="above"),
        lambda fit, x: fit.predict([x]),
        lambda fit, x: fit.return_period(x, 1.3),
        lambda fit, x: fit.simulate(5, x),
    ],
)
def test_asking_below_the_threshold_warns(fit, ask):
    assert np.isfinite(ask(fit, WEEKS["x"].quantile(0.9))).all(axis=None)
    with pytest.warns(bmr.ExtrapolationWarning, match="'x' = 1 is below the threshold"):
        ask(fit, 1.0)


def test_simulating_whole_rows_warns(fit):
    with pytest.warns(bmr.ExtrapolationWarning, match="below the threshold"):
        rows = fit.simulate(4000, rng=0)
    assert rows.median().to_numpy() == pytest.approx(WEEKS.median().to_numpy(), 0.01)


def test_the_envelope_holds_the_residuals(fit):
    envelope = fit.residual_envelope(replicates=30, rng=0)
    residuals = np.sort(fit.residuals()["mean"])
    assert pd.Series(residuals).between(envelope["lower"], envelope["upper"]).mean() > 0.7
    assert abs(envelope["mean"].mean()) < 0.15
    assert bmr.checks.adequacy(fit)["passed"].all()


def test_the_plots_stay_above_the_threshold(fit):
    start = WEEKS["x"].quantile(0.9)
    for draw in (plots.regression_lines, plots.exceedance_probability):
        assert draw(fit).lines[0].get_xdata()[0] == pytest.approx(start, 0.002)
    assert len(plots.quantile_curves(fit).lines) == 3
    line = plots.exceedances(fit).lines[-1]
    assert line.get_xdata() == pytest.approx([9.5, 9.5], 0.02)
    ax = plots.return_period(fit, periods=[1, 10], unit="years")
    assert sorted(text.get_text() for text in ax.texts) == ["1", "10"]
    ax = plots.return_levels(fit, unit="years")
    assert ax.get_xlabel() == "return period (years)"
    assert ax.lines[1].get_xdata().max() == pytest.approx(1001 / 52.18, 0.001)
    plt.close("all")


def test_the_covariates_own_dependence_is_not_biased():
    rng = np.random.default_rng(0)
    data = weekly(rng.standard_normal((1500, 1)) + rng.standard_normal((1500, 4)))
    fit, x = quick(data), data.iloc[:, :-1]
    assert fit.exceedances.equals((x > x.quantile(0.9)).any(axis=1))
    scores = ndtri_exp(-1 / fit.frechet.iloc[:, :-1])
    assert scores[fit.exceedances].corr().iloc[0, 1] < 0.2
    correlation = fit._fitted.laws.correlation.mean(axis=0)
    np.testing.assert_allclose(correlation, scores.corr(), atol=0.03)
    assert holds(fit.quantiles(0.5, [[3, 0, 0]], level=0.99), 0.75)


def test_zeros_ties_gaps_and_divisors():
    rain = (20 * (WEEKS - 1.05)).clip(lower=0).round()
    scale = pd.DataFrame(2.0, rain.index, rain.columns)
    rain.iloc[::10, 1] = np.nan
    plain = quick(rain, incomplete="use")
    relative = quick(2 * rain, incomplete="use", relative_to=scale)
    forecast = relative.predict([20], 0.5, relative_to=scale.iloc[0])
    np.testing.assert_allclose(forecast, 2 * plain.predict([10], 0.5))
    wet = (rain["y"].dropna() > 0).mean()
    assert plain.return_period(None, 0)["mean"][0] == pytest.approx(1 / wet, 0.01)
    assert plain.return_levels(1.5)["upper"][0] == 0


def test_monthly_maxima_that_no_smooth_margin_fits():
    path = Path(__file__).parents[1] / "data" / "hard-records" / "monthly_maxima.csv"
    with pytest.warns(bmr.DataWarning, match="fit again with location='season'"):
        fit = quick(bmr.read_table(path))
    assert holds(fit.return_levels([10, 100], unit="years"), np.array([15_700, 25_100]))


@pytest.mark.parametrize("method", ["averaged", "likelihood"])
def test_a_threshold_follows_margins_that_move(method):
    rising = WEEKS.add(np.linspace(0, 1, len(WEEKS)), axis=0)
    fit = quick(rising, method=method, margins="gev", location="time")
    assert (fit.exceedances == (WEEKS["x"] > WEEKS["x"].quantile(0.9))).mean() > 0.98
    assert holds(fit.return_levels(500, level=0.99), 500**0.1 + 1)
    fit.quantiles(0.5, 1.6, at={"time": "1990-06-03"})
    with pytest.warns(bmr.ExtrapolationWarning, match=r"below the threshold \(2.2"):
        fit.quantiles(0.5, 2.1)
    plots.regression_lines(fit)
    plt.close("all")


@pytest.mark.parametrize("given", ["equal", "above"])
def test_a_covariate_beyond_every_end_point_warns(given):
    with pytest.warns(bmr.MisfitWarning, match="fitted margin of 'x'"):
        fit = quick(np.exp(-(WEEKS**-10)))  # uniform: ξ = −1 is far outside the prior
    with pytest.warns(bmr.ExtrapolationWarning, match="so far out"):
        assert np.isfinite(fit.quantiles(0.5, 3, given=given)).all(axis=None)


def test_a_threshold_in_the_lump_of_zeros():
    fit = quick(WEEKS.assign(x=(WEEKS["x"] - WEEKS["x"].quantile(0.94)).clip(lower=0)))
    assert fit.exceedances.sum() == 60
    fit.quantiles(0.5, 0, given="above")
    with pytest.warns(bmr.ExtrapolationWarning, match="below the threshold"):
        fit.quantiles(0.5, 0)


def test_daily_exceedances_come_in_runs():
    days = bmr.datasets.load("irish_wind")[["shannon", "birr"]][:1500]
    with pytest.warns(bmr.DataWarning) as caught:
        quick(days)
    assert any("come in runs" in str(w.message) and "longer" in str(w.message) for w in caught)
    quick(WEEKS.set_axis(days.index[:1000]))  # independent days draw no warning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 0.995}, "5 values above its 0.995-quantile.*Lower threshold"),
        ({"threshold": 0.995, "margins": "empirical"}, "5 exceedances.*Lower threshold"),
        ({"threshold": 90}, "threshold must"),
        ({"location": "time", "margins": "empirical"}, "'empirical' has none.*'pareto'"),
        ({"tails": "shared"}, "Leave tails out"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        quick(WEEKS, **options)


def test_a_threshold_keeps_its_meaning_for_the_automatic_method():
    z = bmr.Logistic(0.3, dim=3).sample(200, rng=0)
    with pytest.warns(bmr.MisfitWarning, match="threshold=None, method='averaged'"):
        assert quick(z, method="auto", draws=20).settings["method"] == "angular"
    with pytest.raises(ValueError, match="angular estimator needs at least 10"):
        quick(z[:50], method="auto")


def test_sensitivity_varies_the_threshold():
    options = {name: value for name, value in QUICK.items() if name != "threshold"}
    table = bmr.checks.sensitivity(
        WEEKS, "threshold", [0.8, 0.9], q=0.5, x=1.5, method="averaged", **options
    )
    assert table.loc[0.9, "mean"] == quick(WEEKS).quantiles(0.5, 1.5)["mean"][0]
    assert table.loc[0.8, "mean"] != table.loc[0.9, "mean"]


def test_skill_scores_the_exceedances_and_the_baselines_learn_from_them():
    scores = bmr.checks.skill(WEEKS, q=0.5, folds=2, by="block", **QUICK)
    high = WEEKS["x"] > WEEKS["x"].quantile(0.9)
    assert set(scores.index) == set(WEEKS.index[high])
    alone = scores[scores["forecaster"] == "no covariates"]
    assert alone["forecast"].mean() == pytest.approx(WEEKS["y"][high].median(), 0.02)


def test_the_period_of_the_response_alone(fit):
    level = fit.return_levels(2, unit="years")["mean"][0]
    years, blocks = (fit.return_period(None, level, unit=unit) for unit in ("years", "blocks"))
    assert list(years) == ["y", "mean", "lower", "upper"] and holds(years, 2)
    assert years["mean"][0] == pytest.approx(2, 0.1)
    assert blocks["mean"][0] / years["mean"][0] == pytest.approx(365.25 / 7, 0.001)
    with pytest.raises(ValueError, match=r"above 1 block \(0.019\d* years\)"):
        fit.return_levels(0.01, unit="years")
