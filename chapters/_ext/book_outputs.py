"""Sphinx extension: sets a notebook's tables and warnings as a book would."""

import json
import re
from typing import Any

from bs4 import BeautifulSoup, Tag
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform

WHOLE = re.compile(r"-?\d+\.0|NaN")
# Chapters print each warning after this word, wrapped at this width.
WARNING, WIDTH = "Warning: ", 76


def drop_row_numbers(head: list[Tag], body: list[Tag]) -> None:
    labels = [[cell.text for cell in row("th")] for row in body]
    unnamed = not any(row.th.text for row in head)
    if unnamed and labels == [[str(i)] for i in range(len(body))]:
        for row in head + body:
            row.th.decompose()


def drop_empty_decimals(body: list[Tag]) -> None:
    """Show 100.0 as 100, in each column that has only whole numbers."""
    columns: dict[int, list[Tag]] = {}
    for row in body:
        # Counted from the right, since a label that spans rows is in the first alone.
        for place, cell in enumerate(reversed(row(["th", "td"]))):
            columns.setdefault(place, []).append(cell)
    for cells in columns.values():
        if all(WHOLE.fullmatch(cell.text) for cell in cells):
            for cell in cells:
                cell.string = cell.text.removesuffix(".0")


def join_headings(head: list[Tag]) -> None:
    """Lift the names of the index, which pandas gives a row of their own."""
    if len(head) < 2 or len(head[-2]("th")) != len(head[-1]("th")):
        return
    pairs = list(zip(head[-2]("th"), head[-1]("th"), strict=True))
    if not any(above.text and below.text for above, below in pairs):
        for above, below in pairs:
            above.string = above.text or below.text
        head[-1].decompose()


def tidy(page: str) -> str:
    """The HTML of an output, with its pandas tables tidied."""
    soup = BeautifulSoup(page, "html.parser")
    for table in soup.select("table.dataframe:has(thead):not([id])"):
        head, body = table.select("thead tr"), table.select("tbody tr")
        drop_row_numbers(head, body)
        drop_empty_decimals(body)
        join_headings(head)
    return str(soup)


def tidy_tables(app: Sphinx, docname: str, source: list[str]) -> None:
    if str(app.env.doc2path(docname)).endswith(".ipynb"):
        notebook = json.loads(source[0])
        for cell in notebook["cells"]:
            for data in (out.get("data", {}) for out in cell.get("outputs", [])):
                if "<table" in (page := "".join(data.get("text/html", ""))):
                    data["text/html"] = tidy(page)
        source[0] = json.dumps(notebook)


def passages(printed: str) -> list[str]:
    """Printed text, cut into its warnings, each on one line, and what lies between."""
    parts, last = [], ""
    for line in printed.splitlines():
        warning = bool(parts) and parts[-1].startswith(WARNING)
        wrapped = line and len(f"{last} {line.split(' ')[0]}") > WIDTH
        if not parts or line.startswith(WARNING) or (warning and not wrapped):
            parts.append(line)
        elif warning:
            parts[-1] += line if re.search(r"\w-$", last) else f" {line}"
        else:
            parts[-1] += f"\n{line}"
        last = line
    return [part for part in parts if part.strip()]


class SeparateWarnings(SphinxTransform):
    default_priority = 200

    def apply(self, **kwargs: Any) -> None:
        for block in list(self.document.findall(nodes.literal_block)):
            if "stream" in block["classes"] and WARNING in block.astext():
                parts = []
                for text in passages(block.astext()):
                    parts.append(
                        nodes.literal_block(text, text, **block.attributes)
                    )
                    if text.startswith(WARNING):
                        parts[-1]["classes"].append("printed-warning")
                block.parent.replace(block, parts)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", tidy_tables)
    app.add_transform(SeparateWarnings)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
