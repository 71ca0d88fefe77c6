"""Tidying a table or a warning must lose nothing that a reader needs."""

import runpy
from pathlib import Path
from textwrap import fill

import pandas as pd
import pytest
from bs4 import BeautifulSoup

EXTENSION = runpy.run_path(str(Path(__file__).parents[2] / "chapters/_ext/book_outputs.py"))
LEVELS = pd.DataFrame({"period": [10.0, 100.0], "mean": [2.0, 3.5]})


@pytest.mark.parametrize(
    ("table", "shown"),
    [
        (LEVELS, "period|mean 10|2.0 100|3.5"),
        (LEVELS.set_index("period"), "period|mean 10|2.0 100|3.5"),
        (LEVELS.set_axis([1, 2]), "|period|mean 1|10|2.0 2|100|3.5"),
        (LEVELS.rename_axis("lag"), "lag|period|mean 0|10|2.0 1|100|3.5"),
        (LEVELS.assign(q=0.5).set_index(["q", "period"]), "q|period|mean 0.5|10|2.0 100|3.5"),
        (LEVELS.set_index("period").rename_axis(columns="of"), "of|mean period| 10|2.0 100|3.5"),
    ],
)
def test_a_table_loses_only_row_numbers_and_empty_decimals(table, shown):
    rows = BeautifulSoup(EXTENSION["tidy"](table.to_html()), "html.parser")("tr")
    assert " ".join("|".join(cell.text for cell in row(["th", "td"])) for row in rows) == shown


def test_warnings_are_parted_from_each_other_and_from_results():
    long = "Warning: " + "The record is short. " * 8 + "Take care."
    parts = ["before\n  indented", long, "Warning: Another.", "after\nand more"]
    printed = "\n".join(fill(part, 76) if part == long else part for part in parts)
    assert EXTENSION["passages"](printed) == parts
