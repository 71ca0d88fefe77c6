"""``fit(method=estimator)``: a user's own models answer as they would alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bmrlib as bmr
from bmrlib import plots

ONE = bmr.Logistic(0.5)
MIXED = [
    bmr.HuslerReiss(0.3),
    ONE,
    bmr.Independence(),
    bmr.Pickands(lambda t: 1 - 0.2 * t * (1 - t) - 0.3 * t * (1 - t**2)),
    bmr.ColesTawn(2, 9),
    bmr.PerfectDependence(),
    bmr.Bernstein([0.05, 0.1, 0.7, 0.1, 0.05]),
]
BERNSTEIN = [bmr.Bernstein([0, a, 1 - 2 * a, a, 0]) for a in (0.0, 0.1, 0.3)]
TRIVARIATE = bmr.Bernstein([0.5, 0.5], indices=[[1, 2, 3], [3, 2, 1]])
SEVERAL = [bmr.Logistic(0.3, dim=3), bmr.Logistic(0.5, dim=3), TRIVARIATE, bmr.Independence(3)]
RESULTS = {
    "one": ONE,
    "mixed": MIXED,
    "bernstein": BERNSTEIN,
    "one of three variables": TRIVARIATE,
    "mixed of three variables": SEVERAL,
}
each_result = pytest.mark.parametrize("result", RESULTS.values(), ids=RESULTS)
YEARS = pd.Index(range(1941, 2001), name="year")
DATA = pd.DataFrame(10 + np.log(ONE.sample(60, rng=0)), YEARS, ["up", "down"])


def fitted(result, data=None, **options):
    models = result if isinstance(result, list) else [result]
    if data is None:
        data = bmr.Logistic(0.5, models[0].dim).sample(60, rng=0)
    with warnings.catch_warnings(action="ignore", category=bmr.MisfitWarning):
        return bmr.fit(data, method=lambda z, rng: result, rng=0, **options), models


def test_the_estimator_gets_the_rows_in_their_order_and_a_seeded_generator():
    seen = []

    def noisy(z, rng):
        seen.append(z.copy())
        z[:] = 0
        return bmr.Logistic(0.5 + rng.random() / 100)

    fits = [bmr.fit(DATA, "up", method=noisy, rng=seed) for seed in (0, 0, 1)]
    ranks = DATA[["down", "up"]].rank() / 61
    assert_allclose(seen[0], -1 / np.log(ranks))
    assert_allclose(fits[0].frechet, seen[0])
    assert fits[0].model == fits[1].model != fits[2].model
    assert fits[0].settings.items() >= {"method": "custom", "estimator": "noisy"}.items()


@each_result
def test_answers_are_those_of_the_models(result):
    fit, models = fitted(result, margins="frechet")
    dim, q = models[0].dim, np.array([0.1, 0.8])
    x = np.array([[0.7, 2], [9, 5]])[:, : dim - 1]
    points, joined = x.squeeze(), np.column_stack([x, [4, 4]])

    def check(table, each):
        each = np.reshape(each, (len(models), -1))
        expected = [each.mean(axis=0), *np.quantile(each, [0.025, 0.975], axis=0)]
        assert_allclose(table[["mean", "lower", "upper"]].T, expected, rtol=1e-5, atol=1e-9)

    def above(model, y):
        """Pr(Y > y | X > x) at the first case, by inclusion and exclusion."""
        corners = np.array(list(np.ndindex((2,) * dim)))
        terms = (-1.0) ** corners.sum(axis=1) * model.cdf(np.where(corners, [*x[0], y], np.inf))
        return terms.sum() / terms[corners[:, -1] == 0].sum()

    check(fit.quantiles(q, x), [m.conditional_quantile(q[:, None], points) for m in models])
    check(fit.exceedance_probability(4, x), [1 - m.conditional_cdf(4, points) for m in models])
    check(fit.exceedance_probability(4, x[:1], given="above"), [above(m, 4) for m in models])
    draws = fit.quantile_draws(0.8, x[:1], given="above").ravel()
    assert_allclose([above(m, y) for m, y in zip(models, draws, strict=True)], 0.2, rtol=1e-5)
    either = np.mean([1 - m.cdf(joined) for m in models], axis=0)
    assert_allclose(fit.return_period(x, 4, "either")["mean"], 1 / either)
    w = 0.3 if dim == 2 else [0.2, 0.3, 0.5]
    check(fit.angular_density(w), [m.angular_density(w) for m in models])
    check(fit.pickands(w), [m.pickands(w) for m in models])
    check(fit.extremal_coefficient().to_frame().T, [m.extremal_coefficient() for m in models])
    y = fit.predict(x, 0.8).to_numpy()[:, 0]
    below = np.mean([m.conditional_cdf(y, points) for m in models], axis=0)
    assert_allclose(below, 0.8, atol=1e-3)
    rows = fit.simulate(4000, rng=0).to_numpy()
    assert np.mean((rows > joined[0]).any(axis=1)) == pytest.approx(either[0], abs=0.025)
    rows = fit.simulate(4000, x[:1], rng=0).to_numpy()
    assert np.mean(rows[:, -1] <= y[0]) == pytest.approx(0.8, abs=0.025)
    assert np.isfinite(fit.residuals()).all(axis=None)
    assert "custom" in fit.summary()


def test_point_masses_and_the_central_model():
    fit, _ = fitted(MIXED, margins="frechet")
    # The cubic has the slopes −0.5 and 0.8 at the ends.
    assert_allclose(fit.point_masses()["mean"] * 7, [0.8, 0.65], atol=1e-6)
    fit, _ = fitted([bmr.Logistic(alpha) for alpha in (0.2, 0.9, 0.55, 0.3, 0.8)])
    assert fit.model == bmr.Logistic(0.55)
    with pytest.raises(ValueError, match="needs one covariate"):
        fitted(SEVERAL)[0].point_masses()
    for question in (lambda: fit.weights, lambda: fit.indices, fit.multivariate_ess):
        with pytest.raises(ValueError, match="has no weights"):
            question()


@pytest.mark.parametrize("margins", ["empirical", "gev", "smooth", "pareto"])
def test_one_model_answers_as_the_same_parametric_fit_does(margins):
    data = 10 + np.log(ONE.sample(300, rng=0))
    parametric = bmr.fit_parametric(data, margins=margins)
    plain = bmr.fit(data, method=lambda z, rng: parametric.model, margins=margins)
    expected = parametric.quantiles([0.3, 0.7], [10, 11])["estimate"]
    for column in ("mean", "lower", "upper"):
        assert_allclose(plain.quantiles([0.3, 0.7], [10, 11])[column], expected)
    unsure, _ = fitted(parametric.model, data, margins=margins, margin_uncertainty=True)
    table = unsure.quantiles([0.3, 0.7], [10, 11])
    assert (table["lower"] < expected).all() and (expected < table["upper"]).all()
    assert_allclose(table["mean"], expected, atol=0.05)
    assert np.ptp(unsure.return_levels(5)[["lower", "upper"]].to_numpy()) > 0.2


def test_margins_that_move_are_followed():
    trend = DATA.add(np.arange(60) / 10, axis=0)
    fit, _ = fitted(ONE, trend, location="time")
    early, late = (
        fit.quantiles(0.5, x, at={"time": year})["mean"][0] for x, year in [(11, 1941), (16, 1991)]
    )
    assert late - early == pytest.approx(5, abs=0.5)
    doubled, _ = fitted(ONE, 2 * DATA, relative_to=0 * DATA + 2, bounds=(0, None))
    same, _ = fitted(ONE, DATA)
    assert_allclose(doubled.quantiles(0.5, 22)["mean"], 2 * same.quantiles(0.5, 11)["mean"])


def test_figures_draw_the_fit():
    fit, _ = fitted(MIXED[:5], DATA, margins="gev")
    line = plots.regression_lines(fit, q=0.5).lines[0]
    assert_allclose(line.get_ydata(), fit.quantiles(0.5, line.get_xdata())["mean"])
    for plot in (plots.angular_density, plots.pickands_check, plots.quantile_curves):
        assert plot(fit).lines
    assert plots.angular_triangle(fitted(SEVERAL[:2])[0]).collections


@each_result
def test_bernstein_draws_are_saved_and_others_are_refused(result, tmp_path):
    fit, models = fitted(result)
    if all(isinstance(model, bmr.Bernstein) for model in models):
        fit.save(tmp_path / "fit.bmr")
        x = fit.data.iloc[:, :-1].median()
        assert bmr.load(tmp_path / "fit.bmr").quantiles(0.5, x).equals(fit.quantiles(0.5, x))
    else:
        with pytest.raises(ValueError, match=r"cannot be saved.*holds no code"):
            fit.save(tmp_path / "fit.bmr")
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "returned None. It must return a Model"),
        ([], r"returned \[\]"),
        ("logistic", "returned 'logistic'. It"),
        (np.array(0.5), "returned array"),
        (np.array([0.5, 0.6]), r"0\.5\)? as draw 0"),
        ([ONE, bmr.SoftMaximum(9)], "SoftMaximum.* as draw 1"),
        (bmr.Logistic, "returned <class"),
        (DATA, "returned a DataFrame"),
        ([ONE, TRIVARIATE], "dim=3 as draw 1, but z has 2 columns"),
    ],
)
def test_anything_else_that_is_returned_is_refused(result, message):
    with pytest.raises(ValueError, match=message):
        bmr.fit(DATA, method=lambda z, rng: result)


@pytest.mark.parametrize(
    "option",
    [
        *({name: 8} for name in ("order", "concentration", "chains", "draws", "warmup", "thin")),
        {"threshold": 0.5},
        {"law": "exact"},
        {"sampler": "gibbs"},
        {"tails": "own"},
        {"incomplete": "use"},
    ],
)
def test_options_of_other_methods_are_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}.* when method is your own"):
        fitted(ONE, DATA, **option)


def test_a_method_that_cannot_be_called_so_is_refused():
    with pytest.raises(ValueError, match=r"called as estimator\(z, rng\)"):
        bmr.fit(DATA, method=lambda z: ONE)
    with pytest.raises(ValueError, match=r"or a function estimator\(z, rng\)"):
        bmr.fit(DATA, method=ONE)
