"""Planning and diagnosing a tune-up, once warm."""

import tempfile
from pathlib import Path

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from device_models import Coupling, Device, Qubit

QUBIT = Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=32, readout_error=(0.01, 0.02))
COUPLING = Coupling(qubits=("A", "B"), cz_ns=48, cz_error=0.004)
DEVICE = Device(qubits={"A": QUBIT, "B": QUBIT}, couplings=(COUPLING,))
TRUTH = DEVICE.with_qubit("A", detuning_mhz=-0.3, amplitude_error=0.03).with_coupling(
    "A", "B", cz_phase_rad=0.3
)
FOLDER = tempfile.TemporaryDirectory()


def planned(name: str, qubits: str):
    settings = {"device": DEVICE, "simulation": {"device": TRUTH}, "qubits": list(qubits)}
    return calib2rb.plan(
        calib2rb.experiment(protocol="tuneup", **settings), Path(FOLDER.name, name)
    )


RUNS = {
    name: planned(name, qubits) for name, qubits in (("warm", "B"), ("qubit", "A"), ("pair", "AB"))
}
for run in RUNS.values():
    acquire(run, None)
calib2rb.diagnose(RUNS["warm"])  # loads the compiled loops


def plan_a_qubits_tuneup() -> None:
    planned("another qubit", "A")


def plan_a_pairs_tuneup() -> None:
    planned("another pair", "AB")


def diagnose_a_qubits_tuneup() -> None:
    calib2rb.diagnose(RUNS["qubit"])


def diagnose_a_pairs_tuneup() -> None:
    calib2rb.diagnose(RUNS["pair"])


TARGETS_S = {
    "plan_a_qubits_tuneup": 2.0,
    "plan_a_pairs_tuneup": 10.0,
    "diagnose_a_qubits_tuneup": 0.3,
    "diagnose_a_pairs_tuneup": 5.0,
}
