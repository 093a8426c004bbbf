"""T1, Ramsey, echo and ZZ, from the plan to the estimate, against the simulated device."""

import numpy as np
import pytest

import calib2rb
from calib2rb.runs.backends.acquire import acquire


@pytest.fixture
def measure(tmp_path):
    def measured(device, truth, **settings):
        experiment = calib2rb.experiment(device=device, simulation={"device": truth}, **settings)
        run = calib2rb.plan(experiment, tmp_path / "run")
        acquire(run, None)
        return calib2rb.analyze(run)

    return measured


def delays(step_ns, count):
    """Uneven, so that they leave no alias open."""
    return [f"{ns} ns" for ns in step_ns * np.arange(count) + np.arange(count) ** 2 * 37 % 101]


def assert_recovered(analysis, precision, **truth):
    (record,) = analysis.records()
    assert record["verdict"] == "good"
    for name, value in truth.items():
        assert abs(record[name] - value) < 4 * record[f"{name}_err"] < 4 * precision * abs(value)


@pytest.mark.parametrize("given", [{}, {"delays": delays(700, 40), "shots": 4000}])
@pytest.mark.parametrize(
    ("protocol", "truth"),
    [("t1", {"T1_us": 15}), ("echo", {"T2_us": 9}), ("ramsey", {"T2_us": 9, "detuning_khz": -70})],
)
def test_one_qubit(measure, chain_device, protocol, truth, given):
    hidden = chain_device.with_qubit("C", t1_ns=15e3, t2_ns=9e3, detuning_mhz=-0.07)
    analysis = measure(chain_device, hidden, protocol=protocol, qubits=["C"], **given)
    assert_recovered(analysis, 0.05, **truth)


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(("qubits", "given"), [("BC", {}), ("CB", {"delays": delays(250, 50)})])
def test_zz_is_the_same_whichever_qubit_is_the_target(measure, chain_device, echo, qubits, given):
    hidden = chain_device.with_coupling("A", "B", zz_mhz=0).with_qubit("C", detuning_mhz=0.04)
    analysis = measure(chain_device, hidden, protocol="zz", qubits=[*qubits], echo=echo, **given)
    assert_recovered(analysis, 0.02, zz_khz=-200)


@pytest.mark.parametrize("khz", [694, -5700])
def test_a_qubit_far_from_its_oscillator_is_not_aliased(measure, chain_device, khz):
    hidden = chain_device.with_qubit("C", detuning_mhz=khz / 1e3)
    analysis = measure(chain_device, hidden, protocol="ramsey", qubits=["C"])
    assert_recovered(analysis, 0.1, T2_us=11, detuning_khz=khz)


@pytest.mark.slow
def test_a_large_zz_that_the_file_does_not_know_is_not_aliased(measure, chain_device):
    blank = chain_device.with_coupling("B", "C", zz_mhz=0)
    hidden = blank.with_coupling("B", "C", zz_mhz=-3.1)
    analysis = measure(blank, hidden, protocol="zz", qubits=["C", "B"])
    assert_recovered(analysis, 0.01, zz_khz=-3100)
    assert "ZZ rate</dt>" in calib2rb.report(analysis).read_text(encoding="utf-8")


@pytest.mark.parametrize("echo", [False, True])
def test_a_relaxing_spectator_does_not_shrink_a_small_zz(measure, chain_device, echo):
    weak = chain_device.with_coupling("B", "C", zz_mhz=0.02).with_coupling("A", "B", zz_mhz=0)
    (record,) = measure(
        weak, weak, protocol="zz", qubits=["B", "C"], echo=echo, shots=20_000
    ).records()
    assert abs(record["zz_khz"] - 20) < 4 * record["zz_khz_err"] < 4


def test_neighbours_take_turns(measure, chain_device):
    cold = chain_device.with_qubit("A", thermal_population=0)
    analysis = measure(cold, cold, protocol="echo", qubits=["A", "B", "C"])
    assert [point.driven for point in analysis.run.plan.points] == [("A", "C"), ("B",)]
    assert (analysis.comparison["sigma"].abs() < 4).sum() == 3
