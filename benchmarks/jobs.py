"""Each job is done by the present code and by commit 3b8c327 in turn, seed by seed, with default
settings. A time is the mean of the CPU seconds on one core, and a ratio is that of the two sums.
A seed draws both the sample and the chains, and a fit includes its checks and any extra sampling.

A first process starts with an empty Numba cache, and a later one with the cache that it left. Both
include the imports. The other jobs are timed after compilation. The columns are GEV with ξ = 0.1,
and logistic with α = 0.5 unless a law is named. Coles–Tawn has α = 0.5 and β = 100. Questions go to
a fit of 1,000 rows. The file has four gauges, with dates written day first and decimal commas.
"""

import io
import json
import os
import re
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks._timing import row

ROOT = Path(__file__).parents[1]
BASELINE = "3b8c327"
EXAMPLE = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[0]
LAWS = ("logistic 0.5", "logistic 0.9", "Coles–Tawn")
AVERAGED, LIKELIHOOD, ANGULAR = ({"method": name} for name in ("averaged", "likelihood", "angular"))
THREE = {"law": "three covariates"}
# A fit's options, its number of seeds, and the most that it may take beside the baseline.
FITS = {
    **{
        f"Averaged, 2,500 rows, {law}": (AVERAGED | {"n": 2500, "law": law}, 6, 0.5) for law in LAWS
    },
    "Averaged, 50 rows, three covariates": (AVERAGED | THREE | {"n": 50}, 24, 0.7),
    "Averaged, 90 rows, a trend": (AVERAGED | {"n": 90, "location": "time"}, 8, 1),
    "Averaged, 2,500 rows, a threshold": (AVERAGED | {"n": 2500, "threshold": 0.9}, 8, 1),
    "Likelihood, 50 rows": (LIKELIHOOD | {"n": 50}, 8, 1),
    "Likelihood, 50 rows, GEV margins": (LIKELIHOOD | {"n": 50, "margins": "gev"}, 8, 1),
    "Likelihood, 2,500 rows": (LIKELIHOOD | {"n": 2500}, 8, 1),
    "Angular, 2,500 rows": (ANGULAR | {"n": 2500}, 8, 1),
    "Angular, 1,000 rows, three covariates": (ANGULAR | THREE | {"n": 1000}, 4, 1),
}
QUESTIONS = [
    "quantiles",
    "exceedance_probability",
    "predict",
    "return_levels",
    "return_period",
    "simulate",
]


class Version:
    """The code in ``root``, with a ``folder`` to work in and to keep its cache."""

    def __init__(self, root: Path, folder: Path, stack: ExitStack) -> None:
        self._root, self._folder = root, folder
        self._worker = stack.enter_context(self._python([ROOT / "benchmarks" / "_worker.py"], 0))

    def _python(self, arguments: list[Any], cache: int) -> Any:
        variables = {"PYTHONPATH": str(self._root), "MPLBACKEND": "Agg"}
        variables["NUMBA_CACHE_DIR"] = str(self._folder / f"cache{cache}")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command = [sys.executable, *arguments]
        return subprocess.Popen(command, cwd=self._folder, env=os.environ | variables, **pipes)

    def example(self, seed: int) -> float:
        """The seconds of the README's example in a new process. Each seed has its own cache."""
        program = (
            EXAMPLE.replace("rng=0", f"rng={seed}") + "import time; print(time.process_time())"
        )
        process = self._python(["-c", program], seed)
        output = process.communicate()[0]
        if process.returncode:
            raise RuntimeError(f"The README's example failed on the code in {self._root}.")
        return float(output.split()[-1])

    def job(self, kind: str, seed: int, options: dict[str, Any]) -> tuple[float, bool]:
        """Its seconds, and whether it drew a ``ConvergenceWarning``."""
        print(json.dumps([kind, seed, options]), file=self._worker.stdin, flush=True)
        if not (answer := self._worker.stdout.readline()):
            raise RuntimeError(f"The job {options} failed on the code in {self._root}.")
        return tuple(json.loads(answer))


def compared(work: str, seconds: list[list[float]], most: float) -> list[dict]:
    """The rows for a job's ``seconds``: a pair for each seed, with the present code's first."""
    new, old = np.mean(seconds, axis=0)
    rows = row(work, new, "s"), row(work, new / old, "×", BASELINE, most=most)
    return [each | {"seeds": len(seconds)} for each in rows]


def rows_of(versions: list[Version]) -> Iterator[dict]:
    def seconds(kind: str, seeds: int, *jobs: dict[str, Any]) -> list[list[float]]:
        return [
            [np.mean([version.job(kind, seed, job)[0] for job in jobs]) for version in versions]
            for seed in range(seeds)
        ]

    for which, most in (("first", 1.1), ("later", 1)):
        times = [[version.example(seed) for version in versions] for seed in range(3)]
        yield from compared(f"The README's example, in a {which} process", times, most)
    for work, (options, seeds, most) in FITS.items():
        seconds("fit", 1, options | {"n": min(options["n"], 300)})  # This compiles what it needs.
        yield from compared(work, seconds("fit", seeds, options), most)
    for method in ("averaged", "likelihood", "angular"):
        questions = [{"method": method, "question": question} for question in QUESTIONS]
        seconds("ask", 1, *questions)
        yield from compared(f"A question, {method}", seconds("ask", 8, *questions), 1)
    yield from compared("Reading 30,000 days", seconds("read", 3, {"rows": 30_000}), 1)

    long = [AVERAGED | {"n": 5000, "law": law} for law in LAWS]
    warned = [versions[0].job("fit", seed, options)[1] for options in long for seed in range(6)]
    work = "Averaged fits of 5,000 rows that end in a ConvergenceWarning"
    yield row(work, 100 * np.mean(warned), "%", most=5) | {"seeds": len(warned)}


def measure() -> list[dict]:
    """Each row also has its number of ``seeds``. The baseline comes from the Git history."""
    with ExitStack() as stack:
        new, old = (Path(stack.enter_context(TemporaryDirectory())) for _ in range(2))
        archive = subprocess.check_output(["git", "archive", BASELINE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(old / "code", filter="data")
        return list(rows_of([Version(ROOT, new, stack), Version(old / "code", old, stack)]))
