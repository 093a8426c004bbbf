import pytest

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from device_models import Coupling, Device, Qubit

QUBIT = Qubit(
    t1_ns=150e3, t2_ns=120e3, x90_ns=30, readout_error=(0.02, 0.04), anharmonicity_mhz=-300
)


@pytest.fixture(scope="session")
def stated():
    """What the device file says."""
    coupling = Coupling(qubits=("A", "B"), cz_ns=60, cz_error=0.003)
    return Device(qubits={"A": QUBIT, "B": QUBIT}, couplings=(coupling,))


@pytest.fixture(scope="session")
def played(stated, tmp_path_factory):
    """A run of A with counts, and no report."""

    def play(truth, simulation=None, **changes):
        settings = {
            "device": stated,
            "qubits": ["A"],
            "delays": ["0 ns", "400 ns"],
            "lengths": [1, 3, 8, 20, 50, 110, 240, 500],
            "sequences": 6,
            "shots": 1000,
            "simulation": {"device": truth} | (simulation or {}),
        }
        experiment = calib2rb.experiment(**settings | changes)
        run = calib2rb.plan(experiment, tmp_path_factory.mktemp("diagnosis") / "run")
        acquire(run, None)
        return run

    return play
