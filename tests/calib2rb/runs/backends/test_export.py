"""Exports on physical qubits, and tables of angles as the manual's own player reads them."""

import json
import re
from pathlib import Path

import cirq
import pandas as pd
import pytest

import calib2rb
from calib2rb import SimulatedDevice
from calib2rb.readers.circuits.counts import CircuitsReader, file_entries
from calib2rb.runs.storage.batches import acquired, time_record
from calib2rb.runs.storage.folder import create_run
from device_models import Device, InputError, InputWarning, Qubit

MANUAL = Path(__file__).parents[4] / "docs" / "reference" / "hardware.md"


@pytest.fixture(scope="module")
def player():
    blocks = re.findall(r"^```python\n(.*?)^```", MANUAL.read_text("utf-8"), re.M | re.S)
    exec(next(block for block in blocks if "def play_file" in block), names := {})
    return names


@pytest.fixture
def exported(tmp_path):
    def export(run, **options):
        calib2rb.export(run, tmp_path / "out.jsonl", **options)
        return [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]

    return export


@pytest.mark.parametrize(
    "settings",
    [
        {"delays": ["30 ns"]},
        {"protocol": "rb", "qubits": [["A"], ["B"]], "cases": [{"name": "up", "excited": ["C"]}]},
        {"protocol": "rb", "qubits": [["A", "B"], ["C"]]},
        {"protocol": "interleaved", "gate": "h"},
        {"protocol": "trb"},
        {"protocol": "zz", "qubits": ["A", "B"], "delays": ["0 ns", "50 ns", "90 ns"]},
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not apply")
def test_the_player_builds_the_plans_circuits(drawn, tmp_path, exported, player, settings):
    run = create_run(drawn(lengths=[1, 3], sequences=2, **settings), tmp_path / "run")
    lines = exported(run, format="angles")
    templates = {line["template"]: line for line in lines if "template" in line}
    built = {
        name: player["circuit_of"](templates[line["table"]], line, row)
        for line in lines[len(templates) :]
        for row, name in enumerate(line["circuits"])
    }
    assert len(built) == run.plan.circuit_count

    def plain(op):
        turns = isinstance(op.gate, cirq.ZPowGate)
        return (round(op.gate.exponent, 9), op.qubits) if turns else op

    for name, _, circuit in calib2rb.cirq_circuits(run):
        theirs, ours = ([*map(plain, c.all_operations())] for c in (built[name], circuit))
        assert theirs == ours


def test_the_players_counts_give_the_prediction_in_the_order_played(
    tmp_path, exported, player, chain_device
):
    experiment = calib2rb.experiment(
        device=chain_device, qubits=["C"], delays=["300 ns"], lengths=[1, 4, 12, 30], sequences=6
    )
    run = calib2rb.plan(experiment, tmp_path / "run")
    tables = [line for line in exported(run, format="angles") if "table" in line]
    assert len({json.dumps(table["angles"]["C"]["element_rad"]) for table in tables}) == 1
    assert len(tables[0]["angles"]["C"]["element_rad"]) == 60

    sampler = SimulatedDevice(chain_device, seed=1)
    player["play_file"](tmp_path / "out.jsonl", sampler, tmp_path / "counts.csv")
    calib2rb.ingest(run, tmp_path / "counts.csv", simulated=True)
    comparison = calib2rb.analyze(run).comparison
    assert (comparison["sigma"].abs() < 4).all()
    played = [int(name.split("-")[1]) // 6 for table in tables for name in table["circuits"][::6]]
    assert acquired(run).plan.order.tolist() == played != run.plan.order.tolist()


def test_a_map_names_the_qubits_in_every_format(drawn, tmp_path, exported):
    run = create_run(drawn(protocol="rb", qubits=["A", "B"], lengths=[1]), tmp_path / "run")
    with pytest.warns(InputWarning, match="transpiler may move A"):
        assert "qubit[2] q;" in exported(run)[0]["program"]
    program = exported(run, qubit_map={"A": 7, "B": "$5"})[0]["program"]
    assert "cz $7, $5;" in program
    assert program.endswith("c[0] = measure $7;\nc[1] = measure $5;\n")
    text = exported(run, format="cirq", qubit_map={"A": "4_5", "B": "4_6"})[0]["program"]
    assert cirq.read_json(json_text=text).all_qubits() == set(cirq.GridQubit.rect(1, 2, 4, 5))
    assert exported(run, format="angles", qubit_map={"A": "x", "B": 2})[0]["measure"] == ["x", "2"]
    for qubit_map, message in [
        ({"A": 5}, "no entry for B"),
        ({"A": 5, "B": "5"}, "same qubit"),
        ({"A": 5, "B": "6; reset $1"}, "not the number of a physical qubit"),
    ]:
        with pytest.raises(InputError, match=message):
            exported(run, qubit_map=qubit_map)


@pytest.mark.filterwarnings("ignore::device_models.InputWarning")
def test_short_counts_are_topped_up_and_dated(drawn, tmp_path, exported):
    run = create_run(drawn(protocol="rb", lengths=[1], sequences=2), tmp_path / "run")
    names = [f"{run.plan_id}-{number}" for number in range(4)]
    rows = pd.DataFrame({"circuit": names[:3], "outcome": "0", "count": [100, 60, 130]})
    with pytest.raises(InputError, match="'01/02/2026' is not a date"):
        calib2rb.ingest(run, rows, time="01/02/2026")
    with pytest.warns(InputWarning, match="the time '0.2' is not a date"):
        calib2rb.ingest(run, rows.assign(time=0.2), time="2026-03-01T14:05+01:00")
    assert time_record(run) == {"time": "2026-03-01T13:05:00+00:00", "time_is": "stored"}

    assert [line["circuit"] for line in exported(run, missing_only=True)] == names[3:]
    asked = {names[1]: 40, names[3]: 100}
    assert {line["circuit"]: line["shots"] for line in exported(run, top_up=True)} == asked
    tables = exported(run, format="angles", top_up=True)[1:]
    assert {name: table["shots"] for table in tables for name in table["circuits"]} == asked


def test_delays_that_fill_a_time_step_are_read_back_as_no_wait(drawn, tmp_path):
    def played(x90_ns):
        qubits = {q: Qubit(t1_ns=9e3, t2_ns=7e3, x90_ns=ns) for q, ns in (("A", 32), ("B", x90_ns))}
        plan = drawn(device=Device(qubits=qubits), qubits=[["A"], ["B"]], lengths=[2], sequences=1)
        run, file = create_run(plan, tmp_path / str(x90_ns)), tmp_path / f"{x90_ns}.jsonl"
        calib2rb.export(run, file, qubit_map={"A": 0, "B": 1})
        line = json.loads(file.read_text().splitlines()[0])
        file.write_text(json.dumps(line | {"qubits": ["A", "B"], "counts": {"00": 1}}))
        return line["program"], CircuitsReader(device=run.device).read(
            file_entries(file), ""
        ).circuits[0].pulses

    (even, pulses), (uneven, padded) = played(32), played(21.3)
    assert (even.count("delay"), uneven.count("delay[10.7ns] $1;")) == (0, uneven.count("sx $1"))
    assert padded == pulses


def test_a_barrier_ends_each_of_brakets_time_steps(drawn, tmp_path):
    run = create_run(drawn(qubits=[["Q1"], ["Q2"]], delays=["0 ns"], lengths=[1]), tmp_path / "run")
    calib2rb.export(run, tmp_path / "c.jsonl", form="phased-x")
    text = json.loads((tmp_path / "c.jsonl").read_text().splitlines()[0])["program"]
    assert re.search(r"box\{\n(prx.* \$1;\nprx.* \$2;\nbarrier \$1, \$2;\n)+\}", text)
