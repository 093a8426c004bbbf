import ast
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import calib2rb
from calib2rb.runs.protocols import catalog
from calib2rb.runs.protocols.protocol import protocols
from device_models import InputError, depolarizing

DEVICE = """
[qubits]
A = {t1 = "20 us", t2 = "30 us", x90_duration = "0 ns"}
B = {t1 = "10 us", t2 = "8 us", x90_duration = "0 ns"}
"""


@pytest.fixture
def with_toys(monkeypatch):
    """As if the files in `toys` lay in the catalog."""
    toys = str(Path(__file__).with_name("toys"))
    monkeypatch.setattr(catalog, "__path__", [*catalog.__path__, toys])
    protocols.cache_clear()
    yield
    protocols.cache_clear()


@pytest.fixture
def carried_out(with_toys, command):
    """Plans, exports, runs and reports; gives the programs, the records and the page."""

    def carry_out(settings):
        Path("device.toml").write_text(DEVICE)
        Path("toy.toml").write_text(f'device = "device.toml"\n{settings}')
        assert command("plan", "toy.toml", "--out", "run").status == 0
        assert command("export", "run", "--out", "circuits.jsonl").status == 0
        records = json.loads(command("run", "run", "--json").out)
        page = Path(command("report", "run").out.strip()).read_text(encoding="utf-8")
        lines = Path("circuits.jsonl").read_text().splitlines()
        return [json.loads(line)["program"] for line in lines], records, page

    return carry_out


@pytest.mark.slow
def test_a_toy_of_random_sequences_needs_one_file(carried_out):
    settings = 'protocol = "paused"\nqubits = [["A"], ["B"]]\npause = "300 ns"\nsequences = 20'
    programs, records, page = carried_out(settings)
    assert all("delay[300ns]" in program for program in programs)
    a, b = ((3 + 2 * np.exp(-0.3 / t2) + np.exp(-0.3 / t1)) / 6 for t1, t2 in ((20, 30), (10, 8)))
    assert [record["qubits"] for record in records] == [["A"], ["B"], ["A", "B"]]
    for record, truth in zip(records, (a, b, a * b), strict=True):
        assert abs(record["F"] - truth) < 4 * record["F_err"] < (1 - truth) / 4
    assert "<h1>Paused RB" in page and "A-B, all" in page
    with pytest.raises(InputError, match="pause: unknown key"):
        calib2rb.experiment(qubits=["A"], pause="1 ns")


def test_a_toy_trace_needs_one_file(carried_out):
    programs, (record,), page = carried_out('protocol = "half"\nqubits = ["A"]')
    assert [program.count("sx ") for program in programs] == [1] * 40
    assert abs(record["lifetime_us"] - 20) < 4 * record["lifetime_us_err"] < 4
    assert "<h1>Half a T1" in page and "<dt>Lifetime</dt>" in page and "the toy model" in page

    points = calib2rb.analyze("run").curves.dropna(subset="mean")
    table = pd.DataFrame({"delay_ns": points["x"], "signal": points["mean"], "half": 1})
    assert calib2rb.analyze(table).plot(Figure().subplots()).get_ylabel() == "Half a population"


SIZE = {"lengths": [1], "sequences": 1, "shots": 1, "seed": 0}
TABLE = pd.DataFrame({"length": [1], "shots": 1, "survived": 1})
TAKERS = {
    "experiment": lambda name: calib2rb.experiment(protocol=name, qubits=["A"]),
    "plan": lambda name: calib2rb.plan(calib2rb.Experiment(protocol=name, qubits=["A"]), "new"),
    "simulate_counts": lambda name: calib2rb.simulate_counts(
        depolarizing(0.1), protocol=name, **SIZE
    ),
    "propose": lambda name: calib2rb.propose(depolarizing(0.1), protocol=name),
    "estimate": lambda name: calib2rb.estimate(None, protocol=name),
    "analyze": lambda name: calib2rb.analyze(TABLE, protocol=name),
    "diff": lambda name: calib2rb.diff(TABLE, TABLE, protocol=name),
}


@pytest.mark.parametrize("taker", TAKERS)
def test_an_unknown_name_is_an_error_everywhere(taker):
    with pytest.raises(InputError, match="unknown protocol 'ramsy'; did you mean 'ramsey'"):
        TAKERS[taker]("ramsy")


@pytest.mark.parametrize("taker", ["simulate_counts", "propose"])
def test_a_trace_does_not_pass_for_random_sequences(taker):
    with pytest.raises(InputError, match="t1 has no random sequences"):
        TAKERS[taker]("t1")


def switches(source):
    """The lines that compare something called `protocol` with text, or look it up in a literal."""
    for node in ast.walk(ast.parse(source)):
        parts = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        parts += [node.subject, *node.cases] if isinstance(node, ast.Match) else []
        if isinstance(node, ast.Call) and isinstance(getattr(node.func, "value", None), ast.Dict):
            parts = [*node.func.value.keys, *node.args]
        texts = {n.value for p in parts for n in ast.walk(p) if isinstance(n, ast.Constant)}
        if texts & protocols().keys() and any("protocol" in ast.unparse(p) for p in parts):
            yield node.lineno


def test_nothing_switches_on_a_protocols_name():
    assert len([*switches('a.protocol == "zz"\nprotocol in ("t1",)\n{"rb": 1}.get(protocol)')]) == 3
    files = Path(calib2rb.__file__).parent.rglob("*.py")
    assert not [(file.name, line) for file in files for line in switches(file.read_bytes())]
