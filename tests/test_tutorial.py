"""The tutorial runs in a real kernel, and its results bear out what its text says."""

from pathlib import Path

import pytest

nbclient = pytest.importorskip("nbclient", reason="needs the extra dev")
import nbformat  # noqa: E402

CLAIMS = """
assert day.hours.delay_ms.mean() < day.hours.no_cache_delay_ms.mean() / 2
assert 0.7 < day.hours.revenue.sum() / day.hours.welfare.sum() < 0.8
assert (utility(model.results) / utility(day))["sp1"] > 2
assert gain.loc["list_price", "waits"] < 0 < gain.loc["list_price", "bids double"]
assert (gain.loc["bundles"] < 0).all()
assert means.revenue.idxmax() == "matching"
assert (revenue.cartel[["bundles", "entry_fee"]] < 1e-3).all()
assert 0.7 * revenue.honest["royalty"] < revenue.cartel["royalty"] < revenue.honest["royalty"]
assert revenue.cartel["tariff"] == revenue.honest["tariff"] > 0
assert town.results.stations.zone.nunique() >= 6
"""


def test_the_tutorial(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[1] / "examples" / "tutorial.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in data for data in shown) == 3
