import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmrlib as bmr
from bmrlib._fit.questions import conditions
from bmrlib._fit.record.columns import cases
from bmrlib._fit.record.record import Record, read_record
from bmrlib._series import drivers

fit = partial(bmr.fit, progress=False, rng=0)
YEARS = pd.RangeIndex(1901, 2021)
MONTHS = pd.date_range("2001-01-31", periods=120, freq="ME")
NOISE = pd.DataFrame(np.log(bmr.Logistic(alpha=0.5).sample(120, rng=0)), YEARS, ["a", "b"])
RISING = NOISE + 20 + np.outer(YEARS - 1901, [0.05, 0.1])
SCALES = pd.DataFrame(np.random.default_rng(1).lognormal(size=(120, 2)), MONTHS, ["a", "b"])
STEADY = NOISE.set_axis(MONTHS) + 5


@pytest.fixture(scope="module")
def rising():
    return fit(RISING, location="time")


@pytest.fixture(scope="module", params=["likelihood", "averaged"])
def everything(request):
    """A trend, a season, a climate index and a known scale, on dates with a time zone."""
    index = np.random.default_rng(2).normal(500, 100, 120)
    level = 0.2 * np.arange(120) / 12 + np.cos(2 * np.pi * MONTHS.month / 12) + 0.01 * index
    data = (STEADY.add(level.to_numpy(), axis=0) * SCALES).assign(index=index)
    data, scales = (table.tz_localize("Europe/Paris") for table in (data, SCALES))
    options = {"location": ["time", "season", "index"], "scale": "time", "relative_to": scales}
    return fit(data, method=request.param, **options), data, scales


def test_slopes_are_in_the_users_units(everything):
    table = everything[0].margin_parameters(0.999).loc["b"]
    for name, truth in {"mu: time": 0.2, "mu: index": 0.01, "log sigma: time": 0}.items():
        assert table.loc[name, "lower"] < truth < table.loc[name, "upper"]
    assert table.loc["mu: index", "upper"] < 0.015
    assert table.loc["mu: season cos 1", "estimate"] == pytest.approx(1, abs=0.35)


def test_a_moving_fit_is_saved_and_loaded_whole(everything, tmp_path):
    saved, data, scales = everything
    saved.save(tmp_path / "fit.bmr")
    loaded = bmr.load(tmp_path / "fit.bmr")
    at = {"time": "2012-03-31", "index": 450, "relative_to": [1.0, 2.0]}
    for ask in (
        lambda f: f.quantiles(0.9, 12, at=at),
        lambda f: f.return_levels(10),
        lambda f: f.predict(data.tail(3), relative_to=scales),
        lambda f: f.simulate(5, at=at, rng=0),
        lambda f: f.margin_parameters(),
        lambda f: f.frechet,
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(saved), check_exact=True)
    assert (loaded.summary(), loaded.settings) == (saved.summary(), saved.settings)


def test_the_residuals_of_a_true_moving_model_are_standard_normal(everything):
    residuals = everything[0].residuals()["mean"]
    assert stats.kstest(residuals, "norm").pvalue > 0.1
    envelope = everything[0].residual_envelope(0.99, replicates=20, rng=0)
    assert np.abs(np.sort(residuals) - envelope["mean"]).mean() < 0.15


def test_a_later_year_has_the_true_quantiles_within_a_wider_band(rising):
    truth = np.log(bmr.Logistic(alpha=0.5).conditional_quantile(0.9, np.e))
    widths = []
    for year in (1960, 2030):
        x, y = np.array([1, truth]) + 20 + np.multiply(year - 1901, [0.05, 0.1])
        row = rising.quantiles(0.9, x, 0.99, at={"time": year}).iloc[0]
        assert row["lower"] < y < row["upper"]
        widths.append(row["upper"] - row["lower"])
    assert widths[0] < widths[1] < 2


