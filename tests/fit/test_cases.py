import numpy as np
import pandas as pd
import pytest
from dateutil.tz import tzoffset

import bmrlib as bmr

Z = bmr.Logistic(alpha=0.4, dim=3).sample(200, rng=0) ** [0.1, 0.3, 0.2]


def fitted(columns, **options):
    return bmr.fit_parametric(pd.DataFrame(Z, columns=columns), **options)


@pytest.mark.parametrize(
    "columns",
    [
        ["a", "b", "y"],
        [1, 0, 2],
        [20, 10, 0],
        pd.MultiIndex.from_product([["flow"], ["a", "b", "y"]]),
    ],
    ids=["text", "swapped numbers", "numbers", "two levels"],
)
def test_whatever_has_labels_is_matched_by_them(columns):
    fit, table = fitted(columns), pd.DataFrame([[1.1, 0.9, 5.0]], columns=columns)
    expected = fit.quantiles(0.5, [[1.1, 0.9]])
    assert not expected.equals(fit.quantiles(0.5, [[0.9, 1.1]]))
    backwards = table.iloc[:, ::-1]
    for x in (table, backwards, backwards.iloc[0], table.iloc[0, :2], dict(backwards.iloc[0])):
        assert fit.quantiles(0.5, x).equals(expected)
        assert fit.predict(x).iloc[0, 0] == expected["estimate"][0]


def test_a_series_without_labels_is_taken_by_position():
    fit = fitted(["a", "b", "y"])
    assert fit.quantiles(0.5, pd.Series([1.1, 0.9])).equals(fit.quantiles(0.5, [1.1, 0.9]))


def test_with_one_covariate_a_series_is_a_column_unless_it_is_a_row():
    fit = fitted(["a", "b", "y"], response="y", covariates="a")
    column = pd.Series([1.0, 1.1], index=[2001, 2002])
    assert fit.predict(column).index.tolist() == [2001, 2002]
    assert fit.quantiles(0.5, fit.data.iloc[7])["a"].tolist() == [Z[7, 0]]


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (pd.DataFrame([[1, 1, 1]], columns=["a", "a", "b"]), "two columns called 'a'"),
        (pd.Series({"a": 1, "c": 1}), "no values for the covariate 'b'"),
        ({"a": [1, 1], "b": [1, 1, 1]}, "one value, or the same number"),
        ({"a": pd.Series([1, 1], ["u", "v"]), "b": pd.Series([1, 1], ["v", "u"])}, "row labels"),
        ({"a": "high", "b": 1}, r"\['a'\] must hold numbers"),
        ({"a": np.inf, "b": 1}, "must be finite"),
        ({"a": np.nan, "b": 1}, "missing value"),
        (pd.DataFrame({"a": [], "b": []}), "is empty"),
    ],
)
def test_values_that_cannot_be_matched(x, message):
    fit = fitted(["a", "b", "y"])
    for ask in (lambda: fit.quantiles(0.5, x), lambda: fit.predict(x), lambda: fit.simulate(1, x)):
        with pytest.raises(ValueError, match=message):
            ask()


def test_a_masked_value_is_missing_in_every_input():
    fit = fitted(["a", "b", "y"])
    row = np.ma.array([1.0, 1.1], mask=[False, True])
    for x in (row, row[None], [row, row], [1.0, row[1]], {"a": 1, "b": row}, {"a": 1, "b": row[1]}):
        for ask in (fit.predict, lambda x: fit.quantiles(0.5, x)):
            with pytest.raises(ValueError, match="missing value"):
                ask(x)
    for ask in (fit.return_levels, lambda z: bmr.Logistic(alpha=0.5).conditional_quantile(0.5, z)):
        with pytest.raises(ValueError, match="masked"):
            ask(row + 1)
    assert fit.predict(np.ma.array([1.0, 1.1])).equals(fit.predict([1.0, 1.1]))
    data = np.ma.masked_greater(Z, np.sort(Z, axis=None)[-2])
    for table in (data, dict(zip("aby", data.T, strict=True))):
        with pytest.warns(bmr.DataWarning, match="Left out 1 of the 200 rows"):
            bmr.fit_parametric(table)
    with pytest.warns(bmr.DataWarning, match="Left out 1 of the 4 rows"):
        assert bmr.block_maxima(np.ma.masked_equal([1, 7, 3, 2], 7), 4, min_rows=1).tolist() == [3]


@pytest.mark.parametrize("zone", ["Europe/Paris", "UTC", "+05:30", tzoffset(None, -3600)])
def test_a_fit_keeps_the_time_zone_of_its_rows(zone, tmp_path):
    days = pd.date_range("2001-01-01", periods=len(Z), tz=zone)
    bmr.fit_parametric(pd.DataFrame(Z, days)).save(tmp_path / "fit.bmr")
    assert list(bmr.load(tmp_path / "fit.bmr").data.index.astype(str)) == list(days.astype(str))
