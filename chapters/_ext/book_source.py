"""Sphinx extension: links inherited methods and properties to their source too.

``sphinx.ext.viewcode`` looks for ``Fit.quantiles`` under that name, and so misses a
method that a base class defines.
"""

import inspect
from functools import reduce
from importlib import import_module

from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer


def defining_module(app: Sphinx, module: str | None, name: str) -> str | None:
    """The module of the first class in the line of inheritance that has the member."""
    *path, member = name.split(".")
    if module and path:
        owner = reduce(getattr, path, import_module(module))
        for base in inspect.getmro(owner):
            if member in vars(base) and base.__module__.startswith("bmrlib."):
                return base.__module__
    return None


def descendants(kind: type) -> list[type]:
    return [
        each for sub in kind.__subclasses__() for each in (sub, *descendants(sub))
    ]


def source(app: Sphinx, module: str) -> tuple[str, dict] | None:
    """A module's code, and the lines of each member under every class that has it."""
    if not module.startswith("bmrlib."):
        return None
    analyzer = ModuleAnalyzer.for_module(module)
    analyzer.find_tags()
    tags = dict(analyzer.tags)
    for name, lines in analyzer.tags.items():
        owner, _, member = name.rpartition(".")
        if inspect.isclass(kind := vars(import_module(module)).get(owner)):
            for heir in descendants(kind):
                tags.setdefault(f"{heir.__name__}.{member}", lines)
    return analyzer.code, tags


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.viewcode")
    app.connect("viewcode-follow-imported", defining_module)
    app.connect("viewcode-find-source", source)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
