"""Qiskit backends, on IBM's fakes and on mocks of a provider's queue. Nothing here is online."""

import json

import numpy as np
import pytest

import calib2rb
from calib2rb import Backend
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.backends.qiskit_queue import QiskitQueue
from calib2rb.runs.backends.rounds import sweeps
from calib2rb.runs.storage.batches import acquired
from device_models import InputError, InputWarning, SamplerError, load_device

qiskit = pytest.importorskip("qiskit")
aer = pytest.importorskip("qiskit_aer")
runtime = pytest.importorskip("qiskit_ibm_runtime")
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
pytestmark = pytest.mark.filterwarnings("ignore::device_models._io.errors.QubitWarning")
SMALL = {"protocol": "rb", "qubits": ["Q5"], "lengths": [1, 3], "sequences": 4, "shots": 50}


def with_noise(fake, errors=()):
    """The fake with only these errors. Aer takes 16 s a job to load those of all its qubits."""
    model = aer.noise.NoiseModel(fake.operation_names)
    for error, gate, qubits in errors:
        model.add_quantum_error(error, gate, qubits)
    fake.sim, real_run = aer.AerSimulator(), fake.run
    fake.set_options(noise_model=model, max_parallel_threads=1)

    def run(circuits, **options):
        runtime.utils.validate_isa_circuits(circuits, fake.target)
        return real_run(circuits, **options)

    fake.run = run
    return fake


class Job:
    def __init__(self, queue, result):
        self.queue, self.found, self.state = queue, result, "DONE"
        self.name = f"jobs/{len(queue.jobs)}"
        queue.jobs[self.name] = self

    def job_id(self):
        return self.name

    def status(self):
        return self.state

    def result(self):
        self.queue.on_result(self)
        return self.found


class Queue(fakes.FakeManilaV2):
    """A provider that keeps its jobs."""

    def __init__(self):
        super().__init__()
        self.jobs, self.played, self.on_result = {}, 0, lambda job: None

    def run(self, circuits, **options):
        self.played += len(circuits)
        return Job(self, aer.AerSimulator().run(circuits, **options).result())

    def retrieve_job(self, name):
        return self.jobs[name]


@pytest.fixture
def queued(tmp_path):
    run = calib2rb.plan(calib2rb.experiment(**SMALL | {"qubits": ["Q3"]}), tmp_path / "run")
    return run, (queue := Queue()), Backend(queue, retry_wait_s=0)


def raising(error, at, state="DONE"):
    def on_result(job):
        if job.name == at:
            job.state = state
            raise error

    return on_result


def is_whole(run):
    """Without noise, each circuit gives its preparation in every shot."""
    return np.array_equal(acquired(run).counts[:, 0], 50 * np.tile(np.eye(2), (8, 1)))


@pytest.mark.parametrize(("fake", "played_ns"), [("FakeFez", 8), ("FakeSherbrooke", 32 / 3)])
@pytest.mark.slow
def test_a_fault_is_found_on_its_physical_qubit(tmp_path, fake, played_ns):
    loss = {4: 0.004, 5: 0.03, 100: 0.008}
    errors = [(aer.noise.depolarizing_error(p, 1), "sx", [q]) for q, p in loss.items()]
    (tmp_path / "e.toml").write_text(
        'protocol = "rb"\nqubits = [["Q5"], ["far"], ["q4"]]\ndelays = ["10 ns"]\n'
        "lengths = [1, 6, 25]\nsequences = 4\nshots = 2000\n"
    )
    backend = Backend(with_noise(getattr(fakes, fake)(), errors), qubit_map={"far": 100})
    with pytest.warns(InputWarning, match="10 ns is played and analysed as"):
        records = calib2rb.run(tmp_path / "e.toml", tmp_path / "run", sampler=backend).records()
    assert [record["qubits"] for record in records] == [["Q5"], ["far"], ["Q4"]]
    for record, qubit in zip(records, (5, 100, 4), strict=True):
        error = (1 - (1 - loss[qubit]) ** 2) / 2
        assert abs(1 - record["F"] - error) < 4 * record["F_err"] < error / 2
        assert (record["delay_ns"], record["simulated"]) == (pytest.approx(played_ns), True)


