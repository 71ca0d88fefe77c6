import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from threading import Event

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bmrlib as bmr
from bmrlib import checks
from bmrlib._core.errors import warn
from bmrlib._fit.record.record import read_record
from bmrlib.checks import _held_out, _skill

YEARS = pd.Index(range(1961, 2001), name="year")
DATA = pd.DataFrame(10 + np.log(bmr.Logistic(0.3).sample(40, rng=0)), YEARS, ["x", "y"])
QUICK = {"method": "angular", "threshold": 0.3, "margins": "gev", "chains": 1, "draws": 20}
QUICK |= {"warmup": 20, "thin": 1}
Q = np.array([0.2, 0.9])

pytestmark = pytest.mark.filterwarnings("ignore::bmrlib.BmrWarning")


def test_quantile_regression_beats_every_line_through_two_points():
    x, y = DATA.to_numpy().T
    lines = [np.polyval(np.polyfit(x[[*i]], y[[*i]], 1), x) for i in combinations(range(40), 2)]
    errors = y - np.vstack([_held_out.quantile_regression(x[:, None], y, x[:, None], [0.8]), lines])
    losses = np.maximum(0.8 * errors, -0.2 * errors).sum(axis=1)
    assert losses[0] == pytest.approx(losses[1:].min())


def test_ridge_is_the_gaussian_process_of_greatest_evidence():
    rng = np.random.default_rng(0)
    table, new = rng.normal(size=(25, 4)), rng.normal(size=(3, 3))
    table[:, -1] += table[:, 0]
    table -= table.mean(axis=0)
    x, y = table[:, :-1], table[:, -1]
    kernels = {p: np.eye(25) + x @ x.T / p for p in _held_out._PENALTIES}
    squares = {p: y @ np.linalg.solve(k, y) for p, k in kernels.items()}
    p = min(kernels, key=lambda p: np.linalg.slogdet(kernels[p])[1] + 24 * np.log(squares[p]))
    weights = np.linalg.solve(kernels[p], x @ new.T / p)
    variance = 1 + 1 / 25 + np.diag(new @ new.T - new @ x.T @ weights) / p
    expected = stats.t.ppf(Q[:, None], 24, y @ weights, np.sqrt(variance * squares[p] / 24))
    assert_allclose(_held_out.ridge(x, y, new, Q), expected)


def test_the_table_sums_up_forecasts_from_the_other_folds():
    scores = checks.skill(DATA, q=Q, folds=2, by="block", **QUICK)
    first = bmr.fit(DATA[20:], rng=0, **QUICK).predict(DATA[:20], Q)
    assert_allclose(scores["forecast"][:20], first[0.2])
    table = checks.skill(DATA, q=Q, folds=2, **QUICK)
    assert_allclose(table["loss"], scores.groupby("forecaster", sort=False)["loss"].mean())
    own = scores[scores["forecaster"] == "angular"].pivot(columns="q", values="exceeded")
    assert table["coverage"].iloc[0] == (own[0.2] & ~own[0.9]).mean()
    assert table.loc["no covariates", "upper"] < 0
    assert table.loc["no covariates", "ratio"] == table["loss"].iloc[0] / table["loss"].iloc[1]
    by_level = checks.skill(DATA, q=Q, folds=2, by="q", **QUICK)
    assert_allclose(by_level["loss"].groupby("forecaster", sort=False).mean(), table["loss"])


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_the_interval_covers_with_and_without_serial_correlation(correlation):
    series = np.random.default_rng(0).normal(size=(200, 1000))
    for t in range(1, 200):
        series[t] += correlation * series[t - 1]
    covered = [abs(s.mean()) < 1.97 * _skill._error(s) for s in series.T]
    assert 0.925 < np.mean(covered) < 0.975


def test_baselines_get_the_same_help():
    held, scale = np.arange(40) >= 30, pd.Series(np.linspace(1, 50, 40), YEARS)

    def forecasts(data, **options):
        found = _held_out.baselines(read_record(data, "y", None, **options), Q)
        return np.array([forecast(held) for forecast in found.values()])

    plain = forecasts(DATA)
    assert_allclose(
        forecasts(DATA.mul(scale, axis=0), relative_to=scale), plain * scale[held].values
    )
    rise = 5.0 * np.arange(40)
    rising = forecasts(DATA.add(rise, axis=0), location="time")[:2]
    assert_allclose(rising - rise[held], forecasts(DATA, location="time")[:2], atol=1e-5)
    gappy = DATA.assign(x=DATA["x"].where(YEARS != 2000), rare=DATA["y"].where(YEARS > 1985))
    found = forecasts(gappy, incomplete="use")
    assert_allclose(found[..., :-1], plain[..., :-1])  # `rare` has too few rows to learn from
    assert_allclose(found[1, :, -1], plain[0, :, -1])


