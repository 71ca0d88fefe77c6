import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr
from bmrlib import plots

EVERY_FIT = pytest.mark.parametrize(
    "options", [{}, {"margins": "gev"}, {"method": "angular"}], ids=str
)


@pytest.fixture
def data():
    z = bmr.Logistic(alpha=0.5).sample(300, rng=0)
    return pd.DataFrame(np.log(z), pd.date_range("2001-01-07", periods=300, freq="W"), ["a", "b"])


@pytest.fixture(scope="module")
def fit():
    return bmr.fit(bmr.Logistic(alpha=0.5).sample(100, rng=0), margins="frechet", rng=0)


def test_missing_and_infinite_rows_are_counted(data):
    spoilt = data.assign(unused=np.nan, note="text")
    spoilt.iloc[[3, 4], 0], spoilt.iloc[9, 1] = np.nan, np.inf
    with pytest.warns(bmr.DataWarning, match="Left out 3 of the 300 rows"):
        fit = bmr.fit(spoilt, "b", "a", rng=0)
    assert np.array_equal(fit.weights, bmr.fit(data.drop(data.index[[3, 4, 9]]), rng=0).weights)


def test_repeated_dates_warn(data):
    with pytest.warns(bmr.DataWarning, match="2 rows with the date of an earlier row"):
        assert len(bmr.fit(pd.concat([data, data[:2]]), rng=0).data) == 302


def test_tables_of_any_kind_give_the_same_fit(data):
    expected = bmr.fit(data, method="angular", rng=0).weights
    for table in (
        dict(data.items()),
        data.to_dict("list"),
        data.to_numpy().tolist(),
        data.set_axis([f"site {i}" for i in range(300)]),
        data.set_axis([0, 1], axis=1).astype("Float64"),
    ):
        assert np.array_equal(bmr.fit(table, method="angular", rng=0).weights, expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(a=1.5), "'a' is constant"),
        (lambda d: d.assign(b=d["b"] > 0), "'b'.*not numbers"),
        (lambda d: d.assign(b=np.sign(d["b"])), "only 2 distinct values"),
        (lambda d: d.assign(a=np.nan), "'a'.*no finite value"),
        (lambda d: d.assign(a="high"), "'a'.*not numbers"),
        (lambda d: d[:9], "9 complete rows.*at least 10"),
        (lambda d: d[:0], "empty"),
        (lambda d: d[["a"]], "no covariate"),
        (lambda d: d["a"], "neighbour"),
        (lambda d: "maxima.csv", "read_table"),
        (lambda d: d.to_numpy()[:, 0], r"shape \(300,\).*neighbour"),
        (lambda d: d.to_numpy().T, "Transpose it"),
        (lambda d: d.set_axis(["a", "a"], axis=1), "two columns called 'a'"),
        (lambda d: {"a": d["a"][:100], "b": d["b"][200:]}, "no date in common"),
        (lambda d: {"a": [1, 2], "b": [1]}, "one length"),
    ],
)
def test_data_that_cannot_be_fitted(data, spoil, message):
    with pytest.raises(ValueError, match=message):
        bmr.fit(spoil(data))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "B"}, "response names 'B'.*Did you mean 'b'"),
        ({"covariates": ["aa"]}, "covariates names 'aa'.*Did you mean 'a'"),
        ({"response": "a", "covariates": ["a"]}, "named twice"),
        ({"response": ["a"]}, "response must name a column"),
        ({"method": "mle"}, "method must be one of"),
        ({"margins": "GPD"}, "margins must be one of"),
        ({"margins": "frechet"}, "'a' cannot be unit Fréchet.*at or below zero"),
        ({"margin_uncertainty": "no"}, "True or False"),
        ({"concentration": 1}, "concentration is an option of the paper's"),
        ({"method": "angular", "threshold": 95}, "threshold must lie"),
        ({"method": "angular", "threshold": 0.99}, "leaves 3 exceedances.*Lower threshold"),
        ({"method": "angular", "concentration": 0}, "concentration must"),
        ({"method": "angular", "sampler": "nuts"}, "sampler must"),
        ({"method": "angular", "order": 10**9}, "memory|order"),
        ({"order": 10**9}, "memory|order"),
        ({"order": 2.5}, "order must"),
        ({"draws": 10**9}, "memory"),
        ({"draws": 1}, "draws must"),
        ({"chains": 0}, "chains must"),
        ({"chains": 10**6}, "the limit is 1,000"),
        ({"order": "big"}, "whole number or 'auto'"),
        ({"law": "approximate"}, "several covariates"),
        ({"rng": "seed"}, "rng must"),
    ],
    ids=str,
)
def test_bad_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        bmr.fit(data, **options)


