import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr

DAYS = pd.bdate_range("2019-01-02", periods=600)
LOSSES = pd.DataFrame(np.random.default_rng(0).standard_t(4, (600, 2)), DAYS, ["a", "b"])


@pytest.mark.parametrize("half_life", [2.5, 20])
def test_it_is_the_root_of_a_weighted_mean_of_earlier_squares(half_life):
    result = bmr.volatility(LOSSES, "ME", half_life=half_life)
    for end in result.index[[1, 7, -1]]:
        earlier = LOSSES[LOSSES.index < end.replace(day=1)]
        weights = 0.5 ** (np.arange(len(earlier))[::-1] / half_life)
        expected = np.sqrt(np.average(earlier**2, axis=0, weights=weights))
        assert result.loc[end].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("block", ["W", "ME", "MS", "QE", "YE-SEP", "2W", 7])
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_a_block_has_its_maximums_label_and_owes_nothing_to_itself_or_later_ones(block, zone):
    losses = LOSSES.drop(DAYS[100:180]).tz_localize(zone)
    result = bmr.volatility(losses, block)
    # The largest row number in each block is where that block ends.
    ends = bmr.block_maxima(pd.Series(range(len(losses)), losses.index), block, min_rows=1)
    assert result.index.equals(ends.index)
    for k in {1, len(ends) // 2, len(ends) - 1}:
        start, changed = int(ends.iloc[k - 1]) + 1, losses.copy()
        changed.iloc[start:] *= 100
        assert bmr.volatility(changed, block).iloc[: k + 1].equals(result.iloc[: k + 1])
        changed.iloc[start - 1] *= 100
        assert not (bmr.volatility(changed, block).iloc[k] <= result.iloc[k]).any()


def test_it_is_missing_until_there_are_five_earlier_values():
    assert bmr.volatility(LOSSES["a"], "W").isna().tolist()[:3] == [True, True, False]


def test_each_series_has_its_own_whatever_the_others_lack_and_in_any_order():
    short = LOSSES["b"].iloc[50:].drop(DAYS[200:230])
    with pytest.warns(bmr.DataWarning, match=r"30 rows of data \(30 in 'b'\), first at 2019-10-09"):
        both = bmr.volatility({"a": LOSSES["a"][::-1], "b": short}, "W")
    assert both["a"].equals(bmr.volatility(LOSSES["a"], "W"))
    alone = bmr.volatility(short, "W")
    assert both["b"][alone.index].equals(alone)
    assert both["b"]["2019-10-20":"2019-11-24"].nunique() == 1


def test_a_row_of_nan_gives_the_volatility_of_the_coming_block():
    past = LOSSES[:"2020-06-28"]
    ahead = bmr.volatility(past.reindex([*past.index, pd.Timestamp("2020-06-29")]), "W")
    assert ahead.iloc[-1].equals(bmr.volatility(LOSSES, "W").loc["2020-07-05"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"block": "W", "half_life": 0}, "half_life must be above zero"),
        ({"block": "W", "half_life": "20D"}, "half_life must hold numbers"),
        ({"block": "weekly"}, "block must be"),
        ({"block": 600}, "5 earlier values of 'a'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        bmr.volatility(LOSSES, **arguments)
