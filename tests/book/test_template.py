"""With only its settings changed, "Your own data" must run on a reader's file."""

import re
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import bmrlib as bmr

TEMPLATE = Path(__file__).parents[2] / "chapters" / "your-own-data.ipynb"


def daily_levels(folder):
    """Made-up daily levels that vary by centimetres, with a gap in one year."""
    days = pd.date_range("2001-01-01", "2020-12-31", name="Date")
    z = bmr.Logistic(alpha=0.4, dim=3).sample(len(days), rng=0)
    levels = pd.DataFrame(2 + 0.02 * np.log(z), days, ["North Pier", "Old Quay", "Ferry Slip"])
    levels.loc["2010-01":"2010-04", "Old Quay"] = np.nan
    levels.to_csv(path := folder / "tide gauges.csv", sep=";", decimal=",", float_format="%.4f")
    return path, "North Pier", ["Ferry Slip", "Old Quay"], "YE-SEP", "m"


def annual_floods(folder):
    return bmr.datasets.path("ocmulgee"), "macon", ["hawk"], None, "1000 ft³/s"


@pytest.mark.parametrize("record", [daily_levels, annual_floods])
def test_the_template_runs_on_another_file_under_its_names(record, tmp_path):
    path, response, neighbours, block, units = record(tmp_path)
    notebook = nbformat.read(TEMPLATE, as_version=4)
    (settings,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    settings.source = f"path = {str(path)!r}\n{response=}\n{neighbours=}\n{block=}\n{units=}"
    notebook.cells.append(nbformat.v4.new_code_cell("ax.get_ylabel()"))
    NotebookClient(notebook, timeout=600).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    results = [o.data["text/plain"] for o in outputs if o.output_type == "execute_result"]
    printed = [o.text for o in outputs if o.output_type == "stream"]
    first_rows, summary, *answers = results
    assert all(name in first_rows and name in summary for name in [response, *neighbours])
    assert len(answers) == 4 and all(f"{response} ({units})" in text for text in answers)
    assert not re.search(r"birr|shannon|knots|\bwind\b|example", " ".join(results + printed), re.I)
    # Rounding must leave the ends of an interval apart, whatever the size of the values.
    mean, lower, upper = map(float, answers[1].split()[-3:])
    assert lower < mean < upper
