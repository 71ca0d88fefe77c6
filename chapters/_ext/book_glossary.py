"""Sphinx extension: links each term of the glossary where a page's prose first uses it."""

import re
from collections.abc import Iterator

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

PROSE = (nodes.paragraph, nodes.emphasis, nodes.strong)
APART = (
    nodes.TextElement,
    nodes.table,
    nodes.citation,
    nodes.figure,
    nodes.field_list,
)


def prose(node: nodes.Element) -> Iterator[nodes.Text]:
    """The running text of a page, without its headings, links, code, mathematics and tables."""
    for child in list(node.children):
        if isinstance(child, nodes.Text):
            if isinstance(node, PROSE):
                yield child
        elif isinstance(child, PROSE) or not isinstance(child, APART):
            yield from prose(child)


def link_terms(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    objects = app.env.domaindata["std"]["objects"]
    entries = {
        name: place for (kind, name), place in objects.items() if kind == "term"
    }
    # The longest first, so that "likelihood estimator" is not taken for a shorter term within it.
    for term in sorted(entries, key=len, reverse=True):
        page, anchor = entries[term]
        if page == docname:
            continue
        words = r"\s+".join(map(re.escape, term.split()))
        pattern = re.compile(rf"(?<![\w-]){words}s?(?![\w-])", re.IGNORECASE)
        for text in prose(doctree):
            if found := pattern.search(text):
                word = nodes.inline(
                    "", found[0], classes=["xref", "std", "std-term"]
                )
                link = make_refnode(app.builder, docname, page, anchor, word)
                before, after = (
                    nodes.Text(text[: found.start()]),
                    nodes.Text(text[found.end() :]),
                )
                text.parent.replace(text, [before, link, after])
                break


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", link_terms)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
