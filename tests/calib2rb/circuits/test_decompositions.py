import itertools

import cirq
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

from calib2rb import design
from calib2rb.circuits.decompositions import euler_angles, three_cz_layers
from device_models.channels.unitaries import X90

XX, YY, ZZ = (np.kron(cirq.unitary(p), cirq.unitary(p)) for p in (cirq.X, cirq.Y, cirq.Z))


def three_cz_angles(unitaries):
    return euler_angles(three_cz_layers(unitaries))


def euler_unitaries(angles_rad):
    """The unitaries (..., 2, 2) that angles (..., 3) stand for."""
    a, b, c = (np.exp(0.5j * angles_rad[..., k, None] * np.array([-1, 1])) for k in range(3))
    return c[..., :, None] * ((X90 * b[..., None, :]) @ X90) * a[..., None, :]


def three_cz_unitaries(angles):
    """The inverse of `three_cz_angles`, up to a global phase."""
    gates = euler_unitaries(angles)
    layers = gates[..., 0, :, None, :, None] * gates[..., 1, None, :, None, :]
    first, *others = np.moveaxis(layers.reshape(*gates.shape[:-3], 4, 4), -3, 0)
    product = first
    for layer in others:
        product = (layer * [1, 1, 1, -1]) @ product
    return product


def distance(found, wanted):
    """The largest difference of any entry, once global phases are matched."""
    overlap = np.sum(found.conj() * wanted, axis=(-2, -1), keepdims=True)
    return np.abs(found * np.exp(1j * np.angle(overlap)) - wanted).max()


def round_trip_error(unitaries):
    return distance(three_cz_unitaries(three_cz_angles(unitaries)), unitaries)


def local_gates(count, rng):
    first, second = unitary_group.rvs(2, 2 * count, random_state=rng).reshape(2, count, 2, 2)
    return np.einsum("nij,nkl->nikjl", first, second).reshape(count, 4, 4)


@pytest.mark.parametrize(
    "unitary",
    [
        np.eye(4),
        np.kron(cirq.unitary(cirq.H), cirq.unitary(cirq.T)),
        *map(cirq.unitary, [cirq.CZ, cirq.CNOT, cirq.SWAP, cirq.ISWAP, cirq.SQRT_ISWAP]),
        *unitary_group.rvs(4, 3, random_state=1),
    ],
)
def test_cirq_finds_the_same_unitary_in_the_native_gates(unitary):
    qubits = cirq.LineQubit.range(2)
    circuit = cirq.Circuit()
    for index, layer in enumerate(three_cz_angles(unitary)):
        if index:
            circuit.append(cirq.CZ(*qubits))
        for qubit, (a, b, c) in zip(qubits, layer, strict=True):
            gates = [cirq.rz(a), cirq.X**0.5, cirq.rz(b), cirq.X**0.5, cirq.rz(c)]
            circuit.append(gate(qubit) for gate in gates)
    assert distance(circuit.unitary(qubits), unitary) < 1e-11


@pytest.mark.parametrize("offset", [0, 1e-14, 1e-11, 1e-8, 1e-5, 1e-2])
def test_points_at_and_near_every_degeneracy(offset):
    rng = np.random.default_rng(2)
    # 0.15 merges eigenvalues along the first direction that the eigensolver tries.
    corners = [0, 0.15, -0.15, np.pi / 8, np.pi / 4, np.pi / 4 - 0.15, np.pi / 2]
    points = np.array(list(itertools.product(corners, repeat=3)))
    points += offset * rng.normal(size=points.shape)
    cores = expm(1j * np.tensordot(points, np.array([XX, YY, ZZ]), 1))
    dressed = local_gates(len(cores), rng) @ cores @ local_gates(len(cores), rng)
    assert round_trip_error(np.stack([cores, dressed])) < 1e-10


def test_every_clifford():
    cliffords = design("clifford", qubits=2).elements
    assert len(cliffords) == 11_520
    assert round_trip_error(cliffords) < 1e-11


def test_batches_keep_their_shape_and_do_not_affect_each_other():
    unitaries = unitary_group.rvs(4, 3000, random_state=3).reshape(3, 1000, 4, 4)
    angles = three_cz_angles(unitaries)
    assert angles.shape == (3, 1000, 4, 2, 3)
    assert distance(three_cz_unitaries(angles), unitaries) < 1e-11
    np.testing.assert_allclose(three_cz_angles(unitaries[1, 7]), angles[1, 7], atol=1e-9)
    assert three_cz_angles(np.empty((0, 4, 4))).shape == (0, 4, 2, 3)


def test_rounding_in_the_input_is_not_amplified():
    unitaries = unitary_group.rvs(4, 3000, random_state=4).round(11)
    assert round_trip_error(unitaries) < 1e-8


def test_the_pulses_make_the_unitary():
    special = [cirq.unitary(g) for g in (cirq.S, cirq.H, cirq.rx(1e-9), cirq.rx(np.pi - 1e-9))]
    unitaries = [
        *special,
        *design("icosahedral").elements,
        *unitary_group.rvs(2, 20, random_state=1),
    ]
    q = cirq.LineQubit(0)
    for unitary, angles in zip(unitaries, euler_angles(np.array(unitaries)), strict=True):
        a, b, c = (cirq.rz(angle)(q) for angle in angles)
        played = cirq.Circuit(a, cirq.X(q) ** 0.5, b, cirq.X(q) ** 0.5, c).unitary()
        cirq.testing.assert_allclose_up_to_global_phase(played, unitary, atol=1e-12)


def test_rounding_does_not_change_the_pulses():
    elements = design("icosahedral").elements
    rounded = elements[7].conj().T @ (elements[7] @ elements) * np.exp(0.4j)
    assert np.allclose(np.exp(1j * euler_angles(rounded)), np.exp(1j * euler_angles(elements)))