@pytest.mark.parametrize(("fake", "gate"), [("FakeFez", "cz"), ("FakeSherbrooke", "ecr")])
def test_a_pair_plays_the_backends_own_gate(tmp_path, fake, gate):
    errors = [(aer.noise.depolarizing_error(0.03, 2), gate, on) for on in ([4, 5], [5, 4])]
    sizes = {"qubits": ["Q4", "Q5"], "lengths": [1, 3, 8], "sequences": 2, "shots": 2000}
    backend = with_noise(getattr(fakes, fake)(), errors)
    (record,) = calib2rb.run(
        calib2rb.experiment(**SMALL | sizes), tmp_path / "run", sampler=backend
    ).records()
    assert abs(record["F"] - (1 + 3 * 0.97**3) / 4) < 4 * record["F_err"] < 0.01


def test_the_command_line_plans_from_the_target_and_exports_physical_qubits(command, tmp_path):
    (tmp_path / "e.toml").write_text('protocol = "rb"\nqubits = ["A"]\nsequences = 1\n')
    sampler = "--sampler", "qiskit_ibm_runtime.fake_provider:FakeFez"
    assert command("plan", "e.toml", "--out", "run", *sampler, "--map", "A=5").status == 0
    experiment = calib2rb.open_run(tmp_path / "run").experiment
    fez = fakes.FakeFez()
    assert experiment.device.qubit("A").t1_ns == pytest.approx(1e9 * fez.qubit_properties(5).t1)
    assert (experiment.limits.clock_ns, experiment.limits.job_shots) == (4, 10**7)
    assert 250e3 < experiment.shot_overhead_ns < 255e3

    assert "transpiler may move A" in command("export", "run", "--out", "c.jsonl").err
    assert command("export", "run", "--out", "c.jsonl", "--map", "A=5").err == ""
    lines = map(json.loads, (tmp_path / "c.jsonl").read_text().splitlines())
    loaded = qiskit.qasm3.loads(min((line["program"] for line in lines), key=len))
    runtime.utils.validate_isa_circuits([loaded], fez.target)
    assert {loaded.find_bit(q).index for step in loaded.data for q in step.qubits} == {5}


def test_a_target_is_the_device_that_ibms_file_describes(tmp_path):
    fake = fakes.FakeSherbrooke()
    (tmp_path / "p.json").write_text(json.dumps(fake.properties().to_dict(), default=str))
    filed, whole, bare = map(load_device, (tmp_path / "p.json", fake, fake.target))
    for device in (whole, bare):
        for field in ("t1_ns", "t2_ns", "x90_ns", "x90_error", "frequency_mhz"):
            expected = getattr(filed.qubit("Q5"), field)
            assert getattr(device.qubit("Q5"), field) == pytest.approx(expected)
        assert device.coupling("Q4", "Q5").control == "Q5"
    assert whole.qubit("Q5").readout_error == filed.qubit("Q5").readout_error
    assert whole.coupling("Q4", "Q5").zz_mhz == filed.coupling("Q4", "Q5").zz_mhz != 0
    assert calib2rb.experiment(device=fake, qubits=[5]).groups == (("Q5",),)


@pytest.mark.parametrize(
    ("qubits", "qubit_map", "message"),
    [
        (["Q0", "Q2"], None, r"no cz on the qubit\(s\) ., ., nor another"),
        (["Q9"], None, "has no qubit 9"),
        (["left"], None, "--map left=5"),
        (["a", "b"], {"a": 1, "b": 1}, "to the same qubit"),
    ],
)
def test_what_the_target_lacks_is_refused_before_planning(tmp_path, qubits, qubit_map, message):
    experiment = calib2rb.experiment(**SMALL | {"qubits": qubits})
    with pytest.raises(InputError, match=message):
        calib2rb.run(experiment, tmp_path / "run", sampler=Backend(Queue(), qubit_map=qubit_map))
    assert not (tmp_path / "run").exists()


