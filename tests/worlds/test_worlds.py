"""Any two options give the right answer together, or an error that names both.

Each answer is put on the scale of a probability, by the world's own law. It must then be as near
to the truth as a count of the record's rows would be, within ``ERRORS`` standard errors.
"""

import re
import runpy
import zlib
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kendalltau

import bmrlib as bmr

WORLD = runpy.run_path(str(Path(__file__).with_name("world.py")))
pytestmark = pytest.mark.filterwarnings("ignore::bmrlib.BmrWarning")

OPTIONS = {
    "threshold": {"threshold": 0.9},
    "use": {"incomplete": "use"},
    "own": {"tails": "own"},
    "order": {"order": 20},
    "concentration": {"concentration": 1.0},
    "metropolis": {"sampler": "metropolis"},
    "law": {"law": "exact"},
    "known": {"margin_uncertainty": False},
    **{kind: {"margins": kind} for kind in ("empirical", "gev", "smooth", "pareto")},
}
METHODS = ["averaged", "likelihood", "angular", "estimator"]
# Of some 10,000 answers, hardly one should be so far out by chance.
ERRORS = 4
# Each term that moves a margin is learnt too, so fewer rows speak for one week's conditions.
MOVING = 0.5
# With several covariates, the paper's order is too low for this dependence, and the averaged model
# takes the covariates for normal. In these worlds, that bias takes an answer past the limit.
BIASED = {
    ("angular", ("minima", "several")),
    ("angular", ("several", "concentration")),
    ("averaged", ("low_ties", "several")),
}


def estimator(z, rng):
    return bmr.Logistic(1 - kendalltau(*z.T[-2:]).statistic, dim=z.shape[1])


def answers(fit, world):
    """For each question: its name, the chance that the fit gives, the true one, and its rows."""
    at, time, rows = world.at, world.time, len(world.data.dropna())
    rows *= MOVING if at and "time" in at else 1
    x, y = (float(world.quantile(u, time)) for u in (0.95, 0.93))

    def case(value):
        return dict.fromkeys(world.covariates, value)

    def mean(table):
        return table["mean"][0]

    for given in ("equal", "above"):
        # The chance of any rain, or else of a value that the covariate makes likely.
        for level in (y, max(world.low, float(world.quantile(0.85, time)))):
            found = mean(fit.exceedance_probability(level, case(x), given=given, at=at))
            yield f"probability {given}", found, world.chance(given, x, level), 0.05 * rows
        level = mean(fit.quantiles(0.4, case(x), given=given, at=at))
        yield f"quantile {given}", 0.6, world.chance(given, x, level), 0.05 * rows
        found = (fit.simulate(2000, case(x), given=given, at=at, rng=0)["y"] > y).mean()
        yield f"simulate {given}", found, world.chance(given, x, y), 0.05 * rows
    new = pd.DataFrame(case(x), [time])
    level = fit.predict(new, 0.4, relative_to=(at or {}).get("relative_to")).iloc[0, 0]
    yield "predict", 0.6, world.chance("equal", x, level), 0.05 * rows

    for unit in ("blocks", "years"):
        blocks = world.blocks_in(unit)
        level = mean(fit.return_levels(15 / blocks, unit=unit, at=at))
        yield f"level in {unit}", 1 / 15, world.chance("alone", x, level, unit), rows
        x = y = min(world.level(0.05, unit), world.high - 0.01)
        for event in ("alone", "both", "either"):
            arguments = (None, y) if event == "alone" else (case(x), y, event)
            period = mean(fit.return_period(*arguments, unit=unit, at=at))
            yield f"{event} in {unit}", 1 / period / blocks, world.chance(event, x, y, unit), rows
        if np.isfinite(top := world.high):
            period = mean(fit.return_period(None, top - 0.01, unit=unit, at=at))
            truth = world.chance("alone", x, top - 0.01, unit)
            yield f"below the bound in {unit}", 1 / period / blocks, truth, rows
            assert mean(fit.return_period(None, top + 1, unit=unit, at=at)) == np.inf


def outcome(method, features, **size):
    """``"right"`` or ``"refused"``. Anything else fails an assertion."""
    rng = np.random.default_rng(zlib.crc32(" ".join(features).encode()))
    world = WORLD["World"]([name for name in features if name not in OPTIONS], rng, **size)
    options = world.options | {"method": estimator if method == "estimator" else method}
    for name in features:
        options |= OPTIONS.get(name, {})
    chains = {} if method == "estimator" else {"chains": 1, "draws": 150}
    try:
        fit = bmr.fit(world.data, progress=False, rng=0, **options, **chains)
        found = pd.DataFrame(answers(fit, world), columns=["question", "fit", "truth", "rows"])
    except ValueError as error:
        named = [option for option in options if re.search(rf"\b{option}\b", str(error))]
        assert len(named) >= 2, error
        return "refused"
    # On this scale a share of n rows has the standard error 1 / (2 √n), whatever its size.
    fitted, truth = (np.arcsin(np.sqrt(found[name].clip(0, 1))) for name in ("fit", "truth"))
    found["errors"] = 2 * np.sqrt(found["rows"]) * (fitted - truth)
    wrong = found[~(found["errors"].abs() < ERRORS)]
    assert wrong.empty, wrong.round(3).to_string()
    return "right"


@pytest.mark.parametrize(
    ("method", "features"),
    [
        ("averaged", ("season", "trend", "gaps", "use")),
        ("averaged", ("season", "winters", "low_ties", "threshold")),
        ("averaged", ("short", "minima", "high_ties", "threshold", "use")),
        ("averaged", ("several", "season", "threshold")),
        ("likelihood", ("season",)),
        ("likelihood", ("scale", "trend", "threshold")),
        ("likelihood", ("divisors", "low_ties", "gev")),
    ],
    ids=str,
)
def test_some_worlds(method, features):
    assert outcome(method, features) == "right"


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_long_record_that_is_dry_up_to_its_threshold(method):
    assert outcome(method, ("low_ties", "threshold"), years=120, dry=0.9) == "right"


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "pair",
    [
        pair
        for pair in combinations([*WORLD["SWITCHES"], *OPTIONS], 2)
        if not all("margins" in OPTIONS.get(name, ()) for name in pair)
    ],
    ids="+".join,
)
def test_every_pair(method, pair, record_property, request):
    if (method, pair) in BIASED:
        request.applymarker(pytest.mark.xfail(reason="the bias of several covariates"))
    record_property("outcome", outcome(method, pair))
