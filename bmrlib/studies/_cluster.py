"""Computing a study's replicates on a Dask cluster, whose workers may come late or die."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from tqdm import tqdm

from bmrlib.studies._study import Key, Replicate, Study

_IN_FLIGHT = 10_000  # This keeps a large cluster busy, and the scheduler's memory small.
_POLL_SECONDS = 0.1
_QUIET_POLLS = 30  # A worker that restarts is usually back by then, and needs no message.


@contextmanager
def connected(dask: Any) -> Iterator[Any]:
    """A client for ``dask``, which is a client or an address. None gives None."""
    if dask is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "A cluster needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    client = dask if isinstance(dask, Client) else Client(dask, set_as_default=False)
    try:
        yield client
    finally:
        if client is not dask:
            client.close()


def compute(client: Any, study: Study, keys: list[Key], keep: Callable[[Replicate], None]) -> None:
    """Pass each replicate to ``keep`` as it arrives. One that kills its workers is a failure."""
    # Dask blames every task that a dead worker held, so each suspect is tried again alone.
    for cell, number in _attempt(client, study, keys, keep):
        if _attempt(client, study, [(cell, number)], keep):
            failure = "KilledWorker: Each worker that ran it died. It may have run out of memory."
            notes = {"seconds": 0.0, "warnings": "", "failure": failure}
            keep({"cell": cell, "replicate": number} | notes)


def _attempt(
    client: Any, study: Study, keys: list[Key], keep: Callable[[Replicate], None]
) -> list[Key]:
    """Compute the replicates, and return those that Dask gave up because their workers died."""
    from distributed import KilledWorker, as_completed

    waiting = iter(keys)
    suspects: list[Key] = []
    running: dict[Any, Key] = {}
    arrivals = as_completed(loop=client.loop)
    try:
        while True:
            for key in islice(waiting, _IN_FLIGHT - len(running)):
                future = client.submit(study.compute, *key, pure=False)
                running[future] = key
                arrivals.add(future)
            if not running:
                return suspects
            _wait(client, arrivals)
            key = running.pop(future := next(arrivals))
            try:
                keep(future.result())
            except KilledWorker:
                suspects.append(key)
            future.release()
    finally:
        for future in running:
            future.release()


def _wait(client: Any, arrivals: Any) -> None:
    """Wait for a result, and say so if the cluster has no worker to compute it."""
    polls = 0
    while not arrivals.has_ready():
        time.sleep(_POLL_SECONDS)
        polls = 0 if client.nthreads() else polls + 1
        if polls == _QUIET_POLLS:
            message = "The cluster has no workers. Waiting for one to start; Ctrl-C stops the run."
            tqdm.write(message, file=sys.stderr)
