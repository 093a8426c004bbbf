"""A machine whose Rz(θ) is Rz(−θ): unstated, found out by a correction, and stated."""

from dataclasses import replace

import cirq
import pytest

from calib2rb import SimulatedDevice, diagnose, update

QUICK = {"lengths": [1, 4, 16, 64], "sequences": 5}


@pytest.fixture(scope="module")
def machine(stated):
    return replace(stated.with_qubit("A", detuning_mhz=0.06), virtual_z="mirrored")


def test_a_mirrored_machine_plays_each_virtual_z_backwards(machine):
    def odds(device, angle_rad):
        a = cirq.NamedQubit("A")
        gates = cirq.X(a) ** 0.5, cirq.wait(a, nanos=2000), cirq.rz(angle_rad)(a), cirq.X(a) ** 0.5
        return SimulatedDevice(device, seed=0).probabilities(cirq.Circuit(*gates, cirq.measure(a)))

    standard = replace(machine, virtual_z=None)
    assert odds(machine, 1.0) == pytest.approx(odds(standard, -1.0))
    assert odds(machine, 1.0) != pytest.approx(odds(standard, 1.0), abs=0.1)


def test_an_error_that_comes_back_doubled_names_the_sense(played, stated, machine):
    first = diagnose(played(machine, **QUICK))
    assert first["A"].codes.count("assumed_sense") == 1 and first["A"].verdict == "good"
    second = diagnose(played(machine, device=update(stated, first).device, **QUICK))["A"]
    assert second.estimate("detuning_khz").value == pytest.approx(-120, abs=10)
    assert "mirrored" in second.codes and "assumed_sense" not in second.codes
    assert not any(each.confirmed for each in second.corrections)


def test_a_stated_sense_gives_the_true_sign(played, stated, machine):
    file = replace(stated, virtual_z="mirrored")
    found = diagnose(played(machine, device=file, **QUICK))
    assert found["A"].codes == ("detuning",) and "Raise" in found["A"].findings[0].message
    corrected = update(file, found).device
    assert corrected.qubit("A").oscillator_shift_mhz == pytest.approx(0.06, abs=0.005)
    assert diagnose(played(machine, device=corrected, **QUICK))["A"].causes == ()
