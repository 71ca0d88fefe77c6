import re
import warnings
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import log_ndtr, ndtri

import bmrlib as bmr
from bmrlib._beyond.margins.pareto import ParetoMargin
from bmrlib._beyond.margins.smooth import SmoothMargin
from bmrlib._fit.record.record import read_record
from bmrlib._fit.review import adequacy, evidence
from bmrlib._fit.review.chronology import faults
from bmrlib.studies._averaged import COPULAS

FILES = Path(__file__).parents[1] / "data" / "hard-records"
YEARS = pd.RangeIndex(1961, 2021)
DEFAULTS = {"chains": 4, "warmup": None, "draws": None}


def fitted(data, **options):
    """A fit with short chains, and its warnings about the data."""
    short = {"method": "averaged", "chains": 1, "warmup": 60, "draws": 60}
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = bmr.fit(data, progress=False, rng=0, **short | options)
    return fit, [w.message for w in caught if issubclass(w.category, bmr.DataWarning)]


def only(said, category=bmr.MisfitWarning):
    assert [type(message) for message in said] == [category]
    return str(said[0])


def floods(n=60, d=2, alpha=0.4, index=None):
    z = bmr.Logistic(alpha, dim=d).sample(n, rng=1)
    return pd.DataFrame(100 * z**0.1 - 70, index, [*"abcd"][:d])


def chronology(data):
    found = faults(read_record(data, None, None, incomplete="use"))
    return [f"{finding.evidence} {finding.remedy}" for finding in found]


@pytest.fixture(scope="module")
def dry():
    return fitted(bmr.read_table(FILES / "low_outliers.csv"), **DEFAULTS)


def test_monthly_maxima_are_told_that_a_season_alone_would_not_do():
    season, margin = map(str, fitted(bmr.read_table(FILES / "monthly_maxima.csv"))[1])
    assert "margin of 'lower'" in margin
    assert "-month level" in margin
    assert all("threshold=0.9" in text or "annual maxima" in text for text in (season, margin))


@pytest.mark.parametrize("threshold", [None, 0.9])
def test_both_remedies_for_the_monthly_maxima_give_the_right_levels(threshold):
    monthly = bmr.read_table(FILES / "monthly_maxima.csv")
    data = monthly if threshold else bmr.block_maxima(monthly, "YE-SEP")
    fit = fitted(data, threshold=threshold)[0]
    levels = fit.return_levels([120, 1200] if threshold else [10, 100])
    assert bmr.checks.adequacy(fit)["passed"].all()
    assert (levels["lower"] < [15_700, 25_100]).all()
    assert (levels["upper"] > [15_700, 25_100]).all()


def test_a_season_that_spoils_the_margins_is_the_one_cause():
    months = pd.date_range("1980-01-31", periods=480, freq="ME")
    data = floods(480, index=months).add(60 * np.cos(np.pi * months.month / 6) + 60, axis=0)
    fit, said = fitted(data)
    assert not bmr.checks.adequacy(fit).loc["margin", "passed"].all()
    assert "location='season'" in only(said, bmr.DataWarning)
    assert fitted(data, location="season")[1] == []


def test_dry_years_warn_and_the_remedy_covers_the_true_level(dry):
    assert "fit.data.clip(fit.data.median(), axis=1)" in only(dry[1])
    data = bmr.read_table(FILES / "low_outliers.csv")
    mended, said = fitted(data.clip(data.median(), axis=1), **DEFAULTS)
    level = mended.return_levels(100).iloc[0]
    assert said == []
    assert level["lower"] < 1161 < level["upper"]


def test_the_table_the_summary_and_a_saved_fit_agree(dry, tmp_path):
    fit, table = dry[0], bmr.checks.adequacy(dry[0])
    assert any(finding in only(dry[1]) for finding in table.query("not passed")["finding"])
    assert (table["remedy"] == "").equals(table["passed"])
    assert "contradicts the margin of upper" in fit.summary()
    fit.save(tmp_path / "dry.bmr")
    loaded = bmr.load(tmp_path / "dry.bmr")
    assert bmr.checks.adequacy(loaded).equals(table)
    assert loaded.summary() == fit.summary()


def test_historic_peaks_are_named():
    files = {name: FILES / f"usgs_historic_{name}.rdb" for name in ("upper", "lower")}
    peaks = {name: bmr.read_table(file, columns="peak_va") for name, file in files.items()}
    data = bmr.block_maxima(peaks, "YE-SEP", incomplete="keep", min_rows=1)
    message = only(fitted(data, incomplete="use")[1], bmr.DataWarning)
    assert "rows 1904-09-30, 1954-09-30, 1955-09-30, 1974-09-30 stand" in message
    assert "PeakFQ" in message
    assert fitted(data["1990":], incomplete="use")[1] == []