def test_a_killed_run_fetches_its_jobs_and_pays_for_nothing_twice(queued):
    run, queue, backend = queued
    queue.on_result = raising(KeyboardInterrupt, "jobs/1")
    with pytest.raises(KeyboardInterrupt):
        acquire(run, backend)
    assert 0 < acquired(run).done.sum() < queue.played == 16

    queue.on_result = raising(ConnectionError, "jobs/1")
    with pytest.warns(UserWarning, match="retry"), pytest.raises(SamplerError, match="jobs/1"):
        acquire(run, backend)
    queue.on_result = lambda job: None
    acquire(run, backend)
    assert is_whole(run)
    assert queue.played == 16


def test_a_failed_job_is_named_and_the_others_are_kept(queued):
    run, queue, backend = queued
    queue.on_result = raising(RuntimeError("the fridge is warm"), "jobs/0", "ERROR")
    with pytest.raises(SamplerError, match=f"jobs/0, which holds circuit {run.plan_id}.*fridge"):
        acquire(run, backend)
    lost = len(queue.jobs["jobs/0"].found.results)
    assert acquired(run).done.sum() == 16 - lost
    acquire(run, backend)
    assert is_whole(run)
    assert queue.played == 16 + lost


def test_one_failed_circuit_does_not_spoil_its_job(queued):
    run, queue, backend = queued
    queue.on_result = lambda job: setattr(job.found.results[0], "success", job.name != "jobs/0")
    with pytest.raises(
        SamplerError, match=rf"no counts for circuit {run.plan_id}-\d+ \(length .\)\."
    ):
        acquire(run, backend)
    acquire(run, backend)
    assert is_whole(run)
    assert queue.played == 17


def test_a_job_that_is_not_found_is_not_replaced_unasked(queued):
    run, queue, backend = queued
    queue.on_result = raising(KeyboardInterrupt, "jobs/0")
    with pytest.raises(KeyboardInterrupt):
        acquire(run, backend)
    other = Queue()
    with pytest.raises(SamplerError, match=r"jobs/0 could not be fetched.*delete .*\.json"):
        acquire(run, Backend(other, retries=0))
    assert other.played == 0


@pytest.mark.parametrize("route", ["backend", "export"])
def test_no_scheduler_can_move_a_gate(tmp_path, route):
    """These ECRs take 533 and 804 ns."""
    fake = fakes.FakeSherbrooke()
    sizes = {"qubits": [["Q0", "Q1"], ["Q21", "Q22"]], "lengths": [1], "sequences": 1}
    run = calib2rb.plan(calib2rb.experiment(**SMALL | sizes), tmp_path / "run", sampler=fake)
    if route == "backend":
        circuit = QiskitQueue(run.plan, Backend(fake)).template(0)
    else:
        calib2rb.export(run, tmp_path / "c.jsonl", qubit_map={q: q for q in run.plan.register})
        line = json.loads((tmp_path / "c.jsonl").read_text().splitlines()[0])
        loaded = qiskit.qasm3.loads(line["program"])
        circuit = qiskit.QuantumCircuit(fake.num_qubits)
        for step in loaded.data:
            gate = qiskit.circuit.library.ECRGate() if step.name == "ecr" else step.operation
            if step.name != "measure":
                circuit.append(gate, [loaded.find_bit(qubit).index for qubit in step.qubits])

    def starts(scheduler):
        passes = qiskit.transpiler.passes
        steps = [passes.TimeUnitConversion(target=fake.target), scheduler(target=fake.target)]
        (manager := qiskit.transpiler.PassManager(steps)).run(circuit)
        times = manager.property_set["node_start_time"].items()
        return sorted(time for node, time in times if node.name in ("sx", "ecr", "measure"))

    early = starts(qiskit.transpiler.passes.ASAPScheduleAnalysis)
    assert len(early) > 50
    assert starts(qiskit.transpiler.passes.ALAPScheduleAnalysis) == early


def test_a_sequence_with_a_template_of_its_own_plays_the_same(queued, monkeypatch):
    run, _, backend = queued
    queue = QiskitQueue(run.plan, backend)
    parts = list(sweeps(run.plan, acquired(run).lacking, backend.limits))

    def bound():
        return [t.assign_parameters(row) for t, rows in queue.pubs(parts) for row in rows]

    shared = bound()
    monkeypatch.setattr("calib2rb.runs.backends.qiskit_queue._MOST_PARAMETERS", 0)
    assert bound() == shared
    assert max(template.num_parameters for template, _ in queue.pubs(parts)) <= 6
