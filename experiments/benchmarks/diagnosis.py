"""The diagnosis of stored runs that have a detuning and a wrong amplitude, once warm."""

import tempfile
from pathlib import Path

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.storage.diagnoses import DIAGNOSIS_FILE
from device_models import Coupling, Device, Qubit

QUBIT = Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=30, readout_error=(0.02, 0.04))
COUPLING = Coupling(qubits=("A", "B"), cz_ns=60, cz_error=0.004)
DEVICE = Device(qubits={"A": QUBIT, "B": QUBIT}, couplings=(COUPLING,))
TRUTH = DEVICE.with_qubit("A", detuning_mhz=-0.018, amplitude_error=0.01)
DELAYS = ["0 ns", "400 ns"]
FOLDER = tempfile.TemporaryDirectory()


def simulated(name: str, **settings) -> Path:
    truth = {"device": TRUTH.with_coupling("A", "B", cz_phase_rad=0.04)}
    experiment = calib2rb.experiment(device=DEVICE, simulation=truth, **settings)
    acquire(run := calib2rb.plan(experiment, Path(FOLDER.name, name)), None)
    return run.path


def anew(run: Path) -> None:
    (run / DIAGNOSIS_FILE).unlink(missing_ok=True)
    calib2rb.diagnose(run)


LENGTHS = [1, 3, 8, 20, 50, 110, 240, 500]
SMALL = simulated("small", qubits=["A"], delays=DELAYS, lengths=LENGTHS, sequences=6)
DEFAULT = simulated("default", qubits=["A"], sequences=100)
PAIR = simulated(
    "pair", qubits=["A", "B"], delays=DELAYS, lengths=[1, 3, 8, 24, 64], sequences=3, shots=500
)
PAIR_BUDGET = simulated("budget", qubits=["A", "B"], budget_circuits=300)
TUNEUP = simulated("tuneup", qubits=["A"], protocol="tuneup")
PAIR_TUNEUP = simulated("pair-tuneup", qubits=["A", "B"], protocol="tuneup")
anew(SMALL)  # loads QuTiP and the compiled loops


def diagnose_576_circuits() -> None:
    anew(SMALL)


def diagnose_a_default_run_of_8400_circuits() -> None:
    anew(DEFAULT)


def diagnose_360_circuits_of_a_pair() -> None:
    anew(PAIR)


def diagnose_288_circuits_of_a_pair() -> None:
    anew(PAIR_BUDGET)


def diagnose_a_tuneup() -> None:
    anew(TUNEUP)


def diagnose_a_tuneup_of_a_pair() -> None:
    anew(PAIR_TUNEUP)


TARGETS_S = {
    "diagnose_576_circuits": 1.0,
    "diagnose_a_default_run_of_8400_circuits": 10.0,
    "diagnose_360_circuits_of_a_pair": 20.0,
    "diagnose_288_circuits_of_a_pair": 2.0,
    "diagnose_a_tuneup": 0.3,
    "diagnose_a_tuneup_of_a_pair": 5.0,
}
