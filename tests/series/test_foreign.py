import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr
from bmrlib._fit.record.record import read_record

pl, xr = pytest.importorskip("polars"), pytest.importorskip("xarray")

DAYS = pd.date_range("2020-01-01", "2020-04-30", name="time")
DAILY = pd.DataFrame(np.random.default_rng(0).gumbel(20, 3, (len(DAYS), 2)), DAYS, ["a", "b"])
YEARLY = pd.DataFrame(
    bmr.Logistic(alpha=0.5).sample(70, rng=0), pd.Index(range(1951, 2021), name="year"), ["a", "b"]
)


def polars(frame):
    return pl.DataFrame({name: column.to_numpy() for name, column in frame.reset_index().items()})


def network(frame):
    return xr.DataArray(frame.rename_axis(columns="station"))


KINDS = {
    "Polars": polars,
    "lazy Polars": lambda frame: polars(frame).lazy(),
    "Polars in two orders": lambda f: {"a": polars(f[["a"]]), "b": polars(f[["b"]][::-1])},
    "Dataset": lambda frame: frame.to_xarray().assign(crs=0),
    "DataArrays in two orders": lambda f: {"a": f["a"].to_xarray(), "b": f["b"][::-1].to_xarray()},
    "time by station": network,
    "station by time": lambda frame: network(frame).T.expand_dims(height=[10]),
    "Dataset of stations": lambda frame: network(frame).to_dataset(name="gust"),
}


def assert_same(result, expected):
    assert (list(result), list(result.index)) == (list(expected), list(expected.index))
    np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize("kind", KINDS)
def test_other_tables_give_what_pandas_gives(kind):
    convert = KINDS[kind]
    assert_same(bmr.block_maxima(convert(DAILY), "ME"), DAILY.resample("ME").max())
    assert_same(bmr.losses(convert(DAILY)), bmr.losses(DAILY))
    fit = bmr.fit_parametric(convert(YEARLY))
    assert_same(fit.data, YEARLY)
    new = YEARLY.nsmallest(40, "a")[-3:].sort_index()
    assert_same(
        fit.predict(convert(new[["b", "a"]]) if "orders" not in kind else new), fit.predict(new)
    )


def test_one_series_gives_a_series():
    assert bmr.block_maxima(DAILY["a"].to_xarray(), "ME").equals(DAILY["a"].resample("ME").max())
    assert bmr.block_maxima(pl.Series("a", [1, None, 3, 2]).fill_null(0), 2).tolist() == [1, 3]


def test_a_polars_zone_is_kept():
    hours = pd.date_range("2024-03-04", periods=48, freq="h", tz="Asia/Tokyo")
    table = pl.DataFrame({"t": hours.to_pydatetime().tolist(), "a": range(48)})
    table = table.with_columns(pl.col("t").dt.convert_time_zone("Asia/Tokyo"))
    assert bmr.block_maxima(table, "D")["a"].tolist() == [23, 47]


def test_what_has_no_one_set_of_labels_is_refused():
    with pytest.raises(ValueError, match=r"Polars table data has several.*drop\('end'\)"):
        bmr.block_maxima(polars(DAILY.assign(end=DAYS)), "ME")
    with pytest.raises(ValueError, match=r"xarray object with the dimensions.*\.sel"):
        bmr.block_maxima(network(DAILY).expand_dims(height=[2, 10]), "ME")
    with pytest.raises(ValueError, match="do not run along one dimension"):
        bmr.fit(xr.Dataset({"a": ("x", [1, 2]), "b": ("y", [1, 2])}))


@pytest.mark.parametrize("name", ["hydro_year", "WaterYr", "hyear", "t"])
def test_a_polars_column_of_years_labels_the_rows_whatever_its_name(name):
    table = polars(YEARLY.rename_axis(name))
    assert_same(bmr.fit_parametric(table).data, YEARLY)
    record = read_record(table, None, None, location=name)
    assert (record.names, record.drivers[name].tolist()) == (["a", "b"], list(YEARLY.index))


def test_years_among_the_columns_are_not_fitted_in_silence():
    table = YEARLY.rename_axis("hydro_year").reset_index()
    dated = polars(table.set_axis(pd.date_range("1951", periods=70, freq="YS")))
    for data in (table, dated):
        with pytest.warns(bmr.DataWarning, match="'hydro_year' holds years"):
            read_record(data, "b", None)
        assert read_record(data, "b", "a").names == ["a", "b"]


def test_polars_times_with_mixed_offsets():
    days = DAILY.tz_localize("Europe/Paris")
    result = bmr.block_maxima(polars(days.set_axis(days.index.astype(str))), "ME")
    assert_same(result, DAILY.resample("ME").max())
    hours = pd.date_range("2020-10-24", periods=72, freq="h", tz="Europe/Paris")
    table = pl.DataFrame({"time": list(hours.astype(str)), "a": np.arange(1.0, 73)})
    assert list(bmr.losses(table).index) == list(hours[1:])


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "all_leap", "julian"])
@pytest.mark.parametrize("year", ["0002", "2097"])
def test_a_climate_models_calendar_is_cut_by_its_own_years_and_months(calendar, year):
    pytest.importorskip("cftime")
    end = f"{int(year) + 3:04}-12-30"
    times = xr.date_range(f"{year}-01-01", end, calendar=calendar, use_cftime=True)
    rain = xr.DataArray(np.random.default_rng(0).random(len(times)), {"time": times}, name="a")
    bounds = xr.DataArray(np.column_stack([times, times]), {"time": times}, ["time", "side"])
    for data in (rain, rain.to_series(), {"a": rain}, xr.Dataset({"a": rain, "bounds": bounds})):
        for block in ("ME", "YE"):
            expected = rain.resample(time=block).max()
            result = bmr.block_maxima(data, block)
            np.testing.assert_array_equal(np.ravel(result), expected)
            assert list(result.index.year) == list(expected["time"].dt.year)


def test_a_tree_needs_one_group_of_data():
    one = xr.DataTree.from_dict({"/gauges": DAILY.to_xarray()})
    assert_same(bmr.block_maxima(one, "ME"), DAILY.resample("ME").max())
    two = xr.DataTree.from_dict({"/old": DAILY.to_xarray(), "/new": DAILY.to_xarray()})
    with pytest.raises(ValueError, match=r"DataTree.*data\['/new'\].to_dataset\(\)"):
        bmr.block_maxima(two, "ME")
