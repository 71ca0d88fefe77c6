import ast
import inspect
import json
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

import bmrlib

PACKAGE = Path(bmrlib.__file__).parent
# From the bottom up. A part may import only those on earlier lines.
LAYERS = [
    {"_version", "plain"},
    {"_core"},
    {"_paper", "_series"},
    {"_beyond", "_reading"},
    {"_fit", "datasets"},
    {"checks"},
    {"plots", "studies", "verification"},
]
PUBLIC = ["", ".checks", ".datasets", ".derivations", ".plots", ".studies", ".verification"]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, part, *_ = f"{prefix}{alias.name}.".split(".")
                if top == "bmrlib":
                    yield part


def test_imports_point_down_the_layers():
    allowed = {part: set().union(*LAYERS[:i]) for i, layer in enumerate(LAYERS) for part in layer}
    # The mpmath code checks the float code, so the two meet only where they are compared.
    allowed["derivations"] = set()
    allowed["_paper"] = {"_core"}
    allowed["verification"].add("derivations")
    allowed["studies"].add("")  # a study calls the public interface, as a user would
    faults = [
        f"{path.relative_to(PACKAGE)} imports {other or 'bmrlib'}"
        for path in PACKAGE.rglob("*.py")
        if (part := path.relative_to(PACKAGE).parts[0].removesuffix(".py")) != "__init__"
        for other in imported_parts(path)
        if other not in {part, *allowed[part]}
    ]
    assert not faults


def test_the_plain_method_needs_only_numpy_and_scipy():
    imports = re.findall(
        r"^\s*(?:from|import) (\w*)", (PACKAGE / "plain.py").read_text("utf-8"), re.M
    )
    assert set(imports) - sys.stdlib_module_names == {"numpy", "scipy"}


def test_the_papers_folder_is_small_and_lists_its_files():
    paths = [path for path in (PACKAGE / "_paper").rglob("*.py") if path.name != "__init__.py"]
    assert sum(len(path.read_text("utf-8").splitlines()) for path in paths) < 4000
    listed = re.findall(r"\w+\.py\b", import_module("bmrlib._paper").__doc__)
    assert set(listed) == {path.name for path in paths}


def test_the_book_names_real_functions_for_each_equation_of_section_3():
    chapter = PACKAGE.parent / "chapters" / "bernstein.ipynb"
    cells = json.loads(chapter.read_text("utf-8"))["cells"]
    rows = [line for cell in cells for line in cell["source"] if line.startswith("| ")]
    for number in range(1, 7):
        assert any(f"(3.{number})" in row and ".py`" in row for row in rows)
    for row in rows:
        for function, file in re.findall(r"`([\w.]+)` in `([\w/]+)\.py`", row):
            assert attrgetter(function)(import_module(f"bmrlib._paper.{file.replace('/', '.')}"))


def test_importing_loads_neither_matplotlib_nor_jupyter():
    script = "import sys, bmrlib; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "bmrlib" in loaded
    assert not {"matplotlib", "IPython", "plotly"} & set(loaded)


@pytest.mark.parametrize("suffix", PUBLIC)
def test_every_public_name_has_an_example_and_a_place_in_the_reference(suffix):
    module = import_module(f"bmrlib{suffix}")
    pages = (PACKAGE.parent / "chapters" / "api").glob("*.md")
    reference = "".join(page.read_text("utf-8") for page in pages)
    for name in module.__all__:
        if name.isupper():  # a constant has no docstring of its own
            assert re.search(rf">>> .*\b{name}\b", module.__doc__), name
        elif not name.endswith("Warning"):
            assert ">>>" in (inspect.getdoc(getattr(module, name)) or ""), name
        listed = re.search(rf":: bmrlib{suffix}\.{name}\b", reference)
        assert listed or (suffix and f"automodule:: bmrlib{suffix}\n" in reference), name


def test_no_two_files_import_each_other_even_by_way_of_others():
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        if path.name != "__init__.py":
            name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            graph[name] = {
                module
                for node in ast.walk(ast.parse(path.read_text("utf-8")))
                if isinstance(node, ast.ImportFrom)
                for module in (node.module, *(f"{node.module}.{a.name}" for a in node.names))
            }
    assert "bmrlib._fit.summary" in graph["bmrlib._fit.result"]
    TopologicalSorter(graph).prepare()  # raises if there is a cycle
