from dataclasses import dataclass
from pathlib import Path

import pytest

import calib2rb
from calib2rb.cli.main import main
from calib2rb.runs.planning.sizing import sized_points
from calib2rb.runs.protocols.plans import draw_plan
from device_models import Coupling, Device, Qubit, load_device

EXPERIMENTS = Path(__file__).parents[2] / "experiments"


@pytest.fixture(scope="session")
def paper_file():
    return EXPERIMENTS / "paper_device.toml"


@pytest.fixture(scope="session")
def paper_device(paper_file):
    return load_device(paper_file)


@pytest.fixture(scope="session")
def chain_device():
    """A–B–C, in which no two numbers are alike, so that a mix-up of qubits shows."""
    qubits = {
        "A": Qubit(
            t1_ns=9e3, t2_ns=7e3, x90_ns=20, readout_error=(0.02, 0.09), thermal_population=0.04
        ),
        "B": Qubit(t1_ns=14e3, t2_ns=16e3, x90_ns=20, readout_error=(0.05, 0.01)),
        "C": Qubit(t1_ns=20e3, t2_ns=11e3, x90_ns=20, readout_error=(0.03, 0.06)),
    }
    couplings = (
        Coupling(qubits=("A", "B"), zz_mhz=0.3, cz_ns=40, cz_error=0.008),
        Coupling(qubits=("B", "C"), zz_mhz=-0.2),
    )
    return Device(qubits=qubits, couplings=couplings)


@pytest.fixture(scope="session")
def drawn():
    """The plan of a small experiment, without a folder."""

    def draw(**settings):
        defaults = {"qubits": ["A"], "lengths": [1, 2, 5], "sequences": 3, "shots": 100}
        experiment = calib2rb.experiment(**defaults | settings)
        return draw_plan(experiment, sized_points(experiment))

    return draw


@dataclass
class Finished:
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Runs a command line in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def contents():
    """Every file below a folder with its bytes, to show that nothing has changed."""
    return lambda folder: {p: p.read_bytes() for p in Path(folder).rglob("[!.]*") if p.is_file()}