@pytest.mark.parametrize(
    "ask",
    [
        lambda f, **at: f.quantiles(0.5, 27, **at),
        lambda f, **at: f.exceedance_probability(33, 27, **at),
        lambda f, **at: f.return_levels(50, **at),
        lambda f, **at: f.return_period(27, 33, **at),
        lambda f, **at: f.simulate(3, rng=0, **at),
    ],
)
def test_without_at_an_answer_says_that_it_is_for_the_last_block(rising, ask):
    answer = ask(rising)
    assert (answer.pop("time") == 2020).all()
    assert answer.equals(ask(rising, at={"time": 2020}))
    assert not answer.equals(ask(rising, at={"time": 2015}))
    assert "answers are for time = 2020" in rising.summary()


def test_predict_takes_each_rows_time_from_its_label_or_a_column(rising):
    new = pd.DataFrame({"a": [24.0, 27.0]}, [1970, 2025])
    forecast = rising.predict(new)[0.5]
    for year, x in new["a"].items():
        median = rising.quantiles(0.5, x, at={"time": year})["mean"][0]
        assert forecast[year] == pytest.approx(median, abs=0.03)
    assert rising.predict(new["a"])[0.5].equals(forecast)
    assert rising.predict({"a": [24, 27], "time": [1970, 2025]})[0.5].tolist() == forecast.tolist()
    for unlabelled in ([24.0], new.reset_index(drop=True)):
        with pytest.raises(ValueError, match="labelled by their years or dates"):
            rising.predict(unlabelled)


def test_far_beyond_the_record_draws_the_extrapolation_warning(rising):
    with pytest.warns(bmr.ExtrapolationWarning, match=r"2100 is far beyond.*1901 to 2020"):
        rising.return_levels(10, at={"time": 2100})
    with pytest.warns(bmr.ExtrapolationWarning, match="1800 is far beyond"):
        rising.predict(pd.Series([16.0], [1800]))
    winters = read_record(STEADY[MONTHS.month < 4], None, None, location="season")
    conditions.asked(winters, {"time": "2030-02-10"})
    with pytest.warns(bmr.ExtrapolationWarning, match="time of year that the record does not"):
        conditions.asked(winters, {"time": "2030-07-15"})


def test_the_order_of_the_rows_does_not_matter(rising):
    shuffled = fit(RISING.sample(frac=1, random_state=0), location="time")
    assert np.array_equal(shuffled.weights, rising.weights)
    pd.testing.assert_frame_equal(shuffled.quantiles(0.5, 27), rising.quantiles(0.5, 27))


ENDS = pd.date_range("1901-12-31", periods=120, freq="YE")


@pytest.mark.parametrize(
    "index",
    [
        YEARS.astype(float),
        YEARS.astype("Int64"),
        YEARS.astype(str),
        pd.CategoricalIndex(YEARS),
        pd.Index([f"{year}/{(year + 1) % 100:02}" for year in YEARS]),
        ENDS,
        ENDS.tz_localize("Pacific/Auckland"),
        ENDS.tz_localize("dateutil/Europe/London"),
        ENDS.to_period(),
        ENDS.astype(str),
        ENDS.tz_localize("Europe/London").astype(str),
        pd.Index(ENDS.date),
    ],
)
def test_every_kind_of_label_gives_the_same_times(index):
    data = RISING.set_axis(index)
    record, plain = (read_record(d, None, None, location="time") for d in (data, RISING))
    expected = plain.columns.terms.location
    assert record.columns.terms.location == pytest.approx(expected, abs=1e-3)
    assert record.fitted_terms[0].std().item() == pytest.approx(np.std(YEARS, ddof=1), rel=1e-4)
    new = conditions.of_new_rows(record, data.tail(3), data.tail(3)[["a"]], None)
    assert new.terms.location == pytest.approx(expected[-3:], abs=1e-3)
    for time in (1950, "1950", 1950.0, np.int64(1950), index[49]):
        terms = conditions.asked(record, {"time": time})[0].terms
        assert terms.location[0] == pytest.approx(expected[49], abs=1e-3)


