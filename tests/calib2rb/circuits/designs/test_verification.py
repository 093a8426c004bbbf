from copy import copy
from functools import reduce
from itertools import permutations, product

import numpy as np
import pytest

from calib2rb import Design, design, verify
from calib2rb.circuits.designs.base import DesignLayer
from calib2rb.circuits.designs.inductive import Inductive, qubit_design, qudit_design
from calib2rb.circuits.designs.representations import (
    haar_frame_potential,
    irrep_dim,
    multiplicities,
)
from calib2rb.reports.designs import verification_lines
from device_models import InputError
from device_models.channels.pauli import pauli_basis


def spoiled(chosen, shift=0.2):
    return Inductive(chosen.upper, chosen.lower, chosen.angles_rad + shift)


def mean_power(unitaries, r, s):
    return np.mean([reduce(np.kron, [u] * r + [u.conj()] * s) for u in unitaries], axis=0)


def moment_operator(chosen, r, s):
    """E[U^⊗r ⊗ Ū^⊗s] as a dense matrix."""
    layers = chosen.layers(keep_phase=True)
    means = {layer: mean_power(layer.embedded(chosen.dim), r, s) for layer in set(layers)}
    return reduce(np.matmul, (means[layer] for layer in reversed(layers)))


def haar_moment_operator(dim, r):
    """The projector onto the permutations of r copies."""
    copies = np.eye(dim**r).reshape(*[dim] * r, -1)
    shuffles = np.array([copies.transpose(*order, r).ravel() for order in permutations(range(r))])
    return np.linalg.pinv(shuffles, rtol=1e-10) @ shuffles


def traces(unitaries):
    return np.einsum("aij,bij->ab", unitaries.conj(), unitaries)


@pytest.mark.parametrize(
    ("kind", "qubits", "order", "potential", "haar"),
    [
        ("clifford", 1, 3, 5, 5),
        ("clifford", 1, 4, 15, 14),
        ("clifford", 2, 3, 6, 6),
        ("clifford", 2, 4, 29, 24),
        ("icosahedral", 1, 5, 42, 42),
        ("icosahedral", 1, 6, 133, 132),
    ],
)
def test_groups_pass_at_their_order_and_fail_above(kind, qubits, order, potential, haar):
    check = verify(design(kind, qubits=qubits), order)
    assert check.frame_potential == pytest.approx(potential, abs=1e-10)
    assert check.haar_frame_potential == haar
    assert check.is_design is (potential == haar)
    assert bool(check.failing_irreps) is (potential != haar)


@pytest.mark.parametrize(("dim", "order"), [(2, 5), (3, 3), (4, 2)])
def test_any_set_has_the_potential_of_its_definition(dim, order):
    unitaries = design("haar", dim=dim).sample(7, seed=0)
    z = traces(unitaries)
    strong = sum(np.mean(z**r * z.conj() ** s) for r, s in product(range(order + 1), repeat=2))
    assert verify(unitaries, order).frame_potential == pytest.approx(np.mean(abs(z) ** (2 * order)))
    assert verify(unitaries, order, strong=True).frame_potential == pytest.approx(strong.real)


def test_layers_give_the_potential_of_the_listed_product():
    chosen = spoiled(qubit_design(1, 2))
    listed = chosen.unitaries(np.array(list(product(range(3), repeat=chosen.width))))
    expected = np.mean(np.abs(traces(listed)) ** 6)
    assert verify(chosen, 3).frame_potential == pytest.approx(expected, rel=1e-12)
    assert np.allclose(moment_operator(chosen, 2, 1), mean_power(listed, 2, 1))


@pytest.mark.parametrize("chosen", [qudit_design(3, 2), qubit_design(2, 2)], ids=repr)
def test_dense_operators_agree_with_the_irreps(chosen):
    haar = haar_moment_operator(chosen.dim, 2)
    assert np.abs(moment_operator(chosen, 2, 2) - haar).max() < 1e-13
    assert np.abs(moment_operator(chosen, 2, 1)).max() < 1e-13
    operator, check = moment_operator(spoiled(chosen), 2, 2), verify(spoiled(chosen), 2)
    assert check.moment_error == pytest.approx(np.linalg.norm(operator - haar, 2), rel=1e-9)
    assert check.frame_potential == pytest.approx(np.linalg.norm(operator) ** 2, rel=1e-12)


