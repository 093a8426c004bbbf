"""IBM's, Google's and IonQ's own clients, with a cloud in this process in place of the network."""

import asyncio
import json
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import ClassVar
from urllib.parse import parse_qs, urlsplit

import cirq
import numpy as np
import pytest

import calib2rb
from calib2rb import Backend
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.backends.player import Submission
from calib2rb.runs.storage.batches import acquired, time_record
from device_models import InputError, InputWarning, SamplerError

requests = pytest.importorskip("requests")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SMALL = {"protocol": "rb", "qubits": ["Q3"], "lengths": [1, 3], "sequences": 2, "shots": 50}
CIRCUITS, NOON = 8, datetime(2026, 3, 1, 12, tzinfo=UTC)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("a client tried to reach the network")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)


def serve(monkeypatch, answer):
    """Every HTTP request gets `answer(method, path, query, body)`."""

    def send(_, request, **__):
        url, response = urlsplit(request.url), requests.Response()
        found = answer(request.method, url.path, parse_qs(url.query), request.body)
        response._content = (found if isinstance(found, str) else json.dumps(found)).encode()
        response.status_code, response.request = 200, request
        response.headers["Content-Type"] = "application/json"
        return response

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send)


class Cloud:
    """It plays without noise, and charges for every circuit of a job that is not cancelled."""

    def __init__(self):
        self.jobs, self.faults = {}, {}

    def fault(self, moment):
        """The next of the faults that are planned for this moment, raised if it can be."""
        fault = self.faults[moment].pop(0) if self.faults.get(moment) else None
        if isinstance(fault, BaseException):
            raise fault
        return fault

    def accept(self, name, **job):
        self.fault("request")
        for copy in range(2 if self.fault("twin") else 1):
            self.jobs[name + "b" * copy] = job | {"end": self.fault("end")}
        self.fault("reply")

    def time_of(self, name):
        """The last job is played first."""
        return NOON - timedelta(hours=list(self.jobs).index(name))

    @property
    def paid(self):
        return sum(job["circuits"] for job in self.jobs.values() if not job["end"])


