import json

import cirq
import numpy as np
import pytest

import calib2rb
from calib2rb import Backend, SimulatedDevice
from calib2rb.circuits.plans.experiment import Limits
from calib2rb.runs.backends.rounds import jobs, sweeps
from device_models import Device, InputError, InputWarning, Qubit

DEVICE = Device(qubits={"A": Qubit(t1_ns=60e3, t2_ns=50e3, x90_ns=25)})
SMALL = {"device": DEVICE, "qubits": ["A"], "sequences": 1, "shots": 10}


class Untouchable(cirq.Sampler):
    def run_sweep(self, program, params, repetitions=1):
        pytest.fail("a circuit was played")


@pytest.fixture
def plan(tmp_path):
    return lambda **keys: calib2rb.plan(calib2rb.experiment(**keys), tmp_path / "run")


def waits_ns(circuit):
    gates = (op.gate for op in circuit.all_operations())
    return [gate.duration.total_nanos() for gate in gates if isinstance(gate, cirq.WaitGate)]


def duration_ns(circuit):
    return sum(waits_ns(circuit)) + 25 * sum(
        op.gate == cirq.X**0.5 for op in circuit.all_operations()
    )


@pytest.mark.parametrize(
    ("limits", "measure", "most", "slack"),
    [
        ({"max_moments": 500}, len, 500, 8),
        ({"max_gates": 300}, lambda c: len(list(c.all_operations())), 300, 8),
        ({"max_duration": "9 us"}, duration_ns, 9000, 150),
        ({"advised_duration": "9 us"}, duration_ns, 9000, 150),
        ({"max_length": 5}, lambda c: len(waits_ns(c)) - 1, 5, 1),
    ],
)
def test_lengths_that_we_choose_just_fit(plan, limits, measure, most, slack):
    run = plan(**SMALL, protocol="rb", delays=["100 ns"], limits=limits)
    assert most - slack < max(measure(c) for *_, c in calib2rb.cirq_circuits(run)) <= most


@pytest.mark.parametrize("protocol", ["t1", "ramsey", "echo"])
def test_delays_that_we_choose_fit_and_lie_on_the_clock(plan, protocol):
    limits = {"max_duration": "30 us", "clock": "16 ns"}
    run = plan(device=DEVICE, qubits=["A"], protocol=protocol, limits=limits)
    circuits = [circuit for *_, circuit in calib2rb.cirq_circuits(run)]
    assert 29_000 < max(map(duration_ns, circuits)) <= 30_000
    assert not any(wait % 16 for circuit in circuits for wait in waits_ns(circuit))
    assert len(run.plan.blocks) > 30


def test_the_users_lengths_are_refused_before_anything_is_played(tmp_path):
    experiment = calib2rb.experiment(**SMALL, lengths=[1, 200])
    backend = Backend(Untouchable(), limits={"max_moments": 500})
    with pytest.raises(InputError, match=r"length 200 takes 1,208 moments.* fits is 82"):
        calib2rb.run(experiment, tmp_path / "new", sampler=backend)
    assert not (tmp_path / "new").exists()
    with pytest.raises(InputError, match="length 200"):
        calib2rb.run(calib2rb.plan(experiment, tmp_path / "planned"), sampler=backend)


def test_an_estimated_limit_only_warns(plan):
    with pytest.warns(InputWarning, match="length 200 takes 10.05 us.* may refuse"):
        plan(**SMALL, lengths=[200], limits={"advised_duration": "9 us"})


@pytest.mark.parametrize("planned_first", [False, True])
def test_analysis_uses_the_delay_that_was_played(tmp_path, planned_first):
    """A clock so coarse that the delay that was asked for would give a T1 far off."""
    delays = [f"{us} us" for us in (0, 12, 32, 52, 72, 112, 152, 232)]
    experiment = calib2rb.experiment(protocol="t1", qubits=["A"], delays=delays, shots=20_000)
    backend = Backend(SimulatedDevice(DEVICE, seed=1), limits={"clock": "20 us"})
    if planned_first:
        earlier = calib2rb.plan(experiment, tmp_path / "run")
    with pytest.warns(InputWarning, match="12 us is played and analysed as 20 us, and 6 more"):
        analysis = calib2rb.run(experiment, tmp_path / "run", sampler=backend)
    (record,) = calib2rb.analyze(earlier if planned_first else tmp_path / "run").records()
    assert abs(record["T1_us"] - 60) < 4 * record["T1_us_err"] < 3
    assert analysis.run.plan.points[0].trace_delays_ns[:3] == (0, 20e3, 40e3)
    assert calib2rb.run(experiment, tmp_path / "run", sampler=backend).records() == [record]


