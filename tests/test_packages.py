"""The rules of the architecture, and the public names."""

import ast
import importlib
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
ORDER = [
    *(f"device_models.{name}" for name in ["_io", "channels", "devices", "dynamics"]),
    *("core", "stats", "circuits", "models", "analysis", "readers", "runs", "reports"),
    *("workflows", "cli"),
]
DRAWING = re.compile(r"^```mermaid\n(.*?)^```", re.M | re.S)


def imported_by(file):
    """Every module that a file may import, also inside functions and for type checking."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, file
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
            yield node.module


def package_of(module):
    return ".".join(module.split(".")[:2]).removeprefix("calib2rb.")


@cache
def module_graph():
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts): file
        for top in ("calib2rb", "device_models")
        for file in (ROOT / top).glob("*/**/*.py")
    }
    graph = nx.DiGraph()
    graph.add_nodes_from(files)
    for module, file in files.items():
        names = set(imported_by(file))
        public = {n for n in names if re.fullmatch(r"(calib2rb|device_models)\.[a-zA-Z]\w*", n)}
        assert all(package_of(name) in ORDER for name in public), module
        graph.add_edges_from((module, name) for name in names & files.keys())
    return graph


def package_graph():
    edges = ((package_of(a), package_of(b)) for a, b in module_graph().edges)
    return nx.DiGraph((a, b) for a, b in edges if a != b)


def drawing():
    """Every import between packages, but for those that a longer path implies."""
    graph = nx.transitive_reduction(package_graph())
    lines = [
        f"    {name} --> {' & '.join(sorted(graph[name], key=ORDER.index))}\n"
        for name in reversed(ORDER)
        if name in graph and graph.out_degree(name)
    ]
    return "graph TD\n" + "".join(lines)


def test_a_package_reaches_only_those_before_it():
    assert {package_of(module) for module in module_graph()} <= set(ORDER)
    graph = package_graph()
    assert nx.has_path(graph, "cli", "device_models._io")
    for name in graph:
        assert nx.descendants(graph, name) <= set(ORDER[: ORDER.index(name)]), name


def test_no_modules_import_each_other():
    assert not [each for each in nx.strongly_connected_components(module_graph()) if len(each) > 1]


def test_analysis_never_reaches_a_simulations_truth():
    """Of the simulation it may use only the gates of a device that it is given."""
    graph = module_graph()
    simulation = "calib2rb.models.simulation."
    # These play whichever device they are given, and know of no experiment.
    allowed = {simulation + name for name in ("gates", "coupled")}
    blind = ("calib2rb.analysis.", "calib2rb.runs.protocols.", "calib2rb.reports.")
    checked = [module for module in graph if module.startswith(blind)]
    assert checked and allowed < set(graph)
    for module in checked:
        reached = {m for m in nx.descendants(graph, module) if m.startswith(simulation)}
        assert reached <= allowed, module


def test_the_manual_draws_the_true_graph():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert DRAWING.search(page)[1] == drawing(), "redraw it: python tests/test_packages.py"


@pytest.mark.parametrize("package", ["calib2rb", "device_models"])
def test_public_names_load_are_documented_and_hide_no_module(package):
    module = importlib.import_module(package)
    for name in module.__all__:
        assert getattr(module, name).__doc__, name
    assert not {path.stem for path in (ROOT / package).iterdir()} & set(module.__all__)


def test_help_imports_nothing_heavy():
    script = "import sys; from calib2rb.cli.main import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).split()
    assert "click" in loaded
    assert not {"numpy", "pandas", "pydantic", "cirq", "qutip"} & set(loaded)


if __name__ == "__main__":
    page = ROOT / "docs" / "architecture.md"
    text = DRAWING.sub(f"```mermaid\n{drawing()}```", page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
