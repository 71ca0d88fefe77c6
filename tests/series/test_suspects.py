import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr
from bmrlib._series.suspects import missing_codes, wild_value

LAWS = {
    "rain": lambda rng, n: rng.gamma(0.6, 9, n) * (rng.random(n) < 0.4),
    "gusts": lambda rng, n: rng.gumbel(20, 5, n),
    "floods": lambda rng, n: rng.lognormal(2, 0.8, n),
    "Fréchet": lambda rng, n: 1 / rng.exponential(size=n),
    "temperatures": lambda rng, n: rng.normal(2, 6, n),
    "returns": lambda rng, n: rng.standard_t(3, n),
    "pressures": lambda rng, n: rng.normal(101.2, 0.8, n),
    "bearings": lambda rng, n: rng.uniform(0, 36, n),
    "humidities": lambda rng, n: np.minimum(rng.normal(8, 1.5, n), 9.9),
}


def clean_column(rng, law):
    """A sample in some unit, rounded to decimals or to three figures."""
    values = LAWS[law](rng, rng.choice([12, 30, 100, 1000])) * 10.0 ** rng.integers(-1, 4)
    if rng.random() < 0.25:
        return np.array([float(f"{value:.3g}") for value in values])
    return values.round(rng.integers(0, 3))


@pytest.mark.parametrize("law", LAWS)
def test_clean_columns_lose_no_value_as_a_code(law):
    rng = np.random.default_rng(0)
    found = [missing_codes(clean_column(rng, law)) for _ in range(1000)]
    assert not any(codes.sure for codes in found)
    assert sum(bool(codes.doubtful) for codes in found) <= 2


@pytest.mark.parametrize(
    ("law", "code", "count"),
    [
        *(("gusts", code, 1) for code in (999, 999.9, 9999, 99990, -99, -99.9, 1e20, -32768)),
        *(("gusts", code, 3) for code in (99, 99.9, 99.99, np.float32(99.9), -9.9)),
        *(("rain", code, 2) for code in (-9, -9.9, -9.99, 999.9)),
        *(("returns", code, 2) for code in (-99.99, 99.99, -999)),
        ("temperatures", -99.9, 1),
        ("bearings", 99, 1),
        ("pressures", 999.9, 1),
        ("pressures", 9.99, 4),
    ],
)
def test_codes_are_found(law, code, count):
    values = LAWS[law](np.random.default_rng(0), 200).round(1)
    assert missing_codes(np.append(values, [code] * count)).sure == [code]


def test_what_may_be_a_measurement_stays():
    pressures = np.random.default_rng(0).normal(1012, 3, 200).round(1)
    assert missing_codes(np.append(pressures, 999)) == ([], [])
    assert missing_codes(np.append(pressures, [999.9] * 9)) == ([], [999.9])
    flows = np.random.default_rng(0).lognormal(8.5, 0.6, 200).round(-1)
    assert missing_codes(np.append(flows, 9999)) == ([], [])
    assert missing_codes(np.append(flows, [9999] * 20)) == ([], [9999])


def test_block_maxima_warns_of_a_code_in_a_table_from_elsewhere():
    gusts = pd.Series(LAWS["gusts"](np.random.default_rng(0), 60), name="gust").round(1)
    gusts[7] = 999.9
    with pytest.warns(bmr.DataWarning, match="'gust' has 999.9 in 1 row"):
        assert bmr.block_maxima(gusts, 30).max() == 999.9


@pytest.mark.parametrize("n", [10, 20, 50, 1000, 500_000])
def test_no_unit_frechet_value_is_suspect(n):
    rng = np.random.default_rng(n)
    for _ in range(min(1000, 10**6 // n)):
        values = 1 / rng.exponential(size=n)
        assert wild_value(values) is None
        assert missing_codes(values) == ([], [])


@pytest.mark.parametrize("slips", [[2500], [2500, 3100], [1e6], [-777]])
def test_wild_values(slips):
    gusts = LAWS["gusts"](np.random.default_rng(0), 45).round(1)
    assert wild_value(gusts) is None
    assert wild_value(np.append(gusts, slips)) == slips[-1]


@pytest.mark.parametrize(
    "codes",
    [[997, 998, 999], [997, 997], [9996, 9999], [-998, -999], [97, 98] * 4, [998, 9999] * 2],
)
def test_codes_that_count_down_from_nines(codes):
    depths = LAWS["rain"](np.random.default_rng(0), 200).round() // 2
    assert sorted(missing_codes(np.append(depths, codes)).sure) == sorted(set(codes))
    assert missing_codes(np.append(depths, 998)) == ([], [998])
    assert missing_codes(np.append(40 * depths, [997, 998, 999])) == ([], [])