@pytest.mark.parametrize("index", [MONTHS, MONTHS.to_period(), MONTHS.to_period().to_timestamp()])
def test_any_day_stands_for_its_monthly_block(index):
    record = read_record(STEADY.set_axis(index), None, None, location=["time", "season"])
    for time in ("2003-07", "2003-07-20", pd.Period("2003-07"), np.datetime64("2003-07-31")):
        terms = conditions.asked(record, {"time": time})[0].terms
        assert terms.location[0] == pytest.approx(record.columns.terms.location[30])


def test_rows_without_labels_are_timed_by_their_numbers():
    record = read_record(RISING.to_numpy(), None, None, location="time")
    assert conditions.asked(record, None)[1] == {"time": 119}
    with pytest.raises(ValueError, match="column 'time'"):
        conditions.of_new_rows(record, [25.0], pd.DataFrame({"x": [25.0]}), None)


def test_a_row_that_lacks_a_driver_is_left_out_with_a_warning():
    data = RISING.assign(nino=np.where(YEARS == 1950, np.nan, np.sin(YEARS)))
    with pytest.warns(bmr.DataWarning, match="1 in 'nino'.*1950"):
        record = read_record(data, None, None, scale="nino")
    assert (record.names, len(record.data)) == (["a", "b"], 119)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (RISING, {"location": "tiem"}, "Did you mean 'time'"),
        (RISING, {"location": "season"}, "Annual maxima have no season"),
        (RISING.set_axis(ENDS), {"scale": "season"}, "Annual maxima have no season"),
        (RISING.set_axis([f"s{i}" for i in YEARS]), {"location": "time"}, "such as 's1901'"),
        (RISING, {"location": "a", "response": "a"}, "both move the margins and be fitted"),
        (RISING.assign(c=1), {"location": "c"}, "'c' of location is constant"),
        (RISING.assign(c=2 * YEARS), {"scale": ["time", "c"]}, "'c' of scale is constant"),
        (
            RISING.assign(a=RISING["a"].loc[1970:], dam=1.0 * (YEARS > 1960)),
            {"location": "dam", "incomplete": "use"},
            "'dam' of location is constant where 'a' has values",
        ),
        (RISING.assign(date=ENDS), {"location": "date"}, "holds dates. Make it the index"),
        (RISING.assign(c="dry"), {"location": "c"}, r"data\['c'\] must hold numbers"),
        (RISING, {"location": "time", "margins": "empirical"}, "Use margins='gev'"),
        (RISING, {"location": "time", "method": "angular"}, "method='likelihood'"),
        (STEADY, {"relative_to": SCALES[["a"]]}, "no values for the column 'b'"),
        (STEADY, {"relative_to": SCALES.shift(1, "D")}, "no row for the block 2001-01-31"),
        (STEADY, {"relative_to": SCALES[:-1]}, "missing for column 'a' in the block 2010-12-31"),
        (STEADY, {"relative_to": SCALES.to_numpy()[1:]}, "119 rows for 120 blocks"),
    ],
)
def test_bad_options_are_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, **options)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        (2030, "at must be a dict"),
        ({"year": 2030}, r"move with \['time'\] only"),
        ({"time": [2030, 2040]}, "one value"),
        ({"time": "soon"}, "'soon'"),
        ({"time": np.inf}, "finite"),
    ],
)
def test_a_bad_at_is_refused(rising, at, message):
    with pytest.raises(ValueError, match=message):
        rising.quantiles(0.5, 27, at=at)


