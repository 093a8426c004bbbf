"""The guide's notebook runs and calibrates its qubit, and the README quotes the guide."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
GUIDE = ROOT / "docs" / "guide"

CHECKS = """
first, last = diagnosis["Q1"], checked["Q1"]
assert set(first.causes) == {"detuning", "amplitude", "pulse_phase"}, first
assert last.verdict == "good" and not last.causes, last

wrong, mended = first.budgets[-1], last.budgets[-1]
limit = 1 - calib2rb.predict(device, "Q1", [mended.delay_ns])["F"].item()
assert wrong.error.value > 1.5 * limit, (wrong, limit)
assert abs(mended.error.value - limit) < 4 * mended.error.err, (mended, limit)
"""


@pytest.mark.slow
def test_the_notebook_ends_with_corrected_gates(tmp_path, monkeypatch):
    for name in ("TMPDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(GUIDE / "calibrate.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert notebook.cells[-1].execution_count


def test_the_readme_quotes_output_that_the_guide_checks():
    [quoted] = re.findall(
        r"^```text\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"), re.M | re.S
    )
    guide = " ".join((GUIDE / "loop.md").read_text("utf-8").split())
    for part in quoted.split("..."):
        assert " ".join(part.split()) in guide
