"""Sphinx extension: keeps a stop on the line of its formula, and quotes straight in the API."""

from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform


def bind(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    for formula in list(doctree.findall(nodes.math)):
        siblings = formula.parent
        after = siblings.index(formula) + 1
        text = siblings[after] if after < len(siblings) else None
        if isinstance(text, nodes.Text) and text.startswith(tuple(",.:;?)")):
            siblings[after] = nodes.Text(text[1:])
            pair = nodes.inline(
                "", "", formula, nodes.Text(text[0]), classes=["unbroken"]
            )
            siblings[after - 1] = pair


class StraightQuotes(SphinxTransform):
    """A reader copies an option's value, and Python refuses curly quotes."""

    default_priority = 200  # before quotes are curled

    def apply(self, **kwargs: Any) -> None:
        for entry in self.document.findall(addnodes.desc):
            for kind in entry.findall(
                nodes.emphasis
            ):  # a type, or a list of choices
                kind["support_smartquotes"] = False


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", bind)
    app.add_transform(StraightQuotes)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