@pytest.mark.parametrize(
    "make",
    [
        partial(fit, method="angular", threshold=0.8),
        partial(fit, method="likelihood", margins="gev"),
        partial(fit, method="averaged"),
        partial(bmr.fit_parametric, margins="frechet"),
    ],
)
def test_relative_to_divides_each_column_and_answers_on_the_datas_scale(make):
    steady = np.exp(STEADY - 5) if make.keywords.get("margins") == "frechet" else STEADY
    scales = 2 ** np.log2(SCALES).round()  # so that dividing by them is exact
    plain, relative = make(steady), make(steady * scales, relative_to=scales[["b", "a"]][::-1])
    new = steady[(steady.rank(pct=True) - 0.5).abs().max(axis=1) < 0.2][:4]
    own = scales.loc[new.index]
    expected = plain.predict(new, [0.5, 0.8]).mul(own["b"], axis=0)
    pd.testing.assert_frame_equal(
        relative.predict(new * own, [0.5, 0.8], relative_to=scales), expected
    )
    x, (a, b) = new["a"].iloc[0], own.iloc[0]
    for at in ({"relative_to": own.iloc[0]}, {"time": new.index[0]}):
        answer = relative.quantiles(0.5, a * x, at=at).iloc[0, 2:]
        assert answer.tolist() == pytest.approx((b * plain.quantiles(0.5, x).iloc[0, 2:]).tolist())
    assert relative.quantiles(0.5, x * scales["a"].iloc[-1])["time"][0] == MONTHS[-1]
    with pytest.raises(ValueError, match="made with it"):
        relative.predict(new)


@pytest.mark.parametrize(("value", "word"), [(np.nan, "missing"), (0, "0"), (-2, "-2")])
def test_a_bad_scale_is_refused_by_its_block_and_column(value, word):
    scales = SCALES.copy()
    scales.loc["2005-06-30", "b"] = value
    with pytest.raises(ValueError, match=f"is {word} for column 'b' in the block 2005-06-30"):
        fit(STEADY, relative_to=scales)


@pytest.mark.parametrize("index", [MONTHS, MONTHS.to_period(), MONTHS.astype(str), YEARS])
def test_the_first_blocks_have_no_history_and_are_left_out_with_a_warning(index):
    data, scales = STEADY.set_axis(index), SCALES.set_axis(index)
    with pytest.warns(bmr.DataWarning, match="Left out the first 2 blocks"):
        record = read_record(data[::-1], None, None, relative_to=scales[2:])
    assert record.columns.values == pytest.approx((data / scales)[:1:-1].to_numpy())


def test_a_series_that_starts_late_costs_the_others_only_its_own_first_block():
    data, scales = STEADY.copy(), SCALES.copy()
    data.iloc[:50, 1], scales.iloc[:51, 1] = np.nan, np.nan
    with pytest.warns(bmr.DataWarning, match="Left out the first 1 block"):
        record = read_record(data, None, None, relative_to=scales, incomplete="use")
    assert record.data.index.equals(MONTHS.delete(50))


@pytest.mark.parametrize("data", [STEADY, pd.DataFrame(STEADY.to_numpy())])
def test_one_series_scales_every_column(data):
    scale = SCALES["a"].set_axis(data.index)
    record = read_record(data, None, None, relative_to=scale)
    assert record.columns.values == pytest.approx(data.div(scale, axis=0).to_numpy())


def spans(days, block, **options):
    """Maxima as pandas labels them, and each block's first and last time."""
    groups = days.to_series().resample(block, **options)
    return pd.DataFrame({"first": groups.min(), "last": groups.max()}).dropna().iloc[1:-1]


def moving(labels):
    """A record in which no two blocks have the same time or the same divisor."""
    values = pd.DataFrame(np.random.default_rng(0).random((len(labels), 2)) + 1, labels, ["a", "b"])
    return read_record(values, None, None, location="time", relative_to=values), values


