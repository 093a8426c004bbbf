import cirq
import numpy as np
from scipy.stats import unitary_group

from calib2rb.circuits.compilation.euler import euler_angles
from calib2rb.circuits.designs.groups import icosahedral_group


def test_the_pulses_make_the_unitary():
    special = [cirq.unitary(g) for g in (cirq.S, cirq.H, cirq.rx(1e-9), cirq.rx(np.pi - 1e-9))]
    unitaries = [*special, *icosahedral_group().elements, *unitary_group.rvs(2, 20, random_state=1)]
    q = cirq.LineQubit(0)
    for unitary, angles in zip(unitaries, euler_angles(np.array(unitaries)), strict=True):
        a, b, c = (cirq.rz(angle)(q) for angle in angles)
        played = cirq.Circuit(a, cirq.X(q) ** 0.5, b, cirq.X(q) ** 0.5, c).unitary()
        cirq.testing.assert_allclose_up_to_global_phase(played, unitary, atol=1e-12)


def test_rounding_does_not_change_the_pulses():
    elements = icosahedral_group().elements
    rounded = elements[7].conj().T @ (elements[7] @ elements) * np.exp(0.4j)
    assert np.allclose(np.exp(1j * euler_angles(rounded)), np.exp(1j * euler_angles(elements)))
