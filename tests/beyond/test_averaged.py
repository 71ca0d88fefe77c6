import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmrlib as bmr

Q = [0.05, 0.5, 0.95]
pytestmark = pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning")


def maxima(n=50, p=2, seed=0, alpha=0.4):
    return pd.DataFrame(100 * bmr.Logistic(alpha, dim=p + 1).sample(n, seed) ** 0.1).add_prefix("c")


def fit(data, **options):
    options = {"warmup": 40, "draws": 60, "rng": 0} | options
    return bmr.fit(data, method="averaged", progress=False, **options)


def test_default_chains_converge_on_a_real_record():
    gusts = bmr.datasets.load("dutch_gusts")[["schiphol", "soesterberg", "deelen", "de_bilt"]]
    found = bmr.fit(gusts, incomplete="use", progress=False, rng=0).diagnostics()
    assert found["r_hat"].max() <= 1.01
    assert found[["ess_bulk", "ess_tail"]].to_numpy().min() >= 400


def test_row_order_cannot_matter_and_units_only_by_chance():
    data = maxima()
    data.iloc[:8, 0] = np.nan
    new, options = data.iloc[5:12, :2], {"incomplete": "use", "draws": 200}
    expected = fit(data, **options).predict(new, Q)
    pd.testing.assert_frame_equal(fit(data[::-1], **options).predict(new, Q), expected)
    units, zeros = np.array([1e-9, 1e12, 1.8]), np.array([0, -5e15, 32])
    other = fit(data * units + zeros, **options).predict(new * units[:2] + zeros[:2], Q)
    np.testing.assert_allclose((other - 32) / 1.8, expected, rtol=0.015)


def test_noise_gets_little_weight_and_a_copy_does_not_narrow_the_margins():
    data = maxima(80, 1)
    noise = pd.DataFrame(np.random.default_rng(1).gumbel(size=(80, 4))).add_prefix("noise")
    copy = (data["c0"] + 0.1 * noise["noise0"]).rename("copy")
    fitted = fit(pd.concat([noise.iloc[:, 1:], copy, data], axis=1), tails="shared")
    weights = fitted.covariate_weights()["mean"]
    assert weights[["c0", "copy"]].sum() > 0.75
    for column in data:
        levels = [f.return_levels(20, column)["mean"][0] for f in (fitted, fit(data))]
        assert levels[0] == pytest.approx(levels[1], rel=0.03)


def test_negative_dependence_is_fitted():
    fitted = fit(maxima(p=1) * [-1, 1])
    low, high = fitted.predict([-140, -90])[0.5]
    assert low > high + 20
    assert fitted.tail_weights()["mean"].iloc[0] == 0


def test_the_tail_weights_tell_max_stable_from_fading_dependence():
    rng = np.random.default_rng(0)
    normal = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1000)
    fading, stable = (
        fit(z, margins="frechet")
        for z in (-1 / stats.norm.logcdf(normal), bmr.Logistic(0.5).sample(1000, rng))
    )
    assert (
        fading.tail_weights()["mean"].iloc[0] < 0.25 < 0.75 < stable.tail_weights()["mean"].iloc[0]
    )
    # The truth is 417, and a max-stable fit gives about 150.
    assert fading.quantiles(0.99, 20)["mean"][0] == pytest.approx(417, rel=0.3)


@pytest.mark.filterwarnings("ignore::bmrlib.BmrWarning")
@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda d: (d / 8).round(), id="coarse"),
        pytest.param(lambda d: (d - 105).clip(lower=0), id="half zeros"),
        pytest.param(lambda d: d.rank(), id="bounded"),
        pytest.param(lambda d: d.clip(upper=120), id="capped"),
        pytest.param(lambda d: (d / 100) ** 10, id="Fréchet"),
        pytest.param(lambda d: d.assign(c2=d["c0"] + 0.01 * d["c1"]), id="near copy"),
        pytest.param(lambda d: d.assign(c2=d["c0"]), id="copy"),
        pytest.param(lambda d: d.mask(d == d.max(), 1e4), id="outlier"),
    ],
)
def test_awkward_columns_get_calibrated_ordered_forecasts(change):
    data = change(maxima(160))
    fitted, (x, y) = fit(data[:60]), np.hsplit(data[60:].to_numpy(), [2])
    found = fitted.predict(x, Q).to_numpy()
    assert (np.diff(found) >= 0).all()
    assert found.min() >= 0
    assert np.mean((found[:, :1] <= y) & (y <= found[:, 2:])) > 0.78
    assert np.median(abs(found[:, 1:2] - y)) < 0.75 * np.mean(abs(y - np.median(y)))
    far = fitted.predict([[-1e6, -1e6], [1e9, 1e9], [-1e6, 1e9]], Q).to_numpy()
    assert np.isfinite(far).all()
    assert (np.diff(far) >= 0).all()


@pytest.mark.filterwarnings("ignore::bmrlib.ExtrapolationWarning")  # ten rows span little
def test_ten_rows_and_fifty_covariates_are_enough_and_more_covariates_are_refused():
    data = maxima(40, 51, alpha=0.6)
    fitted = fit(data.iloc[:10, 1:], warmup=20, draws=20)
    found = fitted.predict(data.iloc[10:, 1:-1], Q)
    assert data.iloc[10:, -1].between(found[0.05], found[0.95]).mean() > 0.7
    with pytest.raises(ValueError, match="up to 50 covariates, and there are 51"):
        fit(data)


def test_a_long_neighbour_corrects_a_short_record():
    data = maxima(80, 1, alpha=0.15).sort_values("c0", ignore_index=True)
    whole = fit(data).return_levels(10)["mean"][0]
    data.iloc[50:, 1] = np.nan
    # The response lacks all its largest values, which only the neighbour can tell.
    assert data["c1"].max() < 0.93 * whole
    assert fit(data, incomplete="use").return_levels(10)["mean"][0] == pytest.approx(whole, 0.04)


# With ranks, this sample's p-value is within Monte Carlo error of the 1% limit.
@pytest.mark.filterwarnings("ignore::bmrlib.MisfitWarning")
@pytest.mark.parametrize("margins", ["smooth", "gev", "empirical"])
def test_bands_carry_the_uncertainty_of_any_margins_and_are_saved(margins, tmp_path):
    data = maxima(p=1, alpha=0.2)
    fits = [fit(data, margins=margins, margin_uncertainty=u) for u in (True, False)]
    wide, narrow = (f.quantiles(0.5, 105).eval("upper - lower")[0] for f in fits)
    assert wide > 1.5 * narrow
    fits[0].save(tmp_path / "fit.bmr")
    assert bmr.load(tmp_path / "fit.bmr").predict([105], Q).equals(fits[0].predict([105], Q))


def test_a_shared_trend_is_put_in_the_margins():
    rng, years = np.random.default_rng(0), np.arange(1930, 2020)
    data = pd.DataFrame(rng.gumbel(size=(90, 2)) + 0.1 * (years[:, None] - 1975), years, ["a", "b"])
    fitted = fit(data, location="time", margins="gev")
    slopes = fitted.margin_parameters().xs("mu: time", level="parameter")
    np.testing.assert_allclose(slopes["estimate"], 0.1, atol=0.012)
    assert np.ptp(fitted.quantiles(0.5, [3.5, 6.5], at={"time": 2019})["mean"]) < 0.7