def test_a_run_with_counts_is_not_moved_to_another_clock(tmp_path):
    experiment = calib2rb.experiment(**SMALL, protocol="rb", lengths=[1], delays=["10 ns"])
    run = calib2rb.plan(experiment, tmp_path / "run")
    (tmp_path / "c.csv").write_text(f"circuit,outcome,count\n{run.plan_id}-0,0,10\n")
    calib2rb.ingest(run, tmp_path / "c.csv")
    with pytest.raises(InputError, match="10 ns is no multiple of the back end's clock of 4 ns"):
        calib2rb.run(run, sampler=Backend(Untouchable(), limits={"clock": "4 ns"}))


def test_exports_and_an_interleaved_delay_keep_to_the_clock(plan, tmp_path):
    keys = {"protocol": "interleaved", "gate": "101 ns", "delays": ["11 ns"], "lengths": [1]}
    with pytest.warns(InputWarning, match="steps of 4 ns"):
        run = plan(**SMALL, **keys, limits={"clock": "4 ns"})
    calib2rb.export(run.path, tmp_path / "out", format="angles")
    lines = map(json.loads, (tmp_path / "out").read_text().splitlines())
    assert {step.get("ns") for line in lines for step in line.get("first", [])} == {None, 12, 100}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"delays": ["1 ns"], "limits": {"clock": "4 ns"}}, "would drop 1 ns"),
        ({"delays": ["8 ns", "9 ns"], "limits": {"clock": "4 ns"}}, "two of them are the same"),
        ({"limits": {"clock": "0 ns"}}, "clock.*longer than 0"),
        ({"limits": {"max_moment": 5}}, "max_moments"),
        ({"limits": {"max_moments": 5}}, "no length fits"),
    ],
)
@pytest.mark.filterwarnings("ignore:delays")
def test_limits_that_cannot_be_kept_are_refused(plan, keys, message):
    with pytest.raises(InputError, match=message):
        plan(**SMALL, lengths=[1], **keys)


def test_the_stricter_limit_and_the_coarser_clock_hold():
    ours = Limits(clock="8 ns", max_moments=900, job_shots=10, job_overhead="5 s")
    theirs = Limits(clock="4 ns", max_moments=500, job_circuits=3, job_overhead="2 s")
    assert ours.within(theirs) == ours.model_copy(update={"max_moments": 500, "job_circuits": 3})
    with pytest.raises(InputError, match="neither is a multiple"):
        Limits(clock="6 ns").within(theirs)


@pytest.mark.parametrize(
    ("key", "most", "per_circuit"),
    [
        ("job_circuits", 7, lambda length: 1),
        ("job_shots", 950, lambda length: 100),
        ("job_angles", 200, lambda length: 3 * (length + 1)),
        ("job_instructions", 900, lambda length: 60 + (3 + 2 * 2) * (length + 1)),
    ],
)
def test_jobs_hold_every_circuit_once_and_keep_to_their_size(drawn, key, most, per_circuit):
    plan, limits = drawn(sequences=12), Limits(**{key: most})
    packed = list(
        jobs(sweeps(plan, np.full(plan.circuit_count, 100), limits), limits, by_round=True)
    )
    loads = [
        sum(len(part.circuits) * per_circuit(plan.blocks[part.block].length) for part in job)
        for job in packed
    ]
    assert 0.8 * most < max(loads) <= most
    circuits = np.concatenate([part.circuits for job in packed for part in job])
    assert sorted(circuits) == list(range(plan.circuit_count))
