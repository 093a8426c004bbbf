import itertools

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

from calib2rb import irrep_amplitudes, irrep_projectors, irrep_rates
from calib2rb.circuits.designs.decays import coherent_shares, h_from_rates, irrep_dimensions
from device_models import Channel, InputError, e1, e2
from device_models.channels.pauli import transfer_matrices

ZZ, GROUND, RHO_MINUS = np.diag([1, -1, -1, 1]), np.diag([1, 0, 0, 0]), np.diag([1, 0, 0, -1])


def random_channel(dim, seed, strength=1.0):
    """Generic: neither unital nor self-adjoint."""
    generator = np.random.default_rng(seed).normal(size=(2 * dim, 2 * dim, 2)) @ [1, 1j]
    isometry = expm(strength * (generator - generator.conj().T))[:, :dim]
    return Channel.from_kraus(isometry.reshape(2, dim, dim))


@pytest.mark.parametrize(("qubits", "sizes"), [(2, [1, 84, 20, 15]), (3, [1, 1232, 720, 63])])
def test_projectors_are_orthogonal_invariant_and_of_the_right_size(qubits, sizes):
    projectors = list(irrep_projectors(qubits).values())
    assert list(irrep_dimensions(2**qubits).values()) == sizes
    np.testing.assert_allclose([projector.trace() for projector in projectors], sizes)
    turn = transfer_matrices(unitary_group.rvs(2**qubits, random_state=0))[1:, 1:]
    tensor = np.random.default_rng(0).normal(size=turn.shape)
    for first, second in itertools.product(projectors, repeat=2):
        expected = first @ tensor.ravel() * (first is second)
        np.testing.assert_allclose(first @ (second @ tensor.ravel()), expected, atol=1e-12)
    for projector in projectors:
        projected = (projector @ tensor.ravel()).reshape(turn.shape)
        turned_first = projector @ (turn @ tensor @ turn.T).ravel()
        np.testing.assert_allclose(turned_first, (turn @ projected @ turn.T).ravel(), atol=1e-12)


@pytest.mark.parametrize(("p", "q"), [(0.01, 0), (0.01, 0.95), (0.2, 0.5), (0.4, 1)])
def test_rates_match_the_closed_forms_of_the_paper(p, q):
    coherent = (1 - p) * q**2
    assert irrep_rates(e2(p, q)) == pytest.approx(
        {
            "u": 1 - 32 / 15 * p * (1 - p) * (1 - q**2),
            "C_I": 1 - 4 / 105 * p * (56 - 31 * p + 14 * coherent),
            "C_II": 1 - 4 / 15 * p * (8 - 5 * p - 2 * coherent),
            "C_III": 1 - 16 / 15 * p * (2 - p - coherent),
        },
        abs=1e-12,
    )


@pytest.mark.parametrize(
    ("initial", "observable", "expected"),
    [
        (ZZ, GROUND, [1 / 5, 4 / 5, 0, 0]),
        (ZZ, ZZ, [16 / 15, 48 / 5, 16 / 3, 0]),
        (RHO_MINUS, RHO_MINUS, [4 / 15, 41 / 15, 1 / 3, 2 / 3]),
    ],
)
def test_amplitudes_match_the_table_of_the_paper(initial, observable, expected):
    assert list(irrep_amplitudes(initial, observable).values()) == pytest.approx(expected)


def test_rates_and_amplitudes_predict_haar_random_sequences():
    channel = random_channel(4, seed=1, strength=0.15)
    turns = transfer_matrices(unitary_group.rvs(4, 4000, random_state=2))
    first, second = (turns.mT @ channel.ptm @ turns).reshape(2, -1, 16, 16)
    zi_and_iz = np.eye(16)[3] + np.eye(16)[12]  # the components of RHO_MINUS
    squares = (zi_and_iz @ channel.ptm @ second @ first @ zi_and_iz) ** 2
    amplitudes = irrep_amplitudes(RHO_MINUS, RHO_MINUS, final_noise=channel)
    predicted = sum(amplitudes[name] * rate**2 for name, rate in irrep_rates(channel).items())
    assert squares.mean() == pytest.approx(predicted, abs=4 * squares.std() / np.sqrt(len(squares)))


@pytest.mark.parametrize("dim", [4, 8])
def test_the_sum_rule_gives_h_of_any_channel(dim):
    channel = random_channel(dim, seed=3, strength=0.2)
    rates = irrep_rates(channel)
    assert rates["u"] == pytest.approx(channel.u)
    assert h_from_rates(channel.f, rates, dim) == pytest.approx(channel.h)


@pytest.mark.parametrize("dim", [4, 8])
def test_weak_noise_has_rates_fixed_by_f_and_u(dim):
    channel = random_channel(dim, seed=4, strength=1e-3)
    coherence = channel.u - channel.f**2
    shares = {
        name: (rate - channel.f**2) / coherence for name, rate in irrep_rates(channel).items()
    }
    assert shares == pytest.approx(coherent_shares(dim), abs=1e-3)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="2 or 3 qubits"):
        irrep_rates(e1(0.01, 0.5))
    with pytest.raises(InputError, match="traceless"):
        irrep_amplitudes(GROUND, ZZ)
    with pytest.raises(InputError, match="Hermitian"):
        irrep_amplitudes(ZZ, np.eye(4, k=1))
    with pytest.raises(InputError, match="same dimension"):
        irrep_amplitudes(ZZ, np.eye(8))
