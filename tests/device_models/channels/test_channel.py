import cirq
import numpy as np
import pytest
import qutip
from scipy.stats import unitary_group

from device_models import Channel, InputError, amplitude_damping, depolarizing, e1, e2, rotation
from device_models.channels.pauli import pauli_basis, transfer_matrices


def random_kraus(dim, seed):
    return unitary_group.rvs(3 * dim, random_state=seed)[:, :dim].reshape(3, dim, dim)


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        (e1(0.02, 0.98), (0.9866667, 0.9979302, 0.9247046)),
        (e1(0.02, 0.02), (0.9866667, 0.9477542, 0.9999686)),
        (rotation("Z", 0.2 * np.pi), (0.9363390, 1, 0.6545085)),
        (rotation("X", np.pi / 2), (2 / 3, 1, 0)),
        (amplitude_damping(0.5), (0.8190356, 0.4166667, 0.875)),
        (e2(0.01, 0.95), (0.992, 0.9979408, 0.9642610)),
        (depolarizing(0.03, qubits=2), (0.97, 0.96**2, 1)),
    ],
)
def test_metrics_of_known_channels(channel, expected):
    assert (channel.F, channel.u, channel.H) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_h_equals_the_integral_that_defines_it(qubits):
    dim = 2**qubits
    kraus = random_kraus(dim, seed=qubits)
    difference = sum(np.kron(k, k.conj()) - np.kron(k.conj().T, k.T) for k in kraus)
    # The integral of φ⊗φ over pure states is (1 + SWAP)/(d(d + 1)).
    of_identity = difference @ np.eye(dim).ravel()
    integral = (np.sum(abs(of_identity) ** 2) + np.sum(abs(difference) ** 2)) / (dim * (dim + 1))
    channel = Channel.from_kraus(kraus)
    assert channel.nonunital > 0.1
    assert 1 - (dim + 1) / (2 * dim) * integral == pytest.approx(channel.H)


def test_transfer_matrices_follow_their_definition_in_batches():
    unitaries = unitary_group.rvs(4, size=6, random_state=0).reshape(2, 3, 4, 4)
    paulis, u = pauli_basis(2), unitaries[1, 2]
    expected = [[np.trace(p @ u @ q @ u.conj().T).real / 4 for q in paulis] for p in paulis]
    np.testing.assert_allclose(transfer_matrices(unitaries)[1, 2], expected, atol=1e-12)
    np.testing.assert_array_equal(paulis[1], np.kron(np.eye(2), [[0, 1], [1, 0]]))


@pytest.mark.parametrize("qubits", [1, 2])
def test_conversions_agree_with_qutip_and_cirq(qubits):
    kraus = random_kraus(2**qubits, seed=5)
    channel = Channel.from_kraus(kraus)
    theirs = qutip.kraus_to_super([qutip.Qobj(k, dims=[[2] * qubits] * 2) for k in kraus])
    assert channel.to_qutip() == theirs
    assert qutip.average_gate_fidelity(theirs) == pytest.approx(channel.F)
    for same in (
        Channel.from_qutip(qutip.to_choi(theirs)),
        Channel.from_cirq(cirq.KrausChannel(kraus)),
        Channel.from_cirq(channel.to_cirq()),
        Channel.from_ptm(channel.to_ptm()),
    ):
        np.testing.assert_allclose(same.ptm, channel.ptm, atol=1e-12)


def test_rotations_and_chains_have_the_stated_sense():
    cirq.testing.assert_allclose_up_to_global_phase(
        rotation("X", 0.3).then(rotation("Y", 0.7)).to_unitary(),
        cirq.unitary(cirq.ry(0.7)) @ cirq.unitary(cirq.rx(0.3)),
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Channel.from_kraus([0.9 * np.eye(2)]), "preserve the trace"),
        (lambda: Channel.from_ptm(np.diag([1, 1, -1, 1])), "completely positive"),
        (lambda: Channel.from_ptm(np.eye(5)), "shape"),
        (lambda: Channel.from_ptm(np.full((4, 4), np.nan)), "finite"),
        (lambda: Channel.from_unitary(np.eye(3)), "qubits"),
        (lambda: Channel.from_kraus([]), "square"),
        (lambda: amplitude_damping(0.1).to_unitary(), "not unitary"),
        (lambda: e1(0.1, 0).then(e2(0.1, 0)), "dimensions 2 and 4"),
        (lambda: e1(1.5, 0), "p must lie"),
        (lambda: depolarizing(0.7), "infidelity must lie"),
        (lambda: rotation("W", 1), "axis"),
    ],
)
def test_what_is_no_channel_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