def test_the_likelihood_takes_one_covariate():
    with pytest.raises(ValueError, match="takes one covariate, and there are 2"):
        bmr.fit(bmr.Logistic(alpha=0.2, dim=3).sample(50, rng=0), method="likelihood")


@EVERY_FIT
@pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*fitted margin of 'b'")  # a negated GEV law is none
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(b=d["a"]), "identical"),
        (lambda d: d.assign(b=-d["b"]), "negative dependence.*no extreme-value law"),
        (lambda d: d.assign(b=d["b"].to_numpy()[::-1]), "may be independent"),
        (lambda d: d.assign(b=d["b"].round()), "'b' has heavy ties"),
    ],
)
def test_awkward_data_warn_and_give_finite_answers(data, options, spoil, message):
    with pytest.warns(bmr.DataWarning, match=message):
        fit = bmr.fit(spoil(data), chains=1, draws=50, rng=0, **options)
    assert np.isfinite(fit.quantiles([0.3, 0.7], [0, 1]).to_numpy()).all()
    assert np.isfinite(fit.residuals().to_numpy()).all()


@pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning")
def test_identical_and_independent_columns_get_the_right_answer(data):
    with pytest.warns(bmr.DataWarning):
        same = bmr.fit(data.assign(b=data["a"]), chains=1, draws=50, rng=0)
    assert same.quantiles([0.1, 0.9], 1)["mean"].to_numpy() == pytest.approx(1, abs=0.05)
    with pytest.warns(bmr.DataWarning):
        apart = bmr.fit(data.assign(b=data["b"].to_numpy()[::-1]), rng=0)
    medians = apart.quantiles(0.5, [-0.5, 2])["mean"].to_numpy()
    assert medians == pytest.approx(data["b"].median(), abs=0.15)


def test_positive_data_that_are_not_frechet_warn(data):
    with pytest.warns(bmr.DataWarning, match="does not look unit Fréchet"):
        bmr.fit(np.exp(data) * [1, 3], margins="frechet", method="angular", rng=0)


@EVERY_FIT
def test_the_units_do_not_matter(data, options):
    plain = bmr.fit(data, rng=0, **options).quantiles(0.8, 1)["mean"][0]
    scaled = bmr.fit(1e-12 * data + 1e-9, rng=0, **options).quantiles(0.8, 1.001e-9)["mean"][0]
    assert (scaled - 1e-9) * 1e12 == pytest.approx(plain, abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.quantiles(95, 1), "q must lie strictly between 0 and 1"),
        (lambda f: f.quantiles(0, 1), "q must lie"),
        (lambda f: f.quantiles([], 1), "q is empty"),
        (lambda f: f.quantiles(0.5, np.nan), "x holds a missing value"),
        (lambda f: f.quantiles(0.5, -1), "x must be above zero"),
        (lambda f: f.quantiles(0.5, [[1, 2]]), "a column for each of"),
        (lambda f: f.quantiles(0.5, {"z": 1}), "no values for the covariate 'x'"),
        (lambda f: f.quantiles(0.5, 1, level=95), "level must"),
        (lambda f: f.quantiles(np.full(1000, 0.5), np.ones(1000)), "limit is 4 GiB"),
        (lambda f: f.exceedance_probability(np.inf, 1), "y must be finite"),
        (lambda f: f.exceedance_probability(np.ones(1000), np.ones(1000)), "limit is 4 GiB"),
        (lambda f: f.pickands(2), "t must lie"),
        (lambda f: f.margin_parameters(), "margins='gev'"),
        (lambda f: f.to_arviz(q=0.5), "both q and x"),
    ],
)
def test_bad_questions(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


@pytest.mark.parametrize("name", ["q", "mean"])
def test_a_covariate_may_have_the_name_of_a_result(data, name):
    table = bmr.fit(data.set_axis([name, "lower"], axis=1), rng=0).quantiles(0.5, {name: [0, 1]})
    assert list(table) == ["q", f"{name} (covariate)", "mean", "lower", "upper"]
    assert table[f"{name} (covariate)"].tolist() == [0, 1]
    assert table["q"].tolist() == [0.5, 0.5]


def test_column_names_stay_plain_text(data):
    fit = bmr.fit(data.set_axis([r"_$\bad$", "<b>US$</b>"], axis=1), margins="gev", rng=0)
    html = fit._repr_html_()
    assert "<b>" not in html
    assert "&lt;b&gt;US" in html
    assert html.count("$") == html.count("<span>$</span>")
    for draw in (plots.regression_lines, plots.quantile_curves, plots.exceedances, plots.manifold):
        figure = draw(fit).figure
        figure.canvas.draw()  # raises if \bad is read as mathematics
        plt.close(figure)
