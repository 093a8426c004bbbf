import numpy as np
import pytest

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from device_models import Coupling, Device, Qubit
from device_models.dynamics.system import build_system

QUBIT = Qubit(
    t1_ns=150e3, t2_ns=120e3, x90_ns=30, readout_error=(0.01, 0.03), anharmonicity_mhz=-250
)
DEVICE = Device(qubits={"Q1": QUBIT})
STALE = DEVICE.with_qubit("Q1", t1_ns=135e3, t2_ns=132e3)  # as lifetimes wander


def simulated(folder, truth, pulses="square", **settings):
    size = {"delays": ["0 ns", "400 ns"], "lengths": [1, 8, 50, 240, 500], "sequences": 6}
    simulation = {"device": truth, "pulses": pulses}
    settings = {"device": DEVICE, "qubits": ["Q1"], "simulation": simulation} | size | settings
    run = calib2rb.plan(calib2rb.experiment(**settings), folder / "run")
    acquire(run, None)
    return run


@pytest.mark.parametrize(
    ("fault", "injected"),
    [
        ({}, {}),
        ({"detuning_mhz": -0.02}, {"Q1.detuning": -0.02}),
        ({"leakage": 3e-4}, {"Q1.leakage": 3e-4}),
        (
            {"amplitude_error": -0.01, "t2_ns": 50e3},
            {"Q1.t2": 50e3, "Q1.amplitude_error": -0.01},
        ),
    ],
)
def test_the_injected_causes_are_named_with_their_signs(tmp_path, fault, injected):
    found = calib2rb.compare(simulated(tmp_path, STALE.with_qubit("Q1", **fault)))
    assert (set(found.cause), found.explained) == (set(injected), True)
    assert "Simulated" in found.remarks[0]
    for row in found.parameters[: len(injected)].itertuples():
        size = injected[row.parameter]
        assert abs(row.value - size) < 3 * row.value_err < 0.3 * abs(size)


@pytest.mark.slow
def test_a_wrong_drag_is_named_as_a_pulse_phase(tmp_path):
    truth = STALE.with_qubit("Q1", drag=0.0)
    found = calib2rb.compare(run := simulated(tmp_path, truth, pulses="drag"))
    assert (found.cause[0], found.explained) == ("Q1.pulse_phase_rad", True)
    # From the pulse's own propagator. It also rotates 0.08% short, which the circuits can resolve.
    system = build_system(truth.with_qubit("Q1", t1_ns=1e12, t2_ns=1e12), ["Q1"], pulses="drag")
    paulis = system.register.paulis
    ptm = (paulis @ system.layer(x90=("Q1",)) @ np.linalg.pinv(paulis)).real
    true = {"Q1.pulse_phase_rad": ptm[1, 3], "Q1.amplitude_error": -ptm[3, 3] * 2 / np.pi}
    for row in found.parameters[: len(found.cause)].itertuples():
        assert abs(row.value - true[row.parameter]) < 3 * row.value_err
    assert not calib2rb.compare(run, fit="amplitude_error", suspects=False).explained


@pytest.mark.slow
def test_two_frames_tell_a_changed_zz_from_a_detuning(tmp_path):
    coupled = Device(
        qubits={"Q1": QUBIT, "Q2": Qubit()}, couplings=(Coupling(qubits=("Q1", "Q2"), zz_mhz=0.05),)
    )
    cases = [{"name": frame, "frame": frame} for frame in ("dressed", "bare")]
    truth = coupled.with_coupling("Q1", "Q2", zz_mhz=0.08)
    found = calib2rb.compare(simulated(tmp_path, truth, device=coupled, cases=cases))
    assert found.cause == ("Q1-Q2.zz",)
    assert found.device.couplings[0].zz_mhz == pytest.approx(0.08, rel=0.05)


def test_standard_rb_is_compared_as_a_table_and_says_so(tmp_path):
    found = calib2rb.compare(simulated(tmp_path, DEVICE, protocol="rb"), suspects=False)
    assert set(found.ranking.tested_on) == {"F, u, H"}
    assert "Z alone" in " ".join(found.notes)
