"""Sphinx extension: writes the book's passages for ``_static/search.js`` to search.

Sphinx's own index knows which words a page has, but not their order or number, and
leaves out figures such as 4.2.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup, SoupStrainer
from sphinx.application import Sphinx

PASSAGES = "passages.js"
NOT_PROSE = "script, style, div.math, .headerlink, .viewcode-link, summary, .toctree-wrapper"


def passages(page: str) -> Iterator[list[str]]:
    """The anchor, heading and own text of each section, figure and API entry."""
    article = BeautifulSoup(page, "html.parser", parse_only=SoupStrainer("article"))
    for part in article.select(NOT_PROSE):
        part.extract()
    for block in article.select("p, td, th, dt, dd, pre"):
        block.append(" ")
    # Inner parts go first, so that an outer one keeps only its own text.
    for part in reversed(article.select("section[id], figure[id], dl.py")):
        part.extract()
        if part.name == "dl":
            anchor = heading = part.dt.get("id", "")
        else:
            title = part.select_one("h1, h2, h3, h4, .caption-number")
            anchor, heading = part["id"], title.extract().text if title else ""
        # Code is searched too, but comes last, so that excerpts are of prose.
        code = [block.extract().text for block in part.select("pre, dt.sig")]
        text = " ".join([part.text, *code])
        yield [anchor, heading.strip(), " ".join(text.split())]


def write_passages(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        pages = [
            {
                "address": (address := app.builder.get_target_uri(name)),
                "title": title.astext(),
                "passages": [
                    *passages(Path(app.outdir, address).read_text("utf-8"))
                ][::-1],
            }
            for name, title in sorted(app.env.titles.items())
        ]
        script = f"const PAGES = {json.dumps(pages)};"
        Path(app.outdir, "_static", PASSAGES).write_text(script)


def link_scripts(
    app: Sphinx, page: str, template: str, context: dict, doctree: Any
) -> None:
    if page == "search":
        for script in (app.config.mathjax_path, PASSAGES, "search.js"):
            app.add_js_file(script, loading_method="defer")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", link_scripts)
    app.connect("build-finished", write_passages)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