def assert_finds_blocks(record, scales, times):
    """``times`` has one time in each row of ``scales``, of which the record may have fewer."""
    new = scales[["a"]]
    labels = pd.DataFrame({"time": drivers.times("labels", scales.index)})
    expected = record.terms(labels).location
    for rows in (new.set_axis(times), {"a": 1.0, "time": times}):
        table = cases("new", rows, ["a"], gaps=True)
        found = conditions.of_new_rows(record, rows, table, scales)
        np.testing.assert_array_equal(found.terms.location, expected)
        np.testing.assert_array_equal(found.divisors, scales)
    found, assumed = conditions.asked(record, {"time": times[6]})
    np.testing.assert_array_equal(found.terms.location, expected[[6]])
    np.testing.assert_array_equal(found.divisors, scales.iloc[[6]])
    assert not assumed


CUSTOMARY = ["YE", "YS", "YE-SEP", "YS-OCT", "YE-FEB", "QE", "QS", "QE-NOV", "QS-DEC", "2QE"]
CUSTOMARY += ["ME", "MS", "BME", "BQS", "W", "W-FRI", "D", "6h"]


@pytest.mark.parametrize(
    ("block", "gaps"),
    [(block, False) for block in [*CUSTOMARY, "2YE", "4MS", "2W", "W-MON", "7D", "10D"]]
    + [(block, True) for block in CUSTOMARY],
)
def test_any_time_within_a_block_means_that_block(block, gaps):
    start, end = pd.date_range("2001-01-03 01:00", periods=26, freq=block)[[0, -1]]
    blocks = spans(pd.date_range(start, end, periods=4000).floor("min"), block)
    scales = moving(blocks.index)[1]
    fitted = scales[2:-2].drop(scales.index[9]) if gaps else scales[2:-2]
    fitted = fitted if gaps else fitted.asfreq(block)
    record = read_record(fitted, None, None, location="time", relative_to=fitted)
    for edge in ("first", "last"):
        assert_finds_blocks(record, scales, pd.DatetimeIndex(blocks[edge]))


@pytest.mark.parametrize("unit", ["Y", "Y-SEP", "Q", "Q-SEP", "M", "W", "W-WED"])
def test_any_time_within_a_period_means_that_period(unit):
    periods = pd.period_range("2001-01-01", periods=20, freq=unit)
    record, scales = moving(periods)
    for times in (periods.start_time, periods.end_time.floor("s"), periods.astype(str), periods):
        assert_finds_blocks(record, scales, times)
    steady = read_record(scales, None, None, relative_to=scales)
    for time in (periods[6].start_time, periods[6].end_time, str(periods[6])):
        assert (conditions.asked(steady, {"time": time})[0].divisors == scales.values[6]).all()


@pytest.mark.parametrize(
    ("labels", "later"),
    [
        (pd.date_range("2001-01-01", periods=20, freq="W-MON").astype(str), "6D"),
        (pd.date_range("2001-01-01", periods=20, freq="MS") + pd.Timedelta("14D 12h"), "-14D"),
        (pd.date_range("2001-01-01", periods=20, freq="YS") + pd.Timedelta("182D"), "170D"),
        (pd.date_range("2001-01-01 23:59", periods=20, freq="QE"), "-80D"),
    ],
    ids=["Mondays", "mid-month", "mid-year", "last minute"],
)
def test_labels_from_elsewhere(labels, later):
    assert_finds_blocks(*moving(labels), pd.to_datetime(labels) + pd.Timedelta(later))


def test_a_time_in_another_zone_is_put_on_the_records_clock():
    months = pd.date_range("2001-01-01", periods=20, freq="MS", tz="Asia/Tokyo")
    for times in (months.tz_convert("UTC"), months.tz_convert("America/Lima").astype(str)):
        assert_finds_blocks(*moving(months), times)


def test_a_date_within_a_numbered_year():
    record = read_record(RISING, None, None, location="time")
    winters = RISING.set_axis([f"{year}/{(year + 1) % 100:02}" for year in YEARS])
    winters = read_record(winters, None, None, location="time")
    for each, time in [(record, 1950.7), (record, "1950-12-31"), (winters, "1951-02-01")]:
        terms = conditions.asked(each, {"time": time})[0].terms
        assert terms.location == record.columns.terms.location[49]
    with pytest.raises(ValueError, match="in which month a year starts"):
        conditions.asked(winters, {"time": "1951-08-01"})


