"""Sphinx extension: draws Plotly's figures on static pages that need no network."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Any

import plotly.io
from sphinx.application import Sphinx

PLOTLY = "application/vnd.plotly.v1+json"
SCRIPT = "plotly.min.js"
# The wheel must not zoom the figure under the pointer. book.js lets it scroll the page.
CONFIG = {"responsive": True, "scrollZoom": False, "displayModeBar": False}


def figures_to_html(app: Sphinx, docname: str, source: list[str]) -> None:
    """Replace each stored Plotly figure, which only JupyterLab can draw, by HTML."""
    if (
        not str(app.env.doc2path(docname)).endswith(".ipynb")
        or PLOTLY not in source[0]
    ):
        return
    notebook = json.loads(source[0])
    outputs = [
        output for cell in notebook["cells"] for output in cell.get("outputs", [])
    ]
    for number, output in enumerate(outputs):
        if figure := output.get("data", {}).get(PLOTLY):
            html = plotly.io.to_html(
                figure,
                config=CONFIG,
                full_html=False,
                include_plotlyjs=False,
                validate=False,
                div_id=f"plotly-{number}",
            )
            output["data"] = {"text/html": html}
    source[0] = json.dumps(notebook)


def link_script(
    app: Sphinx, page: str, template: str, context: dict, doctree: Any
) -> None:
    """Load Plotly's large script only on the pages that need it."""
    if "plotly-graph-div" in context.get("body", ""):
        app.add_js_file(SCRIPT)


def copy_script(app: Sphinx, error: Exception | None) -> None:
    """Copy the script from the installed package, so that its version matches the figures."""
    if error is None and app.builder.format == "html":
        script = files("plotly") / "package_data" / SCRIPT
        Path(app.outdir, "_static", SCRIPT).write_bytes(script.read_bytes())


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", figures_to_html)
    app.connect("html-page-context", link_script)
    app.connect("build-finished", copy_script)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
