import pytest

import calib2rb
from device_models import depolarizing


@pytest.mark.parametrize("qubits", [["A"], ["A", "B"]], ids="".join)
def test_the_time_on_hardware_is_that_of_the_exported_gates(chain_device, tmp_path, qubits):
    settings = {"lengths": [1, 3, 8], "sequences": 2, "shots": 100, "shot_overhead": "1 us"}
    planted = {"planted": depolarizing(0.02, len(qubits))}
    experiment = calib2rb.experiment(
        protocol="rb", device=chain_device, qubits=qubits, simulation=planted, **settings
    )
    run = calib2rb.plan(experiment, tmp_path / "run")
    moment_ns = {"X**0.5": 20, "CZ": 40}
    total_ns = sum(
        shots * (1000 + sum(moment_ns.get(str(m.operations[0].gate), 0) for m in circuit if m))
        for _, shots, circuit in calib2rb.cirq_circuits(run)
    )
    assert calib2rb.forecast(run)["hardware_s"].sum() == pytest.approx(total_ns / 1e9)