def test_a_quarter_has_one_answer_however_it_is_spelt(tmp_path):
    quarters = pd.date_range("1991-01-01", periods=120, freq="QE")
    data = STEADY.set_axis(quarters).add(
        -5 * np.cos(np.pi * quarters.quarter.to_numpy() / 2), axis=0
    )
    fit(data, location="season").save(tmp_path / "fit.bmr")
    fitted = bmr.load(tmp_path / "fit.bmr")
    spellings = ["2019-06-30", "2019Q2", "2019-04-01", "2019-05", pd.Period("2019Q2")]
    answers = {fitted.return_levels(5, at={"time": time})["mean"][0] for time in spellings}
    assert len(answers) == 1
    assert fitted.predict({"a": 12, "time": spellings})[0.5].nunique() == 1


def test_the_rows_between_every_other_one_keep_their_own_times():
    record = read_record(STEADY[::2], None, None, location="time")
    whole = record.terms(pd.DataFrame({"time": MONTHS[1::2]}))
    found = conditions.of_new_rows(record, STEADY[1::2], STEADY[1::2][["a"]], None)
    np.testing.assert_array_equal(found.terms.location, whole.location)


def test_one_value_in_a_dict_stands_for_every_row(rising):
    expected = rising.predict(pd.DataFrame({"a": 25.0, "time": [1970, 2030]}))
    for a in (25, [25], np.array([25, 25])):
        for time in ([1970, 2030], np.array([1970, 2030]), pd.Series([1970, 2030], [5, 7])):
            np.testing.assert_array_equal(rising.predict({"a": a, "time": time}), expected)
    assert rising.predict({"a": [25, 25], "time": [1970]})[0.5].tolist() == [expected[0.5][0]] * 2
    with pytest.raises(ValueError, match=r"new\['time'\] has 2 values for 3 rows"):
        rising.predict({"a": [24, 25, 26], "time": [1970, 2030]})
    with pytest.raises(ValueError, match="lacks a value"):
        rising.predict({"a": 25, "time": np.ma.array([1970, 2030], mask=[0, 1])})


def test_an_array_of_scales_is_in_the_order_of_the_datas_columns(tmp_path):
    scales = SCALES * [100, 1]
    data, options = STEADY * scales, {"response": "a", "margins": "gev"}
    named = bmr.fit_parametric(data, relative_to=scales, **options)
    bmr.fit_parametric(data, relative_to=scales.to_numpy(), **options).save(tmp_path / "fit.bmr")
    plain, new, last = bmr.load(tmp_path / "fit.bmr"), data[-3:], scales.iloc[-1]
    assert plain.frechet.equals(named.frechet)
    expected = named.predict(new, relative_to=scales)
    for array in (scales[-3:].to_numpy(), scales[-3:].to_dict("list")):
        assert plain.predict(new, relative_to=array).equals(expected)
    expected = named.return_levels(10, at={"relative_to": last})
    assert plain.return_levels(10, at={"relative_to": last.tolist()}).equals(expected)
    options |= {"method": "angular", "threshold": 0.7, "folds": 2, "progress": False}
    with warnings.catch_warnings(action="ignore"):
        skills = [bmr.checks.skill(data, relative_to=s, **options) for s in (scales, scales.values)]
    pd.testing.assert_frame_equal(*skills)


def test_a_fit_saved_without_the_order_of_its_columns_asks_for_their_names():
    record = Record(STEADY, divisors=SCALES)
    for values, expected in [({"b": 2, "a": 1}, [1, 2]), ([3, 3], [3, 3])]:
        assert conditions.asked(record, {"relative_to": values})[0].divisors.tolist() == [expected]
    with pytest.raises(ValueError, match=r"dict with the keys \['a', 'b'\]"):
        conditions.asked(record, {"relative_to": [1, 2]})
