"""Running a study on local cores or a Dask cluster, resuming where it stopped."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

from bmrlib import _arguments as check
from bmrlib.studies._store import Folder, Store, load, versions
from bmrlib.studies._study import Study, definition


def run(
    study: Study,
    folder: Folder,
    *,
    workers: int | None = None,
    dask: Any = None,
    fresh: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Compute the replicates of a study that ``folder`` lacks, and return them all.

    Each replicate is on disk as soon as it is done, so a run that is killed loses only those in
    flight. One that fails is stored with its error, and tried again by the next run. Cells and
    replicates may be added between runs.

    Parameters
    ----------
    study : Study
    folder : path
        Where the results are kept. It is created if need be.
    workers : int, optional
        The number of local processes. By default one for each core.
    dask : str or distributed.Client, optional
        A Dask cluster to use instead, or the address of its scheduler. Its workers need bmrlib
        and one thread each, but no access to ``folder``.
    fresh : bool
        Whether to delete this study's stored results first. Do so after changing its function.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        As from :func:`load`.

    Examples
    --------
    >>> import tempfile
    >>> def largest(rng, n):
    ...     return {"largest": rng.random(n).max()}
    >>> study = studies.Study("uniform", largest, {"few": {"n": 4}, "many": {"n": 99}}, 10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = studies.run(study, folder, workers=1, progress=False)
    >>> table.groupby("cell").size().to_dict()
    {'few': 10, 'many': 10}
    """
    if workers is not None and dask is not None:
        raise ValueError("Give workers or dask, not both: a cluster has its own workers.")
    jobs = -1 if workers is None else check.integer("workers", workers, 1, 1000)
    store = Store(folder, study.name)
    with _backend(dask):
        if fresh:
            store.clear()
        pending = _prepare(study, store)
        total = len(study.cells) * study.replicates
        done = total - len(pending)
        bar = tqdm(desc=study.name, total=total, initial=done, disable=not progress)
        if pending:
            parallel = Parallel(jobs, batch_size=1, return_as="generator_unordered")
            with bar, store.appending() as append:
                for record in parallel(delayed(study.compute)(*key) for key in pending):
                    append(record)
                    bar.update()
        bar.close()
    return load(study.name, folder)


def _prepare(study: Study, store: Store) -> list[tuple[str, int]]:
    """Check the study against what is stored, store its definition, and list the work left."""
    old, new = store.header(), definition(study)
    changed = [key for key in ("seed", "settings") if old and old[key] != new[key]]
    changed += [
        f"cell {name!r}"
        for name, cell in old.get("cells", {}).items()
        if new["cells"].get(name) != cell
    ]
    if changed:
        raise ValueError(
            f"{store.header_file} comes from a study that differs in {', '.join(changed)}. Use "
            "another folder, or start afresh (fresh=True, or --fresh on the command line)."
        )
    store.compress()
    done = {key for key, record in store.records().items() if not record["failure"]}
    # Cells take turns, so that a run cut short has some replicates of each.
    keys = [(cell, number) for number in range(study.replicates) for cell in study.cells]
    pending = [key for key in keys if key not in done]
    used = old.get("versions", [])
    if pending and versions() not in used:
        used = [*used, versions()]
    store.write_header(new | {"versions": used})
    return pending


@contextmanager
def _backend(dask: Any) -> Iterator[None]:
    if dask is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "A cluster needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    client = dask if isinstance(dask, Client) else Client(dask, set_as_default=False)
    try:
        with parallel_config(backend="dask", client=client):
            yield
    finally:
        if client is not dask:
            client.close()