class Ibm(Cloud):
    CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/account:instance::"
    lost = requests.ReadTimeout("no reply")
    too_large = "The size of the job exceeds the memory limits."

    def __init__(self, monkeypatch):
        super().__init__()
        self.runtime = pytest.importorskip("qiskit_ibm_runtime")
        fake = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2
        self.files = Path(fake.dirname)
        serve(monkeypatch, self.answer)
        monkeypatch.setenv("USAGE_DATA_OPT_OUT", "True")  # or every request walks the whole stack

    def backend(self, name="first", qubit=3):
        service = self.runtime.QiskitRuntimeService(token="none", instance=self.CRN)
        return Backend(service.backend(name), qubit_map={"Q3": qubit}, retry_wait_s=0)

    def answer(self, method, path, query, body):
        match path.removeprefix("/api/v1").strip("/").split("/"):
            case ["identity", "token"]:  # the claims {"exp": 9999999999, "iat": 0}
                claims = "eyJleHAiOjk5OTk5OTk5OTksImlhdCI6MH0"
                return {"access_token": f"eyJhbGciOiJub25lIn0.{claims}."}
            case [*_, "search"]:
                instance = {"crn": self.CRN, "name": "lab", "service_plan_unique_id": "plan"}
                return {"items": [instance | {"doc": {"extensions": [1]}}]}
            case ["backends"]:
                return {"devices": [{"name": "first"}, {"name": "second"}]}
            case ["backends", name, "configuration" | "properties" as kind]:
                file = self.files / f"{'conf' if kind == 'configuration' else 'props'}_manila.json"
                return json.loads(file.read_text()) | {"backend_name": name}
            case ["backends", _, "status"]:
                return {"state": True, "message": "active", "length_queue": 0}
            case ["jobs"] if method == "POST":
                name, sent = f"job{len(self.jobs)}", json.loads(body)
                self.accept(name, sent=sent, **self.played(sent["params"]))
                return {"id": name, "backend": sent["backend"]}
            case ["jobs"]:
                found = [k for k, job in self.jobs.items() if job["sent"]["tags"] == query["tags"]]
                return {"jobs": list(map(self.record, found)), "count": len(found)}
            case ["jobs", name]:
                return self.record(name)
            case ["jobs", name, "cancel"]:
                self.jobs[name]["end"] = "cancelled"
            case ["jobs", name, "metrics"]:
                return {"timestamps": {"running": self.time_of(name).isoformat()}}
            case ["jobs", name, "results"]:
                whole, fault = self.jobs[name]["result"], self.fault("result")
                return {None: whole, "empty": "", "garbled": whole[:40]}[fault]
        return {}

    def record(self, name):
        job = self.jobs[name]
        state = {"status": {None: "Completed", "cancelled": "Cancelled"}.get(job["end"], "Failed")}
        if job["end"] == self.too_large:
            state |= {"reason": job["end"], "reason_code": 6073}
        program = {"id": job["sent"]["program_id"]}
        return {"id": name, "backend": job["sent"]["backend"], "program": program, "state": state}

    def played(self, params):
        from ibm_quantum_schemas.common.tensor import CompressedTensorModel
        from ibm_quantum_schemas.executor import version_2_0 as schema
        from qiskit.quantum_info import Statevector
        from qiskit_ibm_runtime.quantum_program.converters import quantum_program_from_2_0

        model = schema.ParamsModel.model_validate(params)
        program, data = quantum_program_from_2_0(model)[0], []
        for item in program.items:
            bare = item.circuit.remove_final_measurements(inplace=False)
            states = (Statevector(bare.assign_parameters(row)) for row in item.circuit_arguments)
            bits = np.array([[[s.probabilities()[0] < 0.5]] * program.shots for s in states])
            data.append({"results": {"c": CompressedTensorModel.from_numpy(bits)}, "metadata": {}})
        result = schema.QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": []},
            passthrough_data=model.quantum_program.passthrough_data,
            semantic_role=model.quantum_program.semantic_role,
        )
        circuits = sum(len(item.circuit_arguments) for item in program.items)
        return {"result": result.model_dump_json(), "circuits": circuits}


