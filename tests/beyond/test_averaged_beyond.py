"""The averaged method beyond its record: weighted draws, tails of their own, and bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmrlib as bmr
from bmrlib._fit.questions.weighting import reweighted

pytestmark = pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning")


def fit(data, **options):
    return bmr.fit(data, method="averaged", progress=False, **{"draws": 200, "rng": 0} | options)


def scores(n, d, correlation=0.7, seed=0):
    rng = np.random.default_rng(seed)
    shared = correlation**0.5 * rng.normal(size=(n, 1))
    return shared + (1 - correlation) ** 0.5 * rng.normal(size=(n, d))


def gev(normal, xi):
    return stats.genextreme.ppf(stats.norm.cdf(normal), -np.asarray(xi), 100, 30)


@pytest.fixture(scope="module")
def gusts():
    return fit(bmr.datasets.load("dutch_gusts")[["de_bilt", "schiphol"]], draws=350)


def test_reweighted_draws_have_the_weighted_law():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4000, 1, 1))
    weights = np.exp(draws[:, 0])  # which moves a normal law up by 1
    found = reweighted(draws, weights / weights.sum()).ravel()
    assert found.mean() == pytest.approx(np.average(draws.ravel(), weights=weights.ravel()))
    np.testing.assert_allclose(np.quantile(found, [0.1, 0.5]), [1 - 1.2816, 1], atol=0.1)


@pytest.mark.filterwarnings("ignore::bmrlib.ExtrapolationWarning")
def test_a_covariate_far_beyond_the_record_gets_a_sane_answer(gusts):
    mean, lower, upper = gusts.quantiles(0.5, 500).iloc[0, -3:]
    assert 300 < lower < 430 < mean < 560 < upper < 800


def test_the_questions_agree_with_whole_simulated_rows(gusts):
    rows = gusts.simulate(400_000, rng=0)
    near = rows.loc[rows["de_bilt"].between(370, 390), "schiphol"]  # the record is 350
    above = rows.loc[rows["de_bilt"] > 380, "schiphol"]
    q = [0.25, 0.5, 0.75]
    np.testing.assert_allclose(gusts.predict([379], q).iloc[0], near.quantile(q), rtol=0.025)
    np.testing.assert_allclose(
        gusts.simulate(4000, 379, rng=0)["schiphol"].quantile(q), near.quantile(q), rtol=0.025
    )
    for given, x, sample in (("equal", 379, near), ("above", 380, above)):
        chance = gusts.exceedance_probability(sample.median(), x, given=given)["mean"][0]
        assert chance == pytest.approx(0.5, abs=0.06)


def test_few_effective_draws_warn_and_no_answer_is_nan(gusts):
    with pytest.warns(bmr.ExtrapolationWarning, match="only about .* draws make it plausible"):
        gusts.quantiles(0.5, 2000)
    with pytest.warns(bmr.ExtrapolationWarning):
        chance = gusts.exceedance_probability(257, [562, 2000], given="above")
    assert chance["mean"].between(0.9, 1).all()


def test_negative_dependence_given_above():
    fitted = fit(100 + 10 * scores(60, 2) * [-1, 1])
    rows = fitted.simulate(100_000, rng=0)
    mean, lower, upper = fitted.quantiles(0.5, 120, given="above").iloc[0, -3:]
    assert mean == pytest.approx(rows.loc[rows["x"] > 120, "y"].median(), abs=1)
    assert 70 < lower < upper < 100


def test_own_tails_free_a_heavy_response_from_light_covariates():
    data, truth = gev(scores(150, 5), [-0.2] * 4 + [0.3]), gev(stats.norm.ppf(0.99), 0.3)
    shared, own = (fit(data, tails=tails) for tails in ("shared", "own"))
    shapes = own.margin_parameters().xs("xi", level="parameter")["estimate"]
    assert shapes["y"] > shapes["x1"] + 0.3
    assert own.return_levels(100).eval(f"lower < {truth} < upper")[0]
    assert "pooled" in shared.summary() and "pooled" not in own.summary()


def test_unlike_quantities_warn_unless_the_user_has_chosen():
    data = np.exp(scores(40, 2) * [0.1, 0.8])
    with pytest.warns(bmr.DataWarning, match="another kind of quantity.*tails='own'"):
        assert fit(data, draws=20).settings["tails"] == "shared"
    assert fit(data, draws=20, tails="shared").settings["tails"] == "shared"


def test_a_bound_at_zero_is_inferred_and_can_be_removed():
    degrees = stats.norm.ppf(np.argsort(np.argsort(scores(30, 2), 0), 0) / 31 + 1 / 31) + 2
    bounded, free = fit(degrees), fit(degrees, bounds=(None, None))
    assert "at least 0 for all columns" in bounded.summary() and "Bounds" not in free.summary()
    assert bounded.exceedance_probability(-0.01, 0.2)["lower"][0] == 1
    assert 0.6 < free.exceedance_probability(-0.01, 0.2)["mean"][0] < 0.95


def test_stated_bounds_hold_every_answer_and_are_saved(tmp_path):
    data = pd.DataFrame((80 + 10 * scores(60, 2)).clip(max=100), columns=["x", "y"])
    fit(data, bounds={"y": (None, 100), "x": (0, 100)}).save(tmp_path / "fit")
    loaded = bmr.load(tmp_path / "fit")
    assert loaded.return_levels(1000)["upper"][0] == 100
    assert loaded.simulate(2000, rng=0).max(axis=None) == 100
    assert loaded.exceedance_probability(100, 95)["upper"][0] < 1e-6


def test_negated_low_flows_do_not_pass_zero():
    flows = (3 + 3 * scores(40, 2)).clip(0)
    assert fit(-flows).return_levels(100)["upper"][0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0, 50)}, "outside its bounds"),
        ({"bounds": (5, 1)}, "lower limit first"),
        ({"bounds": 0}, "must be a pair"),
        ({"bounds": {"z": (0, None)}}, "bounds names 'z'"),
        ({"tails": "pooled"}, "tails must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        fit(gev(scores(30, 2), 0.1), **options)


def test_one_stray_below_a_lump_of_zeros_changes_little():
    rain = np.exp(0.5 * scores(100, 2)) - 0.63
    rain = rain.clip(0)
    stray = rain.copy()
    stray[np.argmin(rain[:, 1]), 1] = -0.1
    with_stray, without = (fit(data).return_levels(100)["mean"][0] for data in (stray, rain))
    assert with_stray == pytest.approx(without, rel=0.05)


@pytest.mark.filterwarnings("ignore:.*serially dependent")  # by chance, in this sample
def test_twenty_near_copies_do_not_bend_their_margin():
    data = gev(scores(50, 2), 0.1)
    copies = data[:, :1] + np.random.default_rng(1).normal(0, 1, (50, 20))
    alone, among = fit(data), fit(np.hstack([data[:, :1], copies, data[:, 1:]]), draws=100)
    level = alone.return_levels(100, "x")["mean"][0]
    assert among.return_levels(100, "x1")["mean"][0] == pytest.approx(level, rel=0.12)
