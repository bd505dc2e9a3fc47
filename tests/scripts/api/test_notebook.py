"""The manual's notebook, in a real kernel, in a folder that has a main.py of its own."""

import os
import re
import subprocess
import sys

import nbformat

import synaptick
from tests.support import ROOT, write

NOTEBOOK = ROOT / "docs" / "first-cursor.ipynb"


def test_it_goes_from_a_calibration_to_a_cursor_that_reaches_its_targets(tmp_path):
    stored = nbformat.read(NOTEBOOK, as_version=4)
    assert not any(cell.get("outputs") for cell in stored.cells)
    nbformat.write(stored, tmp_path / "copy.ipynb")
    write(tmp_path / "main.py", "raise SystemExit('The main.py of the lab was imported.')")
    own = {name: str(tmp_path / name) for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR")}
    execute = "from nbclient.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", execute, "--inplace", "copy.ipynb"],
        cwd=tmp_path,
        env=os.environ | own,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    cells = nbformat.read(tmp_path / "copy.ipynb", as_version=4).cells
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
    pages = [data["text/html"] for data in shown if "text/html" in data]
    assert len(pages) == 5 and any("image/png" in data for data in shown)
    assert "data:image/svg+xml" in pages[3] and "Identical, bit for bit" in pages[4]
    printed = "".join(out.get("text", "") for cell in cells for out in cell.get("outputs", ()))
    later, shuffled = map(int, re.search(r"Later: (\d+)%. Shuffled: (\d+)%", printed).groups())
    assert later > 60 and shuffled < 45  # Chance is 25%.
    sessions = [
        synaptick.open_session(p.parent) for p in tmp_path.glob("data/raspy/*/session.json")
    ]
    (steered,) = (s.summary() for s in sessions if "decoded_pos" in s["task"].dtype.names)
    assert steered["hits"] >= max(4, 0.8 * steered["trials"])
