"""A Monte Carlo study, the computation of one of its replicates, and the book's studies."""

import json
import pkgutil
import re
import threading
import time
import warnings
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from bmrlib._core import arguments as check

Key: TypeAlias = tuple[str, int]  # A cell's name and a replicate's number.
Replicate: TypeAlias = dict[str, Any]

_RESERVED = {"cell", "replicate", "seconds", "warnings", "failure"}
_DIGITS = 6
# The CPU clock and the warning filters belong to the process, so threads run one at a time.
_LOCK = threading.RLock()


@dataclass(frozen=True)
class Study:
    """A Monte Carlo experiment: a function, the cases to call it on, and how often.

    Parameters
    ----------
    name : str
        Names the study's files: letters, digits, hyphens and underscores.
    function : callable
        ``function(rng, **cell, **settings)`` returns a dict of finite numbers or arrays, which are
        stored to six significant digits. It must take all its randomness from the Generator.
    cells : mapping
        Maps the name of each case to its keyword arguments, which JSON must be able to hold.
    replicates : int
        The number of calls for each cell.
    settings : mapping, optional
        Keyword arguments that all cells share.
    seed : int
        A replicate's generator depends on this, the cell's name and the replicate's number alone.
        So studies that share cell names, and draw their data first, see the same data.

    Examples
    --------
    >>> def largest(rng, n):
    ...     return {"largest": rng.random(n).max()}
    >>> study = studies.Study("uniform", largest, {"ten": {"n": 10}}, replicates=20)
    >>> study.compute("ten", 3)["largest"] == study.compute("ten", 3)["largest"]
    True
    """

    name: str
    function: Callable[..., Mapping[str, Any]]
    cells: Mapping[str, Mapping[str, Any]]
    replicates: int
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"[\w-]+", self.name):
            raise ValueError(
                f"name must be made of letters, digits, hyphens and underscores, not {self.name!r}."
            )
        if not self.cells or not all(
            isinstance(name, str) and isinstance(cell, Mapping) for name, cell in self.cells.items()
        ):
            raise ValueError("cells must map at least one name to a dict of keyword arguments.")
        check.integer("replicates", self.replicates, 1, 10**7)
        check.integer("seed", self.seed, 0, np.inf)
        try:
            definition(self)
        except TypeError as error:
            raise ValueError(
                f"cells and settings are stored as JSON, but: {error}. Pass a name or a number, "
                "and build the object inside the function."
            ) from None

    def generator(self, cell: str, replicate: int) -> np.random.Generator:
        """The generator that one replicate is given."""
        key = zlib.crc32(check.choice("cell", cell, self.cells).encode())
        number = check.integer("replicate", replicate, 0)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(key, number)))

    def compute(self, cell: str, replicate: int) -> Replicate:
        """One replicate as it is stored, with its CPU ``seconds``, ``warnings`` and ``failure``.

        An exception in the function is not raised, but described under ``failure``.
        """
        rng = self.generator(cell, replicate)
        values, failure = {}, ""
        # One thread, so that workers do not fight over cores and their number changes no result.
        with _LOCK, threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            start = time.process_time()
            try:
                values = _storable(self.function(rng, **self.cells[cell], **self.settings))
            except Exception as error:
                failure = f"{type(error).__name__}: {error}"
            seconds = round(time.process_time() - start, 3)
        names = sorted({warning.category.__name__ for warning in caught})
        notes = {"seconds": seconds, "warnings": " ".join(names), "failure": failure}
        return {"cell": cell, "replicate": replicate} | values | notes


def definition(study: Study) -> dict[str, Any]:
    """Everything but the function, as it would be read back from JSON."""
    cells = {name: dict(cell) for name, cell in study.cells.items()}
    fields = {"name": study.name, "replicates": study.replicates, "seed": study.seed}
    return json.loads(json.dumps(fields | {"settings": dict(study.settings), "cells": cells}))


def _storable(values: Mapping[str, Any]) -> dict[str, Any]:
    if taken := _RESERVED & set(values):
        raise ValueError(f"The runner uses the names {sorted(taken)} itself. Choose others.")
    stored = {}
    for name, value in values.items():
        array = np.asarray(value)
        if array.dtype.kind == "b" and array.ndim:
            array = array.astype(int)
        elif array.dtype.kind not in "biuU":
            rounded = [float(f"{number:.{_DIGITS}g}") for number in check.finite(name, array).flat]
            array = np.reshape(rounded, array.shape)
        stored[name] = array.tolist()
    return stored


def catalogue() -> dict[str, Study]:
    """The studies whose results the book shows, by name.

    Examples
    --------
    >>> study = studies.catalogue()["paper-angular"]
    >>> len(study.cells), study.replicates
    (6, 500)
    """
    # A module of this package offers its studies in a sequence named STUDIES.
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return {
        study.name: study
        for module in modules
        if module.name != "__main__"
        for study in getattr(import_module(f"bmrlib.studies.{module.name}"), "STUDIES", ())
    }
