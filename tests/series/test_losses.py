import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr

DAYS = pd.bdate_range("2024-03-04", periods=6)


@pytest.fixture
def prices():
    return pd.DataFrame({"a": [100, 90, 99, 99, 80, 88.0], "b": [5, 4, 2, 8, 8, 1.0]}, index=DAYS)


def test_a_loss_is_the_negative_log_return(prices):
    result = bmr.losses(prices)
    assert result.index.equals(DAYS[1:])
    np.testing.assert_allclose(result["b"], np.log([5 / 4, 2, 1 / 4, 1, 8]))


def test_series_frames_mappings_and_arrays_agree(prices):
    expected = bmr.losses(prices)
    pd.testing.assert_series_equal(bmr.losses(prices["a"]), expected["a"])
    pd.testing.assert_frame_equal(bmr.losses(dict(prices.items())), expected)
    pd.testing.assert_frame_equal(bmr.losses(prices.astype("Float64")), expected)
    np.testing.assert_array_equal(bmr.losses(prices.to_numpy()), expected)
    assert bmr.losses(prices["a"].rename(None)).name is None


def test_series_are_aligned_before_differencing(prices):
    with pytest.warns(bmr.DataWarning, match=r"1 of the 6 rows .*1 in 'b'.*2024-03-05"):
        result = bmr.losses({"a": prices["a"], "b": prices["b"].drop(DAYS[1])})
    np.testing.assert_allclose(result.loc[DAYS[2]], np.log([100 / 99, 5 / 2]))


def test_missing_and_infinite_prices_are_counted(prices):
    prices.iloc[1, 0], prices.iloc[1, 1], prices.iloc[3, 1] = np.nan, np.inf, -np.inf
    with pytest.warns(bmr.DataWarning, match=r"2 of the 6 rows .*\(1 in 'a', 2 in 'b'\)") as caught:
        result = bmr.losses(prices)
    assert result.index.equals(DAYS[[2, 4, 5]])
    assert caught[0].filename == __file__


def test_row_order_does_not_matter_and_the_input_is_left_alone(prices):
    shuffled = prices.iloc[[3, 0, 5, 1, 4, 2]]
    pd.testing.assert_frame_equal(bmr.losses(shuffled), bmr.losses(prices), check_freq=False)
    assert shuffled.index[0] == DAYS[3]


def test_undated_rows_keep_their_order(prices):
    reversed_rows = prices.reset_index(drop=True)[::-1]
    assert bmr.losses(reversed_rows)["b"].iloc[0] == pytest.approx(np.log(1 / 8))
    assert bmr.losses(dict(reversed_rows.items()))["b"].iloc[0] == pytest.approx(np.log(1 / 8))


@pytest.mark.parametrize("index", [DAYS.date, DAYS.to_period("D")])
def test_other_kinds_of_date_index(prices, index):
    assert list(bmr.losses(prices.set_axis(index)[::-1]).index) == list(DAYS[1:])


@pytest.mark.parametrize("price", [0, -3])
def test_prices_at_or_below_zero(prices, price):
    prices.iloc[2, 1] = price
    with pytest.raises(ValueError, match=r"'b' has 1 price at or below zero.*2024-03-06"):
        bmr.losses(prices)


def test_a_repeated_row_counts_once_and_a_conflict_is_refused(prices):
    repeated = pd.concat([prices, prices.iloc[[2]]])
    pd.testing.assert_frame_equal(bmr.losses(repeated), bmr.losses(prices), check_freq=False)
    repeated.iloc[-1, 1] = 2.5
    for data in (repeated, dict(repeated.items())):
        with pytest.raises(ValueError, match=r"two different values .* 2024-03-06: 2 and 2.5"):
            bmr.losses(data)


def test_series_that_do_not_overlap(prices):
    with pytest.raises(ValueError, match=r"no date in common: 'a' runs from 2024-03-04 to"):
        bmr.losses({"a": prices["a"][:3], "b": prices["b"][3:]})
    with pytest.warns(bmr.DataWarning), pytest.raises(ValueError, match="needs two prices"):
        bmr.losses({"a": prices["a"][:3], "b": prices["b"][2:]})


@pytest.mark.parametrize("zone", ["Asia/Tokyo", None])
def test_daily_series_in_different_time_zones_match_by_local_date(prices, zone):
    data = {"a": prices["a"].tz_localize("America/New_York"), "b": prices["b"].tz_localize(zone)}
    with pytest.warns(bmr.DataWarning, match="different time zones"):
        result = bmr.losses(data)
    pd.testing.assert_frame_equal(result, bmr.losses(prices), check_freq=False)


def test_time_zones_that_cannot_be_matched(prices):
    hourly = prices.set_axis(pd.date_range("2024-03-04", periods=6, freq="h"))
    with pytest.raises(ValueError, match=r"different time zones.*tz_convert"):
        bmr.losses({"a": hourly["a"].tz_localize("UTC"), "b": hourly["b"]})
    zones = {"a": "Asia/Tokyo", "b": "Europe/London"}
    joined = pd.concat([prices[k].tz_localize(z) for k, z in zones.items()], axis=1, sort=True)
    with pytest.raises(ValueError, match=r"no date in common.*time zone"):
        bmr.losses(joined)


def test_the_loss_across_a_long_gap_is_left_out(prices):
    gapped = prices.set_axis(DAYS[:3].append(DAYS[3:] + pd.Timedelta(days=91)))
    with pytest.warns(bmr.DataWarning, match=r"1 gap .*from 2024-03-06 to 2024-06-06.*max_gap"):
        assert bmr.losses(gapped).index.equals(gapped.index[[1, 2, 4, 5]])
    assert len(bmr.losses(gapped, max_gap=np.inf)) == 5


def test_holidays_and_monthly_prices_are_not_gaps(prices):
    closed = prices.set_axis(DAYS[:3].append(DAYS[3:] + pd.Timedelta(days=10)))
    monthly = prices.set_axis(pd.date_range("2024-01-01", periods=6, freq="MS"))
    assert len(bmr.losses(closed)) == len(bmr.losses(monthly)) == 5


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: "prices.csv", "not str.*read_prices"),
        (lambda p: p[:0], "is empty"),
        (lambda p: {}, "is empty"),
        (lambda p: p.reset_index(), "'index' of prices holds values that are not numbers"),
        (lambda p: p.assign(a="1,234"), "not numbers, such as '1,234'"),
        (lambda p: p.assign(b=np.nan), "'b' of prices has no finite value"),
        (lambda p: p.set_axis(DAYS.strftime("%d/%m/%Y")), "neither a date nor a number"),
        (lambda p: p.set_axis(DAYS[1:].insert(2, pd.NaT)), "1 row with no date"),
        (lambda p: p.set_axis(["a", "a"], axis=1), "two columns called 'a'"),
        (lambda p: {"a": p}, "has 2 columns"),
        (lambda p: {"a": p["a"], "b": p["b"].to_numpy()}, "has none"),
        (lambda p: {"a": p["a"].to_numpy()[1:], "b": p["b"].to_numpy()}, "differ in length"),
    ],
)
def test_input_that_is_not_prices(prices, spoil, message):
    with pytest.raises(ValueError, match=message):
        bmr.losses(spoil(prices))


@pytest.mark.parametrize("max_gap", [0, 0.5, "a week", np.nan])
def test_bad_max_gap(prices, max_gap):
    with pytest.raises(ValueError, match="max_gap"):
        bmr.losses(prices, max_gap=max_gap)
