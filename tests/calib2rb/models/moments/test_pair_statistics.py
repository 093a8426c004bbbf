import itertools

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import multinomial

from calib2rb import irrep_projectors, simulate_counts
from calib2rb.circuits.sequences import monomials
from calib2rb.models.moments.pairs import (
    PAIR_BASES,
    block,
    irrep_filters,
    pair_statistics,
    unbiased_forms,
)
from device_models import depolarizing
from device_models.channels.pauli import transfer_matrices

PREPARED = [2, 11, 14]  # IZ, ZI and ZZ among the traceless Paulis
TO_Z = {"Z": np.eye(2), "X": expm(0.25j * np.pi * np.array([[0, -1j], [1j, 0]]))}


def frame_average(error):
    """Two copies of an error, averaged over all 768 frames."""
    frames = transfer_matrices(monomials(4))[:, 1:, 1:]
    framed = (frames.mT @ error @ frames).reshape(len(frames), -1)
    products = (framed.T @ framed / len(frames)).reshape(15, 15, 15, 15)
    return products.transpose(0, 2, 1, 3).reshape(225, 225)


def responses(preparation_error, measurement_error):
    """The exact mean of each filter (rows) on each irrep (columns)."""
    before, after = frame_average(preparation_error), frame_average(measurement_error)
    table = np.zeros((4, 4))
    for index, basis in enumerate(PAIR_BASES):
        change = transfer_matrices(np.kron(*(TO_Z[letter] for letter in basis)))[1:, 1:]
        for column, projector in enumerate(irrep_projectors(2).values()):
            moments = (after @ np.kron(change, change) @ (projector @ before)).reshape((15,) * 4)
            seen = moments[np.ix_(*[PREPARED] * 4)].transpose(0, 2, 1, 3).reshape(9, 9)
            table[:, column] += np.tensordot(irrep_filters()[:, index], seen, 2)
    return table


def test_without_errors_each_filter_is_one_on_its_own_irrep():
    np.testing.assert_allclose(responses(np.eye(15), np.eye(15)), np.eye(4), atol=1e-12)


def test_no_linear_error_at_either_end_mixes_the_irreps():
    errors = np.eye(15) + 0.3 * np.random.default_rng(0).normal(size=(2, 15, 15))
    table = responses(*errors)
    np.testing.assert_allclose(table, np.diag(np.diag(table)), atol=1e-12)
    assert np.ptp(np.diag(table)) > 0.1  # the errors did act, and differently on each


def test_shot_noise_is_removed_exactly_even_at_two_shots():
    rng = np.random.default_rng(1)
    probabilities = rng.dirichlet(np.ones(4), size=4)
    forms = rng.normal(size=(2, 9, 9))
    outcomes = [c for c in itertools.product(range(3), repeat=4) if sum(c) == 2]
    counts = np.array(list(itertools.product(outcomes, repeat=4)))
    chances = np.prod([multinomial.pmf(counts[:, p], 2, probabilities[p]) for p in range(4)], 0)
    exact = block(probabilities[None]).ravel()
    np.testing.assert_allclose(chances @ unbiased_forms(counts, forms), exact @ forms @ exact)


def test_depolarizing_noise_gives_its_closed_form():
    channel = depolarizing(0.03, qubits=2)
    data = simulate_counts(channel, lengths=[3], sequences=4, shots=10**12, seed=0)
    expected = channel.f ** (4 * np.array([1, 2, 2, 2, 2]))
    assert pair_statistics(data.counts)[:, :5] == pytest.approx(np.tile(expected, (4, 1)), abs=1e-4)