def test_early_values_are_historic_only_if_isolated_and_large():
    data = floods(index=YEARS)
    large, usual = data.max(), data.median()

    def before(rows):
        return chronology(pd.concat([pd.DataFrame(rows).T, data]))

    assert "of 'a' and 'b' in row 1894 " in before({1894: 1.2 * large})[0]
    assert "of 'b' in rows 1894, 1927 " in before({1894: large[["b"]], 1927: large[["b"]] - 1})[0]
    assert before({1894: usual, 1927: large}) == []
    assert before({1959: large, 1960: large}) == []


@pytest.mark.parametrize("options", [{"incomplete": "use"}, {"method": "likelihood"}])
def test_water_years_out_of_line_are_not_called_independent(options):
    end, span = (bmr.read_table(FILES / f"water_year_{name}.csv") for name in ("end", "span"))
    data = pd.DataFrame({"upper": end.upper, "lower": span.lower})
    said = fitted(data if "incomplete" in options else data.dropna(), **options)[1]
    message = only(said, bmr.DataWarning)
    assert "1 block out of line" in message
    assert "data['upper'].shift(-1)" in message
    fit, said = fitted(data.assign(upper=data["upper"].shift(-1)).dropna(), **options)
    assert said == []
    assert fit.predict({"upper": [550]}, 0.5).squeeze() == pytest.approx(742, rel=0.15)


@pytest.mark.parametrize("lag", [-2, -1, 1, 2])
def test_the_column_out_of_line_is_found_among_gaps_in_any_order(lag):
    data = floods(d=4, index=pd.date_range("1961-09-30", periods=60, freq="YE-SEP"))
    assert chronology(data) == []
    data = data.assign(b=data["b"].shift(lag)).drop(data.index[20:25])
    (message,) = chronology(data.sample(frac=1, random_state=0))
    assert message.endswith(f"data['b'].shift({-lag}).")


@pytest.mark.parametrize("period", [4, 12])
def test_seasons_that_peak_apart_are_not_out_of_line(period):
    angle = 2 * np.pi * (np.arange(240)[:, None] + [0, period // 4]) / period
    assert chronology(floods(240, alpha=0.95) + 40 * np.cos(angle)) == []


def test_a_u_shape_is_not_called_independent():
    x, noise = np.random.default_rng(0).normal(size=(2, 100))
    data = pd.DataFrame({"x": x, "y": x**2 + noise})
    assert "turning point" in only(fitted(data, method="likelihood")[1])
    assert fitted(data.assign(x=np.abs(x)))[1] == []


@pytest.mark.parametrize(
    ("copula", "method", "remedy"),
    [("Clayton", "averaged", "threshold=0.9"), ("Gaussian", "likelihood", "method='averaged'")],
)
def test_a_law_outside_the_model_warns(copula, method, remedy):
    u, q = np.random.default_rng(0).random((2, 2000))
    data = ndtri(np.column_stack([u, COPULAS[copula](q, u)]))
    message = only(fitted(data, method=method)[1])
    assert "dependence of 'y' on 'x'" in message
    assert remedy in message


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda data: (data / 8).round(), {}),
        (lambda data: (data - 28).clip(lower=0), {}),
        (lambda data: data.mask(data.index.to_numpy()[:, None] % 5 == [0, 1]), {}),
        (lambda data: data.add(data.index / 10, axis=0), {"location": "time"}),
    ],
    ids=["ties", "zeros", "gaps", "trend"],
)
def test_true_models_pass(change, options):
    fit, said = fitted(change(floods(500, alpha=0.6)), incomplete="use", **options)
    assert said == []
    assert "no misfit found in the margins or the dependence" in fit.summary()


def test_the_order_of_tied_rows_does_not_matter():
    fit = fitted((floods(200) / 5).round())[0]._fitted
    reordered = replace(fit, record=replace(fit.record, data=fit.record.data[::-1]))
    first, second = ([c.statistic for c in adequacy.run_checks(f)] for f in (fit, reordered))
    assert first == pytest.approx(second)


