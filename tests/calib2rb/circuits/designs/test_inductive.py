from functools import reduce

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from calib2rb import combine_designs, design, verify
from calib2rb.circuits.designs.inductive import (
    Inductive,
    phase_design,
    qubit_design,
    qudit_design,
    rotation_count,
)
from device_models import InputError


def unshared_pair(order):
    qubit = combine_designs(phase_design(order), phase_design(order), share_zeros=False)
    return combine_designs(qubit, qubit, share_zeros=False)


@pytest.mark.parametrize(
    ("options", "order", "potential"),
    [
        *(({"qubits": 1}, t, c) for t, c in enumerate([1, 2, 5, 14, 42, 132, 429, 1430], 1)),
        *(({"dim": 3}, t, c) for t, c in enumerate([1, 2, 6, 23], 1)),
        *(({"qubits": 2}, t, c) for t, c in enumerate([1, 2, 6, 24], 1)),
        ({"qubits": 3}, 2, 2),
    ],
)
def test_designs_are_exact(options, order, potential):
    check = verify(design("inductive", order=order, **options), order)
    assert (check.method, check.is_design) == ("irreps", True)
    assert check.moment_error < 1e-12
    assert check.haar_frame_potential == potential
    assert check.frame_potential == pytest.approx(potential, abs=1e-10)


@pytest.mark.parametrize(
    "chosen",
    [
        phase_design(5),
        qubit_design(1, 8),
        qudit_design(3, 3),
        qudit_design(4, 2),
        qubit_design(2, 3),
        unshared_pair(3),
        combine_designs(qudit_design(2, 2), qudit_design(3, 2)),
        combine_designs(qudit_design(3, 2), qudit_design(3, 2)),
    ],
    ids=repr,
)
def test_designs_are_strong_for_any_split(chosen):
    assert verify(chosen, chosen.order, strong=True).is_design


def test_a_dimension_of_qubits_gets_the_smaller_construction():
    assert design("inductive", dim=8, order=2).width == qubit_design(3, 2).width
    assert qubit_design(3, 2).width < qudit_design(8, 2).width


def test_the_next_order_fails():
    assert verify(qubit_design(1, 5), 6).is_design is False
    assert verify(phase_design(3), 4, strong=True).is_design is False


@pytest.mark.parametrize(
    "chosen", [qubit_design(1, 6), qudit_design(3, 3), qubit_design(2, 2)], ids=repr
)
def test_every_angle_and_every_rotation_is_needed(chosen):
    def is_design(angles):
        return verify(Inductive(chosen.upper, chosen.lower, angles), chosen.order).is_design

    for k in range(len(chosen.angles_rad)):
        moved = chosen.angles_rad.copy()
        moved[k, -1] += 1e-4
        assert is_design(moved) is False
        assert is_design(np.delete(chosen.angles_rad, k, axis=0)) is False


def test_a_fault_inside_a_block_is_found():
    whole = qudit_design(3, 2)
    block = Inductive(whole.lower.upper, whole.lower.lower, whole.lower.angles_rad[:1])
    assert verify(Inductive(whole.upper, block, whole.angles_rad), 2).is_design is False


def test_a_row_is_the_product_in_the_theorem():
    def matrix(part, integers):
        if part.dim == 1:
            return np.exp(2j * np.pi * next(integers) / 3) * np.eye(1)
        factors = [block_diag(matrix(part.upper, integers), matrix(part.lower, integers))]
        for angles in part.angles_rad:
            rest = np.eye(part.dim - 2 * len(angles))
            factors.append(block_diag(expm(1j * np.kron([[0, 1], [1, 0]], np.diag(angles))), rest))
            factors.append(block_diag(matrix(part.upper, integers), matrix(part.lower, integers)))
        return reduce(np.matmul, reversed(factors))

    chosen = combine_designs(qudit_design(2, 2), qudit_design(3, 2))
    [row] = chosen.rows(1, seed=0)
    assert np.allclose(chosen.unitaries(row), matrix(chosen, iter(row.tolist())), atol=1e-13)


def test_shared_zeros_save_rotations():
    shared, unshared = qubit_design(2, 4), unshared_pair(4)
    assert (shared.size, unshared.size) == (5**80, 5**180)
    assert rotation_count(shared) == 4 + 5 * 2 * 3
    assert rotation_count(shared, share_zeros=False) == rotation_count(unshared) == 8 + 9 * 2 * 4


@pytest.mark.parametrize(
    ("upper", "lower", "message"),
    [
        (qudit_design(3, 2), qudit_design(2, 2), "at most half"),
        (design("clifford"), design("clifford"), "strong designs"),
        (phase_design(2), phase_design(3), "same number of phases"),
    ],
)
def test_blocks_outside_the_theorem_are_refused(upper, lower, message):
    with pytest.raises(InputError, match=message):
        combine_designs(upper, lower)
