import dataclasses
import json
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr
from bmrlib import studies
from bmrlib._core.errors import warn
from bmrlib.studies import __main__ as command
from bmrlib.studies import _cluster
from bmrlib.studies._runner import Store


def make_study(replicates=4):
    # Local, so that workers receive the function itself and need not import this file.
    def function(rng, n, alpha):
        z = bmr.Logistic(alpha=alpha).sample(n, rng)
        return {"median": np.median(z, axis=0), "more": rng.spawn(1)[0].random(), "n": n}

    return studies.Study(
        "toy", function, {"a": {"n": 5}, "b": {"n": 9}}, replicates, {"alpha": 0.5}
    )


def run(study, folder, **options):
    return studies.run(study, folder, progress=False, **({"workers": 1} | options))


def assert_same(left, right):
    pd.testing.assert_frame_equal(
        left.drop(columns="seconds"), right.drop(columns="seconds"), check_exact=True
    )


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return run(make_study(), tmp_path_factory.mktemp("serial"))


def test_replicates_differ_and_come_with_their_definition(serial):
    assert serial["more"].nunique() == 8
    assert serial["n"].tolist() == [5] * 4 + [9] * 4
    assert np.stack(serial["median"]).shape == (8, 2)
    assert serial.attrs["settings"] == {"alpha": 0.5}
    assert serial.attrs["versions"][0]["numpy"] == np.__version__


def test_two_workers_give_the_same_results(serial, tmp_path):
    assert_same(run(make_study(), tmp_path, workers=2), serial)


@pytest.fixture(scope="module")
def client():
    """A cluster on this machine, which has no workers until a test scales it."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_is_waited_for_and_its_only_worker_does_the_work(client, tmp_path, monkeypatch):
    said = []

    def start_a_worker(message, file):
        said.append(message)
        client.cluster.scale(1)

    client.cluster.scale(0)
    monkeypatch.setattr(_cluster.tqdm, "write", start_a_worker)
    where = studies.Study("where", lambda rng: {"pid": os.getpid()}, {"a": {}}, 4)
    pids = run(where, tmp_path, workers=None, dask=client.cluster.scheduler_address)["pid"]
    assert set(pids) == set(client.run(os.getpid).values())
    assert len(said) == 1 and "no workers. Waiting" in said[0]


def test_a_cluster_gives_the_same_results(client, serial, tmp_path, monkeypatch):
    client.cluster.scale(1)
    monkeypatch.setattr(_cluster, "_IN_FLIGHT", 3)
    assert_same(run(make_study(), tmp_path, workers=None, dask=client), serial)


def test_only_the_replicate_that_kills_its_worker_fails(client, tmp_path):
    def function(rng, fatal):
        if fatal:
            time.sleep(0.3)  # Meanwhile the worker is handed an innocent replicate too.
            os._exit(1)
        return {"u": rng.random()}

    client.cluster.scale(1)
    study = studies.Study("toy", function, {cell: {"fatal": cell == "b"} for cell in "abcd"}, 1)
    with pytest.warns(bmr.DataWarning, match="1 of the 4 .* of 'b': KilledWorker"):
        table = run(study, tmp_path, workers=None, dask=client)
    assert table["u"].notna().tolist() == [True, False, True, True]


KILLED = """
import sys, time
from bmrlib import studies

def function(rng):
    calls.append(0)
    if len(calls) > 5:
        time.sleep(600)
    return {"u": rng.random()}