def test_a_code_is_the_one_cause_of_the_misfit_that_it_makes():
    data = floods(200)
    data.iloc[:4, 1] = 9999
    fit, said = fitted(data.sample(frac=1, random_state=0, ignore_index=True))
    assert not bmr.checks.adequacy(fit)["passed"].all()
    assert "code for a missing value" in only(said, bmr.DataWarning)


def test_ranks_need_no_check_and_nor_do_the_papers_angles():
    data = floods(300)

    def kinds(fit):
        return bmr.checks.adequacy(fit).index.get_level_values("check").tolist()

    assert kinds(bmr.fit_parametric(data)) == ["dependence"]
    assert kinds(fitted(data, method="angular", margins="gev")[0]) == ["margin"] * 2
    angular = fitted(data, method="angular")[0]
    assert kinds(angular) == []
    with pytest.raises(ValueError, match="No check applies"):
        bmr.plots.adequacy(angular)


def test_the_margins_statistic_is_its_integral():
    u = np.random.default_rng(0).random(12) ** 2
    integral = quad(lambda t: (np.mean(u <= t) - t) ** 2 / (1 - t), 0, 1, points=u)[0]
    assert adequacy._upper_anderson_darling(u) == pytest.approx(12 * integral)


def test_the_residuals_are_close_to_the_exact_ones():
    fit = bmr.fit_parametric(bmr.Logistic(0.4).sample(300, rng=0), margins="frechet")
    (check,) = adequacy.run_checks(fit._fitted)
    exact = fit.model.conditional_cdf(check.responses, check.values)
    assert np.abs(check.probabilities - exact).max() < 0.01


def test_the_plot_shows_the_worst_check_of_each_kind(dry):
    table = bmr.checks.adequacy(dry[0])
    margin, dependence = bmr.plots.adequacy(dry[0])
    assert margin.get_xlabel().startswith(table.loc["margin", "p_value"].idxmin())
    assert margin.get_title().startswith("margin fails")
    assert dependence.get_title().endswith(f"p = {table['p_value'].iloc[-1]:.1g}")
    by_rank, by_fit = margin.lines[1].get_data()
    assert by_fit[0] < by_rank[0] == 51
    with pytest.raises(ValueError, match="ax must hold 2 Axes"):
        bmr.plots.adequacy(dry[0], ax=plt.subplots()[1])


def test_low_flows_stop_at_zero():
    fit, said = fitted(-bmr.read_table(FILES / "low_flows_with_zeros.csv"))
    assert said == []
    assert fit.return_levels(100).loc[0, ["mean", "lower", "upper"]].tolist() == [0, 0, 0]


def test_a_gauge_that_fails_in_floods_is_not_judged_by_what_is_left():
    data = floods(400, alpha=0.2)
    fit, said = fitted(data.assign(b=data["b"].where(data["a"] < 40)), incomplete="use")
    assert said == []
    assert list(bmr.checks.adequacy(fit).index) == [("margin", "a"), ("dependence", "a")]


def test_a_short_record_is_judged_by_itself():
    data = floods(300, alpha=0.2)
    data.loc[50:, "b"] = np.nan
    check = adequacy.run_checks(fitted(data, incomplete="use")[0]._fitted)[1]
    short = read_record(data[:50], None, None)
    alone = adequacy.margins_alone(short, SmoothMargin.estimate(short.columns))
    assert check.statistic == pytest.approx(alone[1].statistic)


def test_a_lump_at_an_upper_bound_passes_once_the_bound_is_given():
    data = floods(500).clip(upper=45)
    assert "margin of" in only(fitted(data)[1])
    assert fitted(data, bounds=(0, 45))[1] == []


def test_strays_below_a_lump_belong_to_it():
    data = (floods(500) - 28).clip(lower=0)
    data.iloc[data["b"].argsort()[:3]] = np.array([[-0.1], [-0.2], [-0.3]])
    assert fitted(data)[1] == []


def test_the_evidence_is_the_departure_and_its_expected_count_is_not_rounded_away(dry):
    u = (np.arange(380) + 0.5) / 380
    u = np.sort(np.where((u > 0.6) & (u < 0.9), np.where(u < 0.75, 0.59, 0.91), u))
    check = replace(adequacy.run_checks(dry[0]._fitted)[0], values=u, probabilities=u)
    finding = evidence.evidence(dry[0]._fitted, check)
    assert "is above its fitted 0.6-quantile" in finding
    assert finding.endswith("in none of the 380 years, where 114 would be expected.")


def pareto(n, xi, rng):
    """Pairs whose margins are exactly generalised Pareto."""
    z = bmr.Logistic(0.5).sample(n, rng)
    return ((-np.expm1(-1 / z)) ** -xi - 1) / xi


