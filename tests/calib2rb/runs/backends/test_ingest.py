import json
import warnings

import cirq
import numpy as np
import pandas as pd
import pytest

import calib2rb
from calib2rb import SimulatedDevice
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.folder import create_run
from device_models import InputError, InputWarning, e1, e2


def lab_counts(run, planted, seed=1):
    sampler, rows = SimulatedDevice(planted=planted, seed=seed), []
    for name, shots, circuit in calib2rb.cirq_circuits(run):
        histogram = sampler.run(circuit, repetitions=shots).histogram(key="m")
        rows += [(name, f"{outcome:02b}", count) for outcome, count in histogram.items()]
    return pd.DataFrame(rows, columns=["circuit", "outcome", "count"])


@pytest.fixture(scope="module")
def lab(drawn, tmp_path_factory):
    plan = drawn(protocol="rb", qubits=["B", "A"], lengths=[1, 3], sequences=8)
    return plan, lab_counts(create_run(plan, tmp_path_factory.mktemp("lab")), e2(0.05, 0.5))


@pytest.fixture
def run(lab, tmp_path):
    return create_run(lab[0], tmp_path / "run")


@pytest.fixture
def deliver(run, tmp_path):
    def deliver(rows, **options):
        rows.to_csv(tmp_path / "counts.csv", index=False)
        return calib2rb.ingest(run, tmp_path / "counts.csv", **options)

    return deliver


def as_array(rows, run):
    counts = np.zeros((run.plan.circuit_count, 1, 4), dtype=int)
    for name, outcome, count in rows.itertuples(index=False):
        counts[int(name.split("-")[1]), 0, int(outcome, 2)] += count
    return counts


@pytest.mark.parametrize("header", [["id", "bits", "count"], False], ids=["named", "numbered"])
def test_the_columns_can_be_named_on_the_command_line(lab, run, command, header):
    lab[1].to_csv("counts.csv", index=False, header=header)
    assert command("ingest", run.path, "counts.csv").status == 2
    names = ["circuit=id", "outcome=bits"] if header else ["circuit=1", "outcome=2", "count=3"]
    done = command("ingest", run.path, "counts.csv", *(f"--column={name}" for name in names))
    assert done.status == 0, done.err
    assert np.array_equal(acquired(run).counts, as_array(lab[1], run))


@pytest.mark.filterwarnings("ignore:.*another number of shots")
def test_partial_shuffled_and_repeated_deliveries_count_once(lab, run, deliver):
    rows = lab[1].sample(frac=1, random_state=1)
    assert deliver(rows[:40]).circuits_done < run.plan.circuit_count
    assert deliver(rows[:40][::-1]).new_shots == 0
    with pytest.warns(InputWarning, match="5 row.* copies of earlier ones"):
        overlapping = deliver(pd.concat([rows[20:], rows[-5:]]))
    assert overlapping.repeated_shots == rows["count"][20:40].sum()
    assert overlapping.circuits_done == run.plan.circuit_count
    assert np.array_equal(acquired(run).counts, as_array(rows, run))


def test_further_shots_are_added_only_on_request_and_once(lab, run, deliver):
    second = lab_counts(run, e2(0.05, 0.5), seed=2)
    deliver(lab[1])
    with pytest.raises(InputError, match="--more-shots"):
        deliver(second)
    assert deliver(second, more_shots=True).new_shots == 6400
    assert deliver(second[::-1], more_shots=True).new_shots == 0
    assert deliver(second).new_shots == 0
    assert np.array_equal(acquired(run).counts, as_array(pd.concat([lab[1], second]), run))


@pytest.mark.filterwarnings("ignore:.*another number of shots")
def test_a_cumulative_file_is_not_taken_for_further_shots(lab, run, deliver):
    deliver(lab[1][:40])
    with pytest.raises(InputError, match=r"row 2: .* would count twice"):
        deliver(lab[1], more_shots=True)
    assert np.array_equal(acquired(run).counts, as_array(lab[1][:40], run))


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("circuit", "p0123456789-1", "another plan"),
        ("circuit", "17", "is unknown"),
        ("outcome", "011", "not 2 bit"),
        ("outcome", "02", "not 2 bit"),
        ("count", -3, "negative"),
        ("count", "NaN", "not a number"),
        ("count", 2.5, "whole number"),
    ],
)
def test_a_refusal_names_the_row_and_changes_nothing(
    lab, run, deliver, contents, column, value, cause
):
    rows, before = lab[1].astype(object), contents(run.path)
    rows.loc[30, column] = value
    with pytest.raises(InputError, match=f"row 32: .*{cause}"):
        deliver(rows)
    assert contents(run.path) == before


def test_conflicting_rows_are_refused(lab, deliver):
    with pytest.raises(InputError, match="row 3: an earlier row"):
        deliver(pd.concat([lab[1][:1], lab[1][:1].assign(count=12345)]))


def test_zeros_that_a_spreadsheet_dropped_are_put_back(lab, run, deliver):
    with pytest.warns(InputWarning, match="leading zeros"):
        deliver(lab[1].assign(outcome=lab[1]["outcome"].astype(int)))
    assert np.array_equal(acquired(run).counts, as_array(lab[1], run))


@pytest.mark.parametrize(
    ("qubits", "protocol", "planted"),
    [
        (["B", "A"], "rb", e2(0.05, 0)),
        (["A", "B"], "2rb", e2(0.05, 0)),
        ([["A"], ["B"]], "2rb", e1(0.05, 0)),
    ],
)
def test_reversed_bits_are_noticed_and_can_be_declared(drawn, tmp_path, qubits, protocol, planted):
    plan = drawn(protocol=protocol, qubits=qubits, lengths=[1], sequences=24)
    right, wrong, declared = (create_run(plan, tmp_path / name) for name in "abc")
    rows = lab_counts(right, planted)
    rows.to_csv(tmp_path / "ours.csv", index=False)
    rows.assign(outcome=rows["outcome"].str[::-1]).to_csv(tmp_path / "qiskit.csv", index=False)
    with pytest.warns(InputWarning, match="bit-reversed"):
        calib2rb.ingest(wrong, tmp_path / "qiskit.csv")
    with warnings.catch_warnings(action="error"):
        calib2rb.ingest(right, tmp_path / "ours.csv")
        calib2rb.ingest(declared, tmp_path / "qiskit.csv", qiskit_order=True)
    assert np.array_equal(acquired(declared).counts, acquired(right).counts)


def test_cirq_export_reads_back_and_can_leave_out_what_is_done(lab, run, deliver, tmp_path):
    done = lab[1]["circuit"].unique()[:-3]
    deliver(lab[1][lab[1]["circuit"].isin(done)])
    assert calib2rb.export(run, tmp_path / "rest.jsonl", format="cirq", missing_only=True) == 3
    lines = map(json.loads, (tmp_path / "rest.jsonl").read_text().splitlines())
    read = [(x["circuit"], x["shots"], cirq.read_json(json_text=x["program"])) for x in lines]
    assert read == list(calib2rb.cirq_circuits(run))[-3:]