class Google(Cloud):
    """In place of the Engine's gRPC stub."""

    too_large = "The program exceeds the limit of its size."
    kept: ClassVar = []  # a client that is collected with its stream open loops for ever

    def __init__(self, monkeypatch):
        super().__init__()
        self.google = pytest.importorskip("cirq_google")
        self.errors = pytest.importorskip("google.api_core.exceptions")
        self.quantum = pytest.importorskip("cirq_google.cloud.quantum")
        self.lost = self.errors.DeadlineExceeded("no reply")
        monkeypatch.setattr(self.quantum, "QuantumEngineServiceAsyncClient", lambda **_: self)

    def backend(self, name="first", qubit=3, **options):
        self.kept.append(sampler := self.google.Engine("lab").get_sampler(name))
        qubit_map = {"Q3": cirq.GridQubit(4, qubit)}
        return Backend(sampler, qubit_map=qubit_map, retry_wait_s=0, **options)

    async def get_quantum_processor(self, request):
        return self.quantum.QuantumProcessor(name=request.name)

    async def get_quantum_job(self, request):
        if request.name not in self.jobs:
            raise self.errors.NotFound("no such job")
        end = self.jobs[request.name]["end"]
        status = {"state": {None: "SUCCESS", "cancelled": "CANCELLED"}.get(end, "FAILURE")}
        status |= {"failure": {"error_message": end}} if end else {}
        time = self.time_of(request.name)
        return self.quantum.QuantumJob(name=request.name, execution_status=status, update_time=time)

    async def get_quantum_result(self, request):
        result, fault = self.quantum.QuantumResult(parent=request.parent), self.fault("result")
        result.result.Pack(self.jobs[request.parent]["result"])
        whole = result.result.value
        result.result.value = {None: whole, "empty": b"", "garbled": whole[:9]}[fault]
        return result

    async def quantum_run_stream(self, requests, timeout):
        async def replies():
            async for request in requests:
                sent = request.create_quantum_program_and_job
                name, reply = sent.quantum_job.name, {"message_id": request.message_id}
                if name not in self.jobs:
                    self.accept(name, **self.played(sent))
                if self.jobs[name]["end"]:
                    reply["job"] = await self.get_quantum_job(sent.quantum_job)
                else:
                    asked = self.quantum.GetQuantumResultRequest(parent=name)
                    reply["result"] = await self.get_quantum_result(asked)
                yield self.quantum.QuantumRunStreamResponse(**reply)
                await asyncio.sleep(0)

        return replies()

    def played(self, sent):
        v2 = self.google.api.v2
        program = v2.program_pb2.Program.FromString(sent.quantum_program.code.value)
        context = v2.run_context_pb2.RunContext.FromString(sent.quantum_job.run_context.value)
        circuit, (table,) = (
            self.google.CircuitSerializer().deserialize(program),
            context.parameter_sweeps,
        )
        rows = v2.sweep_from_proto(table.sweep)
        results = cirq.Simulator(seed=1).run_sweep(circuit, rows, table.repetitions)
        result = v2.results_to_proto([results], v2.find_measurements(circuit))
        return {"result": result, "circuits": len(results)}


@pytest.fixture(params=[Ibm, Google])
def cloud(request, monkeypatch):
    return request.param(monkeypatch)


@pytest.fixture
def run(tmp_path):
    return calib2rb.plan(calib2rb.experiment(**SMALL), tmp_path / "run")