def test_no_forecaster_sees_a_held_out_response():
    changed = DATA.assign(y=DATA["y"].where(YEARS != 1961, -5))
    a, b = (checks.skill(d, q=Q, folds=2, by="block", **QUICK) for d in (DATA, changed))
    assert_allclose(a.loc[a.index < 1981, "forecast"], b.loc[b.index < 1981, "forecast"])


def test_folds_follow_the_rows_and_warnings_come_once():
    data = DATA.assign(x=DATA["x"].where(YEARS != 1970))
    labels = pd.Series(YEARS % 2, YEARS)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = checks.skill(data, folds=labels[::-1], **QUICK)
    kinds = [warning.category for warning in caught]
    assert kinds.count(bmr.DataWarning) == kinds.count(bmr.ConvergenceWarning) == 1
    assert {warning.filename for warning in caught} == {__file__}
    assert table.equals(checks.skill(data.dropna(), folds=labels.drop(1970).tolist(), **QUICK))


def test_runs_are_consecutive_in_time_whatever_the_order_of_the_rows():
    shuffled = DATA.sample(frac=1, random_state=0)
    assert_allclose(checks.skill(shuffled, folds=2, **QUICK), checks.skill(DATA, folds=2, **QUICK))


@pytest.mark.parametrize("options", [{}, {"threshold": 0.8}])
def test_a_table_sorted_by_value_is_judged_as_it_would_be_unsorted(options):
    data = pd.DataFrame(10 * bmr.Logistic(0.4).sample(300, rng=0) ** 0.1, columns=["x", "y"])
    options = options | {"chains": 1, "draws": 50, "folds": 3}
    ratio = checks.skill(data, **options)["ratio"]
    table = checks.skill(data.sort_values("x", ignore_index=True), **options)
    assert_allclose(table["ratio"], ratio, atol=0.1)


def test_exceedances_that_all_lie_in_one_fold_are_refused():
    data = pd.DataFrame(bmr.Logistic(0.4).sample(200, rng=0) ** 0.1, range(1801, 2001))
    with pytest.raises(ValueError, match=r"leaves 0 of the 20 rows above threshold.*interleave"):
        checks.skill(data.add(np.arange(200), axis=0), threshold=0.9)


@pytest.mark.parametrize("margins", ["empirical", "gev", "smooth"])
def test_the_users_estimator_is_listed_under_its_name(margins):
    def oracle(z, rng):
        return bmr.Logistic(0.3)

    table = checks.skill(DATA, method=oracle, margins=margins, folds=2)
    assert table.index[0] == "oracle"
    assert table.loc["no covariates", "upper"] < 0


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (8, {}, "at least 10. Use a longer record"),
        (10, {}, "leaves 8 of the 10 rows .* longer record"),
        (12, {}, "leaves 9 of the 12 rows .* smaller folds"),
        (40, {"folds": 1}, "at least 2"),
        (40, {"folds": [0, 1]}, "each of the 40 rows"),
        (40, {"by": "year"}, "'q', 'block'"),
        (40, {"method": "angular"}, "8 of the 40 rows were held out"),
    ],
)
def test_bad_input(rows, options, message):
    with pytest.raises(ValueError, match=message):
        checks.skill(DATA[:rows], **options)


def test_the_method_gets_the_trend_the_scales_and_the_gaps():
    scale = pd.Series(np.linspace(1, 3, 40), YEARS)
    data = DATA.add(0.3 * np.arange(40), axis=0).mul(scale, axis=0)
    data = data.assign(x=data["x"][3:], y=data["y"][:-4])
    options = {"location": "time", "relative_to": scale, "incomplete": "use", "draws": 50}
    scores = checks.skill(data, q=0.5, folds=YEARS % 2, by="block", **options)
    own = scores[scores["forecaster"] == "averaged"]
    assert own.index.equals(YEARS[:-4])
    assert ((own["y"] - own["forecast"]) / scale).abs().median() < 0.6


def test_checks_that_overlap_in_threads_leave_later_warnings_alone(monkeypatch):
    started, finish = [Event(), Event()], [Event(), Event()]

    def screen(data):
        k = len(data) % 2
        warn(f"From thread {'AB'[k]}.", bmr.DataWarning)
        started[k].set()
        assert finish[k].wait(60)
        return []

    monkeypatch.setattr(_skill, "screen", screen)
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        ThreadPoolExecutor() as pool,
    ):
        jobs = []
        for k in (0, 1):
            jobs.append(pool.submit(checks.skill, DATA[k:], folds=2, progress=False, **QUICK))
            assert started[k].wait(60)
        warn("From outside.", bmr.DataWarning)
        for k in (0, 1):  # the first to start is the first to end, so the two do not nest
            finish[k].set()
            jobs[k].result()
        warn("From later.", bmr.DataWarning)
    said = [str(w.message) for w in caught if str(w.message).startswith("From")]
    assert said == ["From outside.", "From thread A.", "From thread B.", "From later."]
