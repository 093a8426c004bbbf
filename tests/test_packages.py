"""The rules of the architecture, and the public names."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imports_of(folder):
    files = list((ROOT / folder).rglob("*.py"))
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_bytes()))]
    names = {node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)}
    return names | {a.name for node in nodes if isinstance(node, ast.Import) for a in node.names}


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("device_models", ("calib2rb",)),
        ("calib2rb/fitting", ("calib2rb.simulation", "calib2rb.storage", "cirq", "qutip")),
        ("calib2rb/reports", ("calib2rb.simulation", "calib2rb.storage", "calib2rb.workflow")),
    ],
)
def test_data_flows_one_way(folder, forbidden):
    names = imports_of(folder)
    assert "numpy" in names
    assert not [name for name in names if name.startswith(forbidden)]


@pytest.mark.parametrize("package", ["calib2rb", "device_models"])
def test_public_names_load_are_documented_and_hide_no_module(package):
    module = importlib.import_module(package)
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__, name
        assert f"`{name}" in reference, name
    assert not {path.stem for path in (ROOT / package).iterdir()} & set(module.__all__)


def test_help_imports_nothing_heavy():
    script = "import sys; from calib2rb.cli.main import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).split()
    assert "click" in loaded
    assert not {"numpy", "pandas", "pydantic", "cirq", "qutip"} & set(loaded)
