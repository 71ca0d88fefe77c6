"""Running a study on local cores or a Dask cluster, resuming where it stopped.

``NAME.json`` holds its definition and the versions that computed it. ``NAME.jsonl.gz`` holds a
line of JSON for each replicate. A run appends to ``NAME.partial.jsonl`` as replicates arrive, and
folds that into the compressed file when it ends.
"""

import gzip
import json
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

from bmrlib import datasets
from bmrlib._core import arguments as check
from bmrlib._core.errors import DataWarning, warn
from bmrlib._core.files import replacing
from bmrlib._version import __version__
from bmrlib.studies import _cluster
from bmrlib.studies._study import Key, Replicate, Study, definition

Folder: TypeAlias = str | os.PathLike[str]

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "arviz-stats")


def versions() -> dict[str, str]:
    """The versions of Python and of the packages that results depend on."""
    return {"python": platform.python_version(), "bmrlib": __version__} | {
        name: version(name) for name in _PACKAGES
    }


def _line(record: Replicate) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


class Store:
    """Reads and writes the files of the study ``name`` in ``folder``."""

    def __init__(self, folder: Folder, name: str) -> None:
        self.header_file = Path(folder, f"{name}.json")
        self._archive = Path(folder, f"{name}.jsonl.gz")
        self._journal = Path(folder, f"{name}.partial.jsonl")

    def header(self) -> dict[str, Any]:
        """The stored definition, which is empty before the first run."""
        return json.loads(self.header_file.read_bytes()) if self.header_file.exists() else {}

    def write_header(self, header: dict[str, Any]) -> None:
        self.header_file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.header_file) as file:
            file.write(json.dumps(header, indent=1).encode() + b"\n")

    def records(self) -> dict[Key, Replicate]:
        """The latest record of each replicate."""
        text = gzip.decompress(self._archive.read_bytes()) if self._archive.exists() else b""
        if self._journal.exists():
            text += self._journal.read_bytes()
        # A kill can cut the last line short, and then it has no line end.
        rows = map(json.loads, text.split(b"\n")[:-1])
        return {(row["cell"], row["replicate"]): row for row in rows}

    @contextmanager
    def appending(self) -> Iterator[Callable[[Replicate], object]]:
        """A function that puts one record on disk at once."""
        try:
            with self._journal.open("ab", buffering=0) as journal:
                yield lambda record: journal.write(_line(record))
        finally:
            self.compress()

    def compress(self) -> None:
        if self._journal.exists():
            text = b"".join(_line(record) for _, record in sorted(self.records().items()))
            with replacing(self._archive) as file:
                file.write(gzip.compress(text, mtime=0))
            self._journal.unlink()

    def clear(self) -> None:
        for path in (self._journal, self._archive, self.header_file):
            path.unlink(missing_ok=True)


def load(name: str, folder: Folder | None = None) -> pd.DataFrame:
    """Read the stored results of a study.

    Parameters
    ----------
    name : str
        The name of the study.
    folder : path, optional
        Where :func:`run` wrote it. By default, the book's results, which come with the package.

    Returns
    -------
    DataFrame
        A row for each replicate. The columns are ``cell``, ``replicate``, whatever the study's
        function returned, the CPU ``seconds``, the classes of any ``warnings``, and ``failure``,
        which is empty unless the function raised an exception or killed its worker. ``attrs``
        holds the definition of the study and the package versions. Failed or missing replicates
        give a ``DataWarning``.

    Examples
    --------
    >>> import tempfile
    >>> study = studies.Study("die", lambda rng: {"face": rng.integers(1, 7)}, {"fair": {}}, 5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = studies.run(study, folder, workers=1, progress=False)
    ...     list(studies.load("die", folder))
    ['cell', 'replicate', 'face', 'seconds', 'warnings', 'failure']
    """
    folder = datasets.path("results") if folder is None else folder
    store = Store(folder, name)
    header, records = store.header(), store.records()
    if not header or not records:
        raise ValueError(
            f"{folder} holds no results of a study named {name!r}. Check both, or run the study."
        )
    keys = [(cell, number) for cell in header["cells"] for number in range(header["replicates"])]
    table = pd.DataFrame(
        {
            column: np.array(value) if isinstance(value, list) else value
            for column, value in records[key].items()
        }
        for key in keys
        if key in records
    )
    table.attrs = header
    if len(table) < len(keys):
        warn(
            f"Only {len(table):,} of the {len(keys):,} replicates of {name!r} are stored. Run the "
            "study again to finish it.",
            DataWarning,
        )
    if len(table) and len(failed := table[table["failure"] != ""]):
        first = failed.iloc[0]
        warn(
            f"{len(failed):,} of the {len(keys):,} replicates of {name!r} failed, and the column "
            f"'failure' says why. The first is number {first['replicate']} of {first['cell']!r}: "
            f"{first['failure']}",
            DataWarning,
        )
    return table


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
        and one thread each, but no access to ``folder``. While it has no workers, the run waits.
        A replicate that kills its workers is stored as a failure.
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
    with _cluster.connected(dask) as client:
        if fresh:
            store.clear()
        pending = _prepare(study, store)
        total = len(study.cells) * study.replicates
        bar = tqdm(desc=study.name, total=total, initial=total - len(pending), disable=not progress)

        def keep(record: Replicate) -> None:
            append(record)
            bar.update()

        if pending:
            with bar, store.appending() as append:
                if client is None:
                    parallel = Parallel(jobs, batch_size=1, return_as="generator_unordered")
                    for record in parallel(delayed(study.compute)(*key) for key in pending):
                        keep(record)
                else:
                    _cluster.compute(client, study, pending, keep)
        bar.close()
    return load(study.name, folder)


def _prepare(study: Study, store: Store) -> list[Key]:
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
    store.compress()  # A killed run may have left half a line, which nothing must follow.
    done = {key for key, record in store.records().items() if not record["failure"]}
    # The cells alternate, so that a run cut short has some replicates of each.
    keys = [(cell, number) for number in range(study.replicates) for cell in study.cells]
    pending = [key for key in keys if key not in done]
    used = old.get("versions", [])
    if pending and versions() not in used:
        used = [*used, versions()]
    store.write_header(new | {"versions": used})
    return pending
