"""The compiler's cache, seen from new processes that load ``_compile.py`` without the rest."""

import ast
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from bmrlib._core import compile as _compile

CALLER = """
from core.compile import compiled
from callee import SHIFT, double

@compiled
def total(x):
    return double(x) + SHIFT

print(total(1), len(total.stats.cache_hits))
"""
CALLEE = """
from core.compile import compiled

SHIFT = {shift}

@compiled
def double(x):
    return {factor} * x
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "core").mkdir()
    shutil.copy(_compile.__file__, tmp_path / "core")
    (tmp_path / "caller.py").write_text(CALLER)

    def run(factor=2, shift=0, **variables):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor=factor, shift=shift))
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
        command = [sys.executable, "-B", "caller.py"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


def test_the_cache_is_used_until_another_file_changes_or_it_is_damaged(run, tmp_path):
    assert [run(), run(), run(factor=3, shift=10)] == [["2", "0"], ["2", "1"], ["13", "0"]]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"damaged")
    assert run() == ["2", "0"]


def test_no_writable_folder_is_needed(run, tmp_path):
    # A file in the place of each folder stops even the superuser.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    assert run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["2", "0"]
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_numba_without_its_private_cache_still_compiles(run, tmp_path):
    # It is hidden from us alone, since Numba itself needs it.
    removal = "import numba.core.ccallback; del numba.core.caching.FunctionCache"
    (tmp_path / "caller.py").write_text(removal + CALLER)
    assert [run(), run()] == [["2", "0"]] * 2


def test_compiled_code_reads_constants_only_from_files_that_the_cache_watches():
    for path in Path(_compile.__file__).parents[1].rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        read = {
            node.id
            for function in tree.body
            if "compiled" in "".join(map(ast.unparse, getattr(function, "decorator_list", [])))
            for statement in function.body
            for node in ast.walk(statement)
            if isinstance(node, ast.Name) and node.id.isupper()
        }
        for node in tree.body:
            if isinstance(node, ast.ImportFrom) and read & {name.name for name in node.names}:
                source = Path(find_spec(node.module).origin).read_text("utf-8")
                assert "@compiled" in source, (path.name, node.module)


def test_fits_and_questions_run_without_the_compiler():
    script = """
import warnings
import bmrlib as bmr
warnings.simplefilter("ignore", bmr.BmrWarning)
short = {"chains": 1, "draws": 10, "warmup": 4, "thin": 1, "progress": False, "rng": 0}
for dim, options in [
    (2, {"order": 8}),
    (2, {"method": "angular"}),
    (2, {"method": "angular", "sampler": "metropolis"}),
    (3, {"method": "angular", "law": "approximate"}),
    (3, {"method": "angular"}),
]:
    z = bmr.Logistic(0.5, dim).sample(220, rng=0)
    fit, x = bmr.fit(z, margins="frechet", **short, **options), [[2] * (dim - 1)]
    for given in ("equal", "above"):
        median = fit.quantiles(0.5, x, given=given)["mean"][0]
        assert abs(fit.exceedance_probability(median, x, given=given)["mean"][0] - 0.5) < 0.1
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