def is_whole_and_paid_once(run, cloud):
    """Without noise, each circuit gives its preparation in every shot."""
    ideal = 50 * np.tile(np.eye(2), (CIRCUITS // 2, 1))
    return np.array_equal(acquired(run).counts[:, 0], ideal) and cloud.paid == CIRCUITS


def test_the_machines_clock_gives_the_order(run, cloud):
    acquire(run, cloud.backend())
    so_far = acquired(run)
    assert is_whole_and_paid_once(run, cloud)
    first = cloud.time_of(list(cloud.jobs)[-1]).isoformat()
    assert (time_record(run), so_far.simulated) == ({"time": first, "time_is": "played"}, False)
    planned, played = ([s for s in plan.order if s < 2] for plan in (run.plan, so_far.plan))
    assert played == planned[::-1]


@pytest.mark.parametrize("moment", ["request", "reply", "result"])
def test_a_lost_message_costs_nothing(run, cloud, moment):
    cloud.faults[moment] = [cloud.lost]
    acquire(run, cloud.backend())
    assert is_whole_and_paid_once(run, cloud)


def test_a_result_that_is_empty_or_garbled_is_fetched_again(run, cloud):
    cloud.faults["result"] = ["empty", "garbled"] * 20
    with pytest.raises(SamplerError, match=r"could not be fetched.*Try again"):
        acquire(run, cloud.backend())
    cloud.faults["result"] = ["empty", "garbled"]
    acquire(run, cloud.backend())
    assert is_whole_and_paid_once(run, cloud)


@pytest.mark.parametrize("is_noted", [False, True])
@pytest.mark.parametrize("call", [0, 1, 2])
def test_a_kill_around_a_submission_costs_nothing(run, cloud, monkeypatch, call, is_noted):
    calls, store = iter(range(100)), Submission.store

    def killed(note, run):
        is_last = next(calls) == call
        if is_noted or not is_last:
            store(note, run)
        if is_last:
            raise SystemExit

    first, second = cloud.backend(), cloud.backend()
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Submission, "store", killed)
        acquire(run, first)
    acquire(run, second)
    assert is_whole_and_paid_once(run, cloud)


def test_a_job_that_ibms_client_sent_twice_is_cancelled_once(run, monkeypatch):
    (cloud := Ibm(monkeypatch)).faults["twin"] = [True]
    acquire(run, cloud.backend())
    assert is_whole_and_paid_once(run, cloud)
    assert cloud.jobs["job0b"]["end"] == "cancelled"


def test_a_cancelled_job_is_sent_again_only_when_asked(run, cloud):
    cloud.faults["end"] = ["cancelled"]
    with pytest.raises(SamplerError, match=r"(?i)cancelled.*run the same command again"):
        acquire(run, cloud.backend())
    assert cloud.paid == acquired(run).done.sum() < CIRCUITS
    acquire(run, cloud.backend())
    assert is_whole_and_paid_once(run, cloud)


def test_a_job_that_is_too_large_is_not_worth_repeating(run, cloud):
    cloud.faults["end"] = [cloud.too_large]
    with pytest.raises(SamplerError, match=r"would recur.*job_circuits") as refused:
        acquire(run, cloud.backend())
    assert "same command" not in str(refused.value)


@pytest.mark.parametrize("other", [{"name": "second"}, {"qubit": 2}])
def test_counts_of_two_machines_or_qubits_are_never_merged(run, cloud, other):
    cloud.faults["end"] = ["cancelled"]
    with pytest.raises(SamplerError):
        acquire(run, cloud.backend())
    paid = cloud.paid
    with pytest.raises(InputError, match=r"Q3 from qubit .*first, which must not be mixed"):
        acquire(run, cloud.backend(**other))
    assert cloud.paid == paid


def test_a_job_in_flight_is_not_taken_for_another_qubits(run, cloud):
    cloud.faults["result"] = ["empty"] * 99
    with pytest.raises(SamplerError):
        acquire(run, cloud.backend())
    with pytest.raises(InputError, match=r"was sent to qubit .*3"):
        acquire(run, cloud.backend(qubit=2))


def test_google_takes_finished_circuits_too(run, monkeypatch):
    cloud = Google(monkeypatch)
    acquire(run, cloud.backend(sweeps=False))
    assert is_whole_and_paid_once(run, cloud)
    assert len(cloud.jobs) == CIRCUITS


def test_a_file_is_not_added_to_a_machines_counts_in_silence(run, tmp_path):
    acquire(run, Backend(cirq.ZerosSampler(), simulated=False))
    (tmp_path / "lab.csv").write_text(f"circuit,outcome,count\n{run.plan_id}-0,1,7\n")
    with pytest.warns(InputWarning, match="lab.csv are added to those from ZerosSampler"):
        calib2rb.ingest(run, tmp_path / "lab.csv", more_shots=True)
    assert "several sources: ZerosSampler, lab.csv" in acquired(run).remarks[0]


@pytest.mark.parametrize("target", ["qpu", "simulator"])
def test_ionq_plays_without_debiasing_and_its_simulator_is_labelled(run, monkeypatch, target):
    ionq, sent = pytest.importorskip("cirq_ionq"), []

    def answer(method, path, query, body):
        if method == "POST":
            sent.append(json.loads(body))
        if "results" in path:
            return {"0": "1.0"}
        return sent[-1] | {"id": "job", "status": "completed", "stats": {"qubits": 4}}

    serve(monkeypatch, answer)
    service = ionq.Service("http://ionq.invalid", api_key="none", default_target=target)
    acquire(run, Backend(service.sampler(), qubit_map={"Q3": cirq.LineQubit(3)}))
    assert [job["settings"]["error_mitigation"] for job in sent] == [{"debiasing": False}] * 8
    assert (acquired(run).sources, acquired(run).simulated) == ((target,), target == "simulator")