def test_the_evidence_against_a_pareto_tail_lies_in_the_tail():
    data = pareto(1200, 0.1, np.random.default_rng(0))
    data[:, 1] += 4 * (data[:, 1] > np.quantile(data[:, 1], 0.95))
    table = bmr.checks.adequacy(fitted(data, threshold=0.9)[0])
    levels = re.findall(r"fitted ([\d.]+)-quantile", table.loc[("margin", "y"), "finding"])
    assert min(map(float, levels)) >= 0.9


@pytest.mark.parametrize("xi", [-0.3, 0.6, 1])
def test_pareto_tails_of_any_shape_seldom_fail(xi):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(100):
        record = read_record(pareto(300, xi, rng), None, None)
        checks = adequacy.margins_alone(record, ParetoMargin.estimate(record.columns))
        p_values += [check.p_value for check in checks]
    assert np.mean(np.array(p_values) < 0.005) <= 0.02
    assert 0.1 < np.mean(np.array(p_values) < 0.3) < 0.4


def test_the_default_with_several_covariates_checks_its_forecasts(tmp_path):
    scores = np.random.default_rng(0).multivariate_normal([0] * 3, 0.85 + 0.15 * np.eye(3), 400)
    fit, said = fitted(scores, method="auto")
    assert "fit again with method='averaged'" in only(said)
    fit.save(tmp_path / "auto.bmr")
    loaded = bmr.load(tmp_path / "auto.bmr")
    assert "contradicts the forecasts of y" in loaded.summary()
    row = bmr.checks.adequacy(loaded).loc[("forecasts", "y")]
    assert row["remedy"] in only(said)
    assert bmr.plots.adequacy(loaded)[0].get_xlabel().startswith("forecast of y")
    # The true law is the straight line, so the ratio can be had without the check's own code.
    q, normal = np.array([0.1, 0.5, 0.9]), ndtri(pd.DataFrame(scores).rank().to_numpy() / 401)
    with warnings.catch_warnings(action="ignore", category=bmr.ExtrapolationWarning):
        own = np.interp(fit.predict(scores[:, :2], q), np.sort(scores[:, 2]), np.sort(normal[:, 2]))
    slope = 0.85 / 1.85
    true = slope * normal[:, :2].sum(axis=1)[:, None] + np.sqrt(1 - 1.7 * slope) * ndtri(q)
    losses = [((normal[:, 2:] - f) * (q - (normal[:, 2:] < f))).mean() for f in (own, true)]
    assert row["statistic"] == pytest.approx(losses[0] / losses[1], rel=0.05)

    assert fitted(scores, method="angular")[1] == []
    assert fitted(-1 / log_ndtr(scores), method="auto", margins="frechet")[1] == []
    fit, said = fitted(floods(1000, d=3, alpha=0.6), method="auto")
    assert said == []
    assert "no misfit found in the forecasts" in fit.summary()


@pytest.mark.parametrize("options", [{}, {"margins": "gev"}, {"threshold": 0.8}])
def test_the_summarys_shape_is_that_of_the_fits_own_levels(options):
    data = np.exp(1.5 * ndtri(np.exp(-1 / bmr.Logistic(0.6).sample(600, rng=0))))
    fit = fitted(data, tails="own", **options)[0]
    lower, upper = np.diff(fit.return_levels([10, 100, 1000])["mean"])
    shown = float(re.search(r"([\d.]+) for y, from the 10-", fit.summary())[1])
    assert shown == pytest.approx(np.log10(upper / lower), abs=0.06)


def test_the_summary_counts_the_blocks_of_a_year_and_names_the_users_estimator():
    def halfway(z, rng):
        return bmr.Logistic(0.4)

    data = floods(120, index=pd.date_range("1990-01-31", periods=120, freq="ME"))
    summary = bmr.fit(data, method=halfway, margins="gev").summary()
    assert re.search(r"Blocks in a year +12\n", summary)
    assert "halfway, one Logistic" in summary
    assert "1.320 (one law, so no interval)" in summary


def test_the_likelihood_warns_on_the_closing_remarks_sample():
    a, b = np.random.default_rng(0).normal(size=(2, 2000))
    pairs = -1 / log_ndtr(np.column_stack([a, 0.7 * a + np.sqrt(1 - 0.7**2) * b]))
    said = fitted(pairs, method="likelihood", margins="frechet", **DEFAULTS)[1]
    assert "method='averaged'" in only(said)
