from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import expm

from calib2rb.circuits.plans.plan import programs_of
from calib2rb.models.simulation import plans
from calib2rb.models.simulation.plans import probabilities
from device_models import Coupling, Device, InputWarning, Qubit

QUBIT = Qubit(t1_ns=40e3, t2_ns=30e3, x90_ns=30, readout_error=(0.02, 0.05))
X, Y = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])


def chain(names, zz_mhz):
    couplings = [Coupling(qubits=pair, zz_mhz=zz_mhz, cz_ns=60) for pair in pairwise(names)]
    device = Device(qubits=dict.fromkeys(names, QUBIT), couplings=tuple(couplings))
    return device.with_qubit("B", detuning_mhz=0.05, thermal_population=0.05, x90_ns=24)


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        ({"qubits": [["A"], ["B"], ["C"], ["D"]], "frame": "bare"}, {}),
        ({"qubits": [["A"], ["B"], ["C"]]}, {"leakage": 0.01, "frequency_spread_mhz": 0.03}),
        ({"qubits": [["A"], ["B", "C"]], "protocol": "rb"}, {}),
        ({"qubits": [["A"], ["B"]], "cases": [{"name": "hot", "excited": ["C"]}]}, {}),
    ],
    ids=str,
)
def test_correlating_only_neighbours_is_all_but_exact(drawn, monkeypatch, settings, changes):
    device = chain("ABCD", 0.06).with_qubit("A", **changes)
    plan = drawn(device=device, delays=["400 ns"], lengths=[12], sequences=3, **settings)
    exact = probabilities(plan.experiment, plan.blocks[0])
    monkeypatch.setattr(plans, "MAX_EXACT_QUBITS", 0)
    found = probabilities(plan.experiment, plan.blocks[0])
    apart = plan.experiment.model_copy(update={"device": replace(device, couplings=())})
    if all(len(group) == 1 for group in plan.points[0].groups):
        assert np.abs(probabilities(apart, plan.blocks[0])[0] - exact[0]).max() > 0.04
    assert max(np.abs(a - b).max() for a, b in zip(found, exact, strict=True)) < 0.003


def test_a_long_chain_warns_only_where_it_is_rough(drawn):
    groups = [[name] for name in "ABCDE"]
    plan = drawn(device=chain("ABCDE", 0.3), qubits=groups, delays=["400 ns"], lengths=[2, 30])
    probabilities(plan.experiment, plan.blocks[0][:1])
    with pytest.warns(InputWarning, match="only neighbours are correlated"):
        probabilities(plan.experiment, plan.blocks[1][:1])


@pytest.mark.parametrize("offset_mhz", [0.0, 3.0])
def test_a_stray_pulse_has_the_phase_of_its_own_line(drawn, offset_mhz):
    """Against pulses as a controller plays them, where a virtual Z only moves later phases."""
    perfect = Qubit(t1_ns=1e15, t2_ns=1e15, x90_ns=30, frequency_mhz=5000)
    device = Device(
        qubits={"A": perfect, "B": replace(perfect, frequency_mhz=5000 + offset_mhz)},
        couplings=(Coupling(qubits=("A", "B"), stray_drive_1=0.02, stray_phase_rad=0.7),),
    )
    plan = drawn(device=device, qubits=[["A"], ["B"]], delays=["50 ns"], lengths=[8], sequences=1)
    programs, found = programs_of(plan.blocks[0]), probabilities(plan.experiment, plan.blocks[0])

    def excited(basis, share):
        state, phases, time_ns = np.array([1, 0]), np.zeros(2), 0.0
        first, body, last = programs.first, programs.body, programs.last
        picks = [(first, first.picks[0, 0]), *((body, k) for k in body.picks[0])]
        for (piece, _), pick in [*picks, (last, last.picks[0, basis])]:
            angles = iter(piece.angles_rad[pick])
            for step in piece.steps:
                phases = phases - next(angles) if step.kind == "z" else phases
                time_ns += step.wait_ns
                for _ in range(10 * (step.kind == "x90")):
                    beat = 2e-3 * np.pi * offset_mhz * (time_ns + 1.5)
                    drive = np.exp(1j * phases[0]) + share * np.exp(1j * (phases[1] + 0.7 - beat))
                    state = expm(-1j * np.pi / 40 * (drive.real * X + drive.imag * Y)) @ state
                    time_ns += 3
        return abs(state[1]) ** 2

    clean, strayed = (np.array([excited(k, share) for k in range(3)]) for share in (0, 0.02))
    effect = np.linalg.norm(strayed - clean)
    assert np.linalg.norm(found[0][0, 0, :, 1] - strayed) < 0.15 * effect
    assert np.allclose(np.abs(found[1] - 0.5)[0, 0, :, 1], [0, 0, 0.5], atol=1e-6)  # B is perfect
