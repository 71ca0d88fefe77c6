"""A program written against a release keeps working, and gets the same answers."""

import json
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

HERE = Path(__file__).parent
NOW = runpy.run_path(str(HERE / "record.py"))
RELEASES = {path.stem: json.loads(path.read_text()) for path in HERE.glob("*.json")}
REQUIRED = "<class 'inspect._empty'>"
# None now stands for the method's own margins, which are empirical for every released method.
RESPELLED = {("bmrlib.fit", "margins")}
# How the chains ran. These keys stay, and their values may change.
RUNNING = ("sampler", "step_size", "warmup", "thin")
# Four standard errors of the difference between two runs with 200 effective draws each. For a mean
# that is a tenth of the band's width. For an end of the band, in a tail as long as an exponential
# law's, it is 0.93 of that end's distance from the centre.
OF_WIDTH, OF_TAIL = 0.1, 0.93
answers = cache(NOW["answers"])


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_takes_its_released_arguments(release):
    now = NOW["interface"]()
    for name, old in RELEASES[release]["interface"].items():
        assert name in now
        if old is None:
            continue
        defaults = {key: default for key, _, default in now[name]}
        for argument in old:
            key, _, default = argument
            may_differ = default == REQUIRED or (name, key) in RESPELLED
            argument[2] = defaults.get(key) if may_differ else default
        assert all(argument in now[name] for argument in old), name
        by_position = [argument for argument in old if "POSITIONAL" in argument[1]]
        assert now[name][: len(by_position)] == by_position, name
        added = [argument for argument in now[name] if argument not in old]
        assert all(default != REQUIRED or "VAR" in kind for _, kind, default in added), name


@pytest.mark.parametrize(
    ("release", "case"), [(name, case) for name, old in RELEASES.items() for case in old["answers"]]
)
def test_a_fit_gives_the_released_answers_within_monte_carlo_error(release, case):
    old, new = RELEASES[release]["answers"][case], answers(case)
    assert set(old["settings"]) <= set(new["settings"])
    kept = {key: value for key, value in old["settings"].items() if key not in RUNNING}
    for key, value in kept.items():
        assert new["settings"][key] == pytest.approx(value), key
    for check, keys in old.get("keys", {}).items():
        assert set(keys) <= set(new["keys"][check]), check
    old["tables"].pop("residual_envelope", None)  # too wide in the first release: see tests/fit
    for question, columns in old["tables"].items():
        expected, table = pd.DataFrame(columns), pd.DataFrame(new["tables"][question])
        assert list(table) == list(expected)
        allowed = 1e-9 + 1e-4 * expected.abs()
        if "upper" in expected:
            ends = expected[["lower", "upper"]]
            centre = expected.get("mean", ends.mean(axis=1))
            allowed[list(ends)] += OF_TAIL * ends.sub(centre, axis=0).abs()
            if "mean" in expected:
                allowed["mean"] += OF_WIDTH * (ends["upper"] - ends["lower"])
        assert np.all((table - expected).abs() <= allowed), question
