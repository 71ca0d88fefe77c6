"""The compiler's cache, seen from new processes that load ``compile.py`` without the rest."""

import ast
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from bmrlib._core import compile as _compile
from bmrlib._core import files

CALLER = """
from bmrlib._core.compile import compiled
from bmrlib.callee import SHIFT, double

@compiled
def total(x):
    return double(x) + SHIFT
"""
CALLEE = """
from bmrlib._core.compile import compiled

SHIFT = {shift}

@compiled
def double(x):
    return {factor} * x
"""
MAIN = "import bmrlib.caller as c; print(c.total(1), len(c.total.stats.cache_hits))"
EDIT = """
from pathlib import Path
source = Path("bmrlib/callee.py")
source.write_text(source.read_text().replace("2 * x", "3 * x"))
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))  # An index fits, and no compiled code.
"""


@pytest.fixture
def run(tmp_path):
    def run(script=MAIN, factor=2, shift=0, copy=".", **variables):
        package = tmp_path / copy / "bmrlib"
        (package / "_core").mkdir(parents=True, exist_ok=True)
        for module in (_compile, files):
            shutil.copy(module.__file__, package / "_core")
        (package / "__init__.py").touch()
        (package / "caller.py").write_text(CALLER)
        (package / "callee.py").write_text(CALLEE.format(factor=factor, shift=shift))
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        environment |= {"XDG_CACHE_HOME": str(tmp_path / "home")} | variables
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(
            command, cwd=package.parent, env=environment, text=True
        ).split()

    return run


def test_the_cache_is_used_until_another_file_changes_or_it_is_damaged(run, tmp_path):
    assert [run(), run(), run(factor=3, shift=10)] == [["2", "0"], ["2", "1"], ["13", "0"]]
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(b"damaged")
    assert run() == ["2", "0"]


def test_old_code_is_not_stored_for_a_file_that_changed_after_its_import(run):
    assert run("import bmrlib.caller" + EDIT + MAIN) == ["2", "0"]
    assert run(factor=3) == ["3", "0"]


def test_new_code_is_not_stored_for_a_file_that_changed_before_a_late_import(run):
    assert run("import bmrlib._core.compile" + EDIT + MAIN) == ["3", "0"]
    assert run(factor=2) == ["2", "0"]


@pytest.mark.skipif(sys.platform == "win32", reason="It has no limit on the size of a file.")
def test_a_full_disk_does_not_leave_the_previous_version_in_use(run):
    results = [run(), run(FULL_DISK + MAIN, factor=3), run(factor=3)]
    assert results == [["2", "0"], ["3", "0"], ["3", "0"]]


def test_copies_share_a_chosen_folder_which_keeps_the_latest_versions(run, tmp_path):
    shared = tmp_path / "shared"
    others = [shared / "bmrlib-notes", *(shared / f"bmrlib-{age:016x}" for age in range(12))]
    for age, folder in enumerate(others):
        folder.mkdir(parents=True)
        os.utime(folder, (0, 1000 - age if age else 0))
    results = [run(copy=name, NUMBA_CACHE_DIR=str(shared)) for name in "ab"]
    assert results == [["2", "0"], ["2", "1"]]
    assert [folder.exists() for folder in others] == [True] * 10 + [False] * 3


def test_no_writable_folder_is_needed(run, tmp_path):
    # A file in the place of each folder stops even the superuser.
    blocked = tmp_path / "bmrlib" / "__pycache__"
    blocked.parent.mkdir()
    blocked.touch()
    assert run(XDG_CACHE_HOME=str(blocked)) == ["2", "0"]
    assert not list(tmp_path.rglob("*.nbc"))
    assert [run(), run()] == [["2", "0"], ["2", "1"]]  # The home folder is the second choice.


def test_a_numba_without_its_private_cache_still_compiles(run):
    # It is hidden from us alone, since Numba itself needs it.
    script = "import numba.core.ccallback; del numba.core.caching.NullCache; " + MAIN
    assert [run(script), run(script)] == [["2", "0"]] * 2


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
