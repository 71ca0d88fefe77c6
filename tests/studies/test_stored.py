"""The stored studies are what the present code gives.

The chapters assert their claims on stored results, so they would pass after a change that broke
the method. Here the first replicate of each study's cheapest cell is computed again. It has the
same sample, so it may differ only by the noise of its chains, as it does on another processor.
"""

import dataclasses
import json
import warnings
from functools import cache

import numpy as np
import pytest

from bmrlib import datasets, studies
from bmrlib.studies._study import definition

CATALOGUE = studies.catalogue()
QUICK_SECONDS = 1.5
MOST_RUNS = 8
NOT_RESULTS = {"cell", "replicate", "seconds", "warnings", "data_warnings", "failure"}


class OtherChains(studies.Study):
    """A study whose replicates draw the same samples, but spawn other streams for their chains."""

    def generator(self, cell, replicate):
        seed = super().generator(cell, replicate).bit_generator.seed_seq
        skipped = 10**6 * self.replicates
        return np.random.default_rng(
            np.random.SeedSequence(
                seed.entropy, spawn_key=seed.spawn_key, n_children_spawned=skipped
            )
        )


def compute(study, cell, run):
    """The first replicate of a cell. Run 0 has the stored chains, and each other run its own."""
    if run:
        study = OtherChains(**vars(study) | {"replicates": run})
    record = study.compute(cell, 0)
    assert not record["failure"]
    return {name: np.array(record[name]) for name in record if name not in NOT_RESULTS}


@cache
def cheapest_cell(name):
    with warnings.catch_warnings(action="ignore"):  # A test of its own reports a study with gaps.
        table = studies.load(name)
    cell = table[table["replicate"] == 0].set_index("cell")["seconds"].idxmin()
    return table[table["cell"] == cell].dropna(axis=1, how="all")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def departures(study, stored, first_run=0):
    """The results of the first replicate that differ from ``stored`` by more than chance allows."""
    cell, old = stored["cell"].iloc[0], stored.iloc[0]
    runs = [compute(study, cell, first_run)]
    assert set(runs[0]) == set(stored) - NOT_RESULTS
    doubtful = []
    for name, new in runs[0].items():
        assert new.shape == np.shape(old[name]), name
        if new.dtype.kind == "U":
            assert new.tolist() == np.array(old[name]).tolist(), name
            continue
        # A difference that is small beside the spread of the replicates needs no second run.
        alike = np.array([value for value in stored[name] if np.shape(value) == new.shape], float)
        small = rms(alike.std(axis=0)) / 4 if len(alike) >= 5 else rms(alike[0]) / 100
        if rms(new - alike[0]) > small:
            doubtful.append(name)

    def within_noise(name):
        values = np.array([run[name] for run in runs], float)
        return rms(values.mean(axis=0) - old[name]) <= 5 * rms(values.std(axis=0, ddof=1))

    # Otherwise the noise of the chains is measured, by running others on the same sample.
    while doubtful and len(runs) < MOST_RUNS:
        runs.append(compute(study, cell, first_run + len(runs)))
        doubtful = [name for name in doubtful if not within_noise(name)]
    return {name: (old[name], runs[0][name]) for name in doubtful}


def by_cost():
    for name in CATALOGUE:
        stored = (datasets.path("results") / f"{name}.jsonl.gz").exists()
        slow = stored and cheapest_cell(name)["seconds"].iloc[0] > QUICK_SECONDS
        yield pytest.param(name, marks=[pytest.mark.slow] if slow else [])


def test_every_study_is_stored_whole_and_as_it_is_defined():
    headers = {path.stem: path for path in datasets.path("results").glob("*.json")}
    assert set(headers) == set(CATALOGUE)
    for name, study in CATALOGUE.items():
        header = json.loads(headers[name].read_bytes())
        del header["versions"]
        assert header == definition(study), name
        table = studies.load(name)
        assert (table["failure"] == "").sum() == len(study.cells) * study.replicates, name


@pytest.mark.parametrize("name", list(by_cost()))
def test_a_stored_replicate_is_what_the_code_gives(name):
    if "markets" in name and not datasets.load_markets().is_paper:
        pytest.skip("It needs the paper's two series.")
    found = departures(CATALOGUE[name], cheapest_cell(name))
    assert not found, f"Stored and new values differ. If the change is meant, run {name} afresh."


def test_other_chains_pass_and_a_broken_method_does_not():
    study, stored = CATALOGUE["paper-angular"], cheapest_cell("paper-angular")
    cell = stored["cell"].iloc[0]
    assert compute(study, cell, 1)["ess"] != compute(study, cell, 0)["ess"]
    assert not departures(study, stored, first_run=1)
    # The prior's concentration is 0.1.
    broken = dataclasses.replace(study, settings=study.settings | {"concentration": 0.15})
    assert "error" in departures(broken, stored)
