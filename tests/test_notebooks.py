"""Each notebook runs in a real kernel, at a small size, and is saved with its outputs."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)

# So many of a notebook's first cells do not depend on its size, and must print just what they were saved with.
# The others must print these patterns.
PRINTS = {
    "compare-controllers": (1, [r"timetable fcfs Greedy mpc hindsight cost \(min\)( [\d.]+){5}"]),
    "first-run": (1, [r"Steps proved optimal: (\d+) of \1 Rules broken: 0"]),
    "fragility": (None, []),
    "learning": (1, [r"mpc [\d.]+ 0\.0 0\.0", r"policy [\d.]+", r"rollout [\d.]+", r"timetable ([\d.]+) \1 fcfs"]),
    "line-closure": (1, [r"One side Waiting \d+ \d+ Single-line working \d+ \d+ Short turns \d+"]),
    "max-plus": (None, []),
    "paper-cases": (0, [r"scenarios 50\.0 1\.0 mean cost, uncontrolled \(min\) 813\.0 [\d.]+"]),
    "real-railway": (
        0,
        [r"100% of the observed runs are in the network", r"Gap [\d.]+ points", r"MPC saves -?[\d.]+%"],
    ),
    "should-this-train-wait": (2, [r"MPC for the trains [\d.]+ [\d.]+", r"Wait up to 3 min [\d.]+ [\d.]+"]),
}


def printed(cells):
    """The words that each code cell prints, without those that stand in for a picture."""

    def text(output):
        data = output.get("data", {})
        return "" if "image/png" in data else output.get("text") or data.get("text/plain", "")

    return [" ".join("".join(map(text, cell.outputs)).split()) for cell in cells if cell.cell_type == "code"]


def pictures(cells):
    return sum("image/png" in output.get("data", {}) for cell in cells for output in cell.get("outputs", ()))


@each_notebook
def test_it_runs_and_prints_and_draws_what_it_was_saved_with(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("RAILMPC_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    saved, saved_words = pictures(notebook.cells), printed(notebook.cells)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert pictures(notebook.cells) == saved
    words, (same, patterns) = printed(notebook.cells), PRINTS[path.stem]
    assert words[:same] == saved_words[:same]
    assert [pattern for pattern in patterns if not re.search(pattern, " ".join(words))] == []


@each_notebook
def test_it_is_saved_after_one_clean_run(path):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = json.dumps([cell["outputs"] for cell in cells])
    assert "Warning:" not in outputs
    assert "site-packages" not in outputs