calls = []
studies.run(studies.Study("toy", function, {"a": {}, "b": {}}, 4), sys.argv[1], workers=1)
"""


def test_a_killed_run_loses_only_the_replicate_in_flight(tmp_path):
    process = subprocess.Popen([sys.executable, "-c", KILLED, tmp_path], stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + 120
        while len(Store(tmp_path, "toy").records()) < 5:
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
    finally:
        process.kill()
        process.wait()
    with (tmp_path / "toy.partial.jsonl").open("ab") as journal:
        journal.write(b'{"cell":"b","repl')
    with pytest.warns(bmr.DataWarning, match="Only 5 of the 8"):
        studies.load("toy", tmp_path)

    calls = []
    study = studies.Study(
        "toy", lambda rng: calls.append(0) or {"u": rng.random()}, {"a": {}, "b": {}}, 4
    )
    resumed = run(study, tmp_path)
    assert len(calls) == 3
    assert sorted(path.name for path in tmp_path.iterdir()) == ["toy.json", "toy.jsonl.gz"]
    assert_same(resumed, run(study, tmp_path / "whole"))


def test_cells_and_replicates_can_be_added_in_any_order(serial, tmp_path):
    run(dataclasses.replace(make_study(2), cells={"b": {"n": 9}}), tmp_path)
    assert_same(run(make_study(), tmp_path), serial)


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"settings": {"alpha": 0.2}}, {"cells": {"a": {"n": 6}}}]
)
def test_results_of_another_definition_are_never_mixed_in(change, tmp_path):
    before = run(make_study(1), tmp_path)
    changed = dataclasses.replace(make_study(1), **change)
    with pytest.raises(ValueError, match=r"differs in .* afresh"):
        run(changed, tmp_path)
    assert (run(changed, tmp_path, fresh=True)["median"][0] != before["median"][0]).any()


def test_a_failure_is_reported_kept_and_tried_again(tmp_path):
    values = iter([1.0, np.nan, 3.0, 2.0])
    study = studies.Study("toy", lambda rng: {"error": next(values)}, {"a": {}}, 3)
    with pytest.warns(bmr.DataWarning, match="1 of the 3 .* number 1 of 'a': ValueError: error"):
        table = run(study, tmp_path)
    assert studies.summarise(table).loc["a"].tolist() == [2, 1, 2.0, 1.0]
    assert run(study, tmp_path)["error"].tolist() == [1, 2, 3]


def test_warnings_are_recorded_and_threads_limited():
    import warnings

    from threadpoolctl import threadpool_info, threadpool_limits

    def function(rng):
        warnings.warn("slow", bmr.ConvergenceWarning, stacklevel=1)
        return {"threads": max((pool["num_threads"] for pool in threadpool_info()), default=1)}

    with threadpool_limits(2):
        record = studies.Study("toy", function, {"a": {}}, 1).compute("a", 0)
    assert (record["warnings"], record["threads"]) == ("ConvergenceWarning", 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "../toy"}, "name must"),
        ({"cells": {}}, "cells must"),
        ({"replicates": 0}, "replicates must"),
        ({"settings": {"model": bmr.Independence()}}, "stored as JSON"),
    ],
)
def test_a_bad_definition_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(make_study(), **change)


def test_a_missing_study_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no results of a study named 'toy'"):
        studies.load("toy", tmp_path)


def test_the_command_reports_failures_in_its_exit_status(tmp_path, monkeypatch, capsys):
    broken = studies.Study("broken", lambda rng: {"error": 1 / 0}, {"a": {}}, 1)
    monkeypatch.setattr(command, "catalogue", lambda: {"toy": make_study(1), "broken": broken})
    options = ["--folder", str(tmp_path), "--workers", "1"]
    assert command.main([*options, "toy"]) == 0
    assert json.loads((tmp_path / "toy.json").read_text())["replicates"] == 1
    assert command.main(options) == 1
    assert "broken, a, replicate 0: ZeroDivisionError" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        command.main([*options, "tyo"])
    assert "no study is named 'tyo'" in capsys.readouterr().err


def test_the_command_stores_a_replicates_warnings_with_one_worker_too(tmp_path, monkeypatch):
    def doubtful(rng):
        warn("a doubt", bmr.DataWarning)
        return {}

    study = studies.Study("doubtful", doubtful, {"a": {}}, 1)
    monkeypatch.setattr(command, "catalogue", lambda: {"doubtful": study})
    assert command.main(["--folder", str(tmp_path), "--workers", "1"]) == 0
    assert studies.load("doubtful", tmp_path)["warnings"].tolist() == ["DataWarning"]
