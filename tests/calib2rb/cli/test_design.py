import json

import cirq
import numpy as np
import pytest
from click.testing import CliRunner
from qiskit import qasm3
from qiskit.quantum_info import Operator

from calib2rb.circuits.designs import catalog
from calib2rb.cli.design import design as command
from device_models import InputError, InputWarning


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(arguments):
    result = CliRunner().invoke(command, arguments.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def record(arguments):
    return json.loads(run(f"{arguments} --json"))


def test_the_summary():
    assert run("--qubits 2 --order 4") == (
        "design           inductive, dimension 4, order 4\n"
        "size             5^80, about 10^56\n"
        "element          80 phases and 34 rotations (80 rotations without shared zeros)\n"
        "gates            126 x90, 128 z, 48 cz\n"
    )


@pytest.mark.parametrize(
    ("arguments", "potential", "haar", "is_design"),
    [
        ("--dim 3 --order 3 --verify", 6, 6, True),
        ("--qubits 1 --order 3 --strong", 9, 9, True),
        ("--kind icosahedral --verify", 42, 42, True),
        ("--kind clifford --qubits 1 --order 4 --verify", 15, 14, False),
    ],
)
def test_verification_is_a_result_either_way(arguments, potential, haar, is_design):
    found = record(arguments)
    assert found["frame_potential"] == pytest.approx(potential, abs=1e-10)
    assert found["haar_frame_potential"] == haar
    assert found["is_design"] is is_design
    assert ("an exact" in run(arguments)) is is_design


def test_an_estimate_is_called_one():
    assert "estimated from 3,000 samples" in run("--kind haar --order 2 --verify")
    found = record("--kind haar --order 2 --verify")
    assert (found["exact"], found["is_design"], found["size"]) == (False, None, None)


def test_astronomical_sizes_stay_readable():
    assert "5^80000, about 10^55918" in run("--qubits 5 --order 4")
    found = record("--qubits 5 --order 4")
    assert (found["size"], round(found["log10_size"])) == (None, 55918)
    assert record("--qubits 2 --order 4")["size"] == 5**80


def test_the_sample_and_the_exported_circuits_agree():
    run("--qubits 2 --order 2 --sample 5 --seed 7 --out u.npy --export c.json")
    run("--qubits 2 --order 2 --seed 7 --export c.qasm")
    matrices = np.load("u.npy")
    assert np.array_equal(
        matrices, catalog.design("inductive", qubits=2, order=2).sample(5, seed=7)
    )
    assert np.allclose(cirq.read_json("c.json").unitary(), matrices[0], rtol=0, atol=1e-12)
    assert Operator(qasm3.load("c.qasm")).reverse_qargs().equiv(matrices[0], atol=1e-12)


def test_the_circuit_is_printed():
    assert run("--qubits 1 --order 2 --circuit").count("X^0.5") == 4
    assert record("--qubits 2 --order 1 --circuit --gates blocks")["circuit"].count("diag") == 4


def test_a_set_from_a_file_is_verified():
    np.save("set.npy", catalog.design("clifford").elements)
    assert record("--unitaries set.npy --order 3 --verify")["is_design"] is True
    assert record("--unitaries set.npy --order 4 --verify")["is_design"] is False


def test_sampling_below_the_order_asked_warns():
    with pytest.warns(InputWarning, match="order 3, not the 4"):
        run("--kind clifford --order 4 --sample 1 --out u.npy")


def test_every_kind_is_offered():
    [kind] = [option for option in command.params if option.name == "kind"]
    assert tuple(kind.type.choices) == catalog.KINDS


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--qubits 1", "--order is needed"),
        ("--kind haar --verify", "--order is needed"),
        ("--qubits 1 --dim 2 --order 2", "either"),
        ("--order 2 --sample 3", "go together"),
        ("--order 2 --sample 3 --out missing/u.npy", "u.npy: cannot be written"),
        ("--order 2 --sample 100000000000 --out u.npy", "6,400,000,000,000 bytes"),
        ("--order 2 --export c.txt", "must end in"),
        ("--order 2 --export c.qasm --gates blocks", "OpenQASM needs"),
        ("--qubits 4 --order 4 --circuit", "too large to print"),
        ("--dim 3 --order 2 --circuit", "on qubits"),
        ("--unitaries missing.npy", "missing.npy: No such file"),
        ("--unitaries text.npy", "text.npy: not a numeric"),
        ("--unitaries ones.npy", "ones.npy: matrix 0 is not unitary"),
        ("--unitaries ones.npy --qubits 1", "leave out"),
    ],
)
def test_bad_input_is_named(arguments, message, tmp_path):
    np.save("ones.npy", np.ones((1, 2, 2)))
    (tmp_path / "text.npy").write_text("1, 0, 0, 1")
    with pytest.raises(InputError, match=message):
        run(arguments)