def test_a_strong_design_needs_the_right_phases():
    paulis = pauli_basis(1)
    assert verify(paulis, 1).is_design
    assert verify(paulis, 1, strong=True).is_design is False
    assert verify([*paulis, *-paulis], 1, strong=True).is_design


def test_large_lists_are_summed_over_pairs():
    paulis = pauli_basis(4)
    check = verify(paulis, 2)
    assert (check.method, check.exact, check.is_design) == ("pairs", True, False)
    assert check.frame_potential == pytest.approx(16**2)
    assert verify(paulis, 1).is_design
    assert verify(paulis[1:], 1).is_design is False
    assert verify(paulis, 1, strong=True).is_design is False
    assert verify([*paulis, *-paulis], 1, strong=True).is_design


def test_sampling_says_so_and_can_only_reject():
    chosen = qubit_design(3, 3)
    check = verify(chosen, 3, samples=500)
    assert (check.method, check.exact, check.is_design) == ("sampling", False, None)
    assert abs(check.frame_potential - 6) < 4 * check.frame_potential_err < 1
    blocks_only = Inductive(chosen.upper, chosen.lower, [])
    assert verify(blocks_only, 3, samples=500).is_design is False


@pytest.mark.parametrize(
    "chosen",
    [qudit_design(3, 2), qubit_design(2, 2), design("clifford"), design("clifford-uc")],
    ids=repr,
)
def test_samples_that_differ_ever_so_little_from_the_layers_fail(chosen):
    assert verify(chosen, 2).is_design
    turn, faulty = np.diag(np.exp(1e-6j * np.arange(chosen.dim))), copy(chosen)
    faulty.unitaries = lambda rows: chosen.unitaries(rows) @ turn
    check = verify(faulty, 2)
    assert (check.is_design, check.samples_differ, check.failing_irreps) == (False, True, ())
    assert "its samples differ" in verification_lines(check)["verdict"]


def test_rows_that_are_drawn_unevenly_fail():
    faulty = copy(design("clifford"))
    faulty.draw = lambda rng, shape: rng.integers(6, size=(*shape, 1))
    assert verify(faulty, 3).samples_differ


@pytest.mark.parametrize(("played", "is_design"), [([3, 1, 0, 2], True), ([0, 1, 2, 2], False)])
def test_a_users_own_class_is_held_to_its_layers_by_sampling(played, is_design):
    class Paulis(Design):
        kind, dim, order, width, radix = "paulis", 2, 1, 1, 4

        def unitaries(self, rows):
            return pauli_basis(1)[played][rows[..., 0]]

        def layers(self, *, keep_phase=False):
            return [DesignLayer(pauli_basis(1))]

    assert verify(Paulis(), 1).is_design is is_design


def test_the_sampled_error_is_the_scatter():
    checks = [verify(design("haar", dim=3), 2, samples=200, seed=seed) for seed in range(100)]
    scores = [(check.frame_potential - 2) / check.frame_potential_err for check in checks]
    assert abs(np.mean(scores)) < 0.4
    assert 0.7 < np.std(scores) < 1.3


@pytest.mark.parametrize(("dim", "order"), [(2, 6), (3, 4), (5, 3)])
def test_irreps_fill_the_space(dim, order):
    counts = multiplicities(dim, order)
    assert sum(n * irrep_dim(label) for label, n in counts.items()) == dim ** (2 * order)
    assert counts[(0,) * dim] == haar_frame_potential(dim, order)
    assert sum(n**2 for n in counts.values()) == haar_frame_potential(dim, 2 * order)


def test_oversize_requests_are_refused_with_their_size():
    with pytest.raises(InputError, match=r"too large to verify.*size 32\^8"):
        verify(qubit_design(5, 4), 4)
    with pytest.raises(InputError, match=r"size 2\^2000000"):
        verify(design("clifford"), 10**6)
