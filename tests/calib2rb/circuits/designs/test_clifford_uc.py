"""Where the fixed gate of the design C·U_c·C comes from."""

from functools import cache, reduce
from itertools import permutations

import numpy as np
import pytest

from calib2rb import design, verify
from calib2rb.circuits.designs.groups import UC_ANGLES_RAD, CliffordUc, uc_matrix
from device_models.channels.pauli import pauli_basis

# In Nakata et al., in the order of `uc_matrix`.
PRINTED_ANGLES_RAD = (
    (1.50097, 5.69898, 2.53181),
    (1.25383, 0.01700, 6.21127),
    (0.376407, 0.368786, 3.69014),
    (4.66335, 3.04854, 1.45524),
    (0.337423, 3.38137, 3.82503),
)


def polish(angles_rad, steps=3):
    """The nearest angles that give an exact 4-design, by Gauss-Newton steps of least norm."""
    angles = np.array(angles_rad, dtype=float).ravel()
    nudge = 1e-5
    for _ in range(steps):
        slopes = [defects(angles + h) - defects(angles - h) for h in nudge * np.eye(angles.size)]
        angles -= np.linalg.lstsq(np.transpose(slopes) / (2 * nudge), defects(angles))[0]
    return angles.reshape(5, 3)


def defects(angles_rad):
    """Two numbers that both vanish exactly when C·U_c·C is a 4-design.

    Beyond the permutations of four copies, the Cliffords commute with the projector
    Q = Σ_P P^⊗4 / 16. It splits the symmetric and the [2, 2] sector of the permutations, and
    U_c^⊗4 must carry as much of Q's part of each sector into itself as a Haar unitary does.
    """
    fourfold = reduce(np.kron, [uc_matrix(angles_rad)] * 4)
    return np.array(
        [
            np.linalg.norm(basis.T @ fourfold @ basis) ** 2 - basis.shape[1] ** 2 / sector_dim
            for basis, sector_dim in split_sectors()
        ]
    )


@cache
def split_sectors():
    """For both sectors, an orthonormal basis of Q's part, and the whole sector's dimension."""
    code = np.mean([reduce(np.kron, [pauli] * 4).real for pauli in pauli_basis(2)], axis=0)
    copies = np.eye(256).reshape(4, 4, 4, 4, 256)
    symmetric, two_by_two = np.zeros((2, 256, 256))
    for order in permutations(range(4)):
        shuffle = copies.transpose(*order, 4).reshape(256, 256)
        fixed = sum(order[k] == k for k in range(4))
        involution = all(order[order[k]] == k for k in range(4))
        character = -1 if fixed == 1 else 2 if involution and fixed != 2 else 0
        symmetric += shuffle / 24
        two_by_two += character * shuffle / 12
    sectors = []
    for sector in (symmetric, two_by_two):
        weights, vectors = np.linalg.eigh(code @ sector)
        sectors.append((vectors[:, weights > 0.5], round(np.trace(sector))))
    return sectors


def test_polishing_the_printed_angles_gives_the_stored_ones():
    polished = polish(PRINTED_ANGLES_RAD)
    assert np.abs(polished - UC_ANGLES_RAD).max() < 1e-13
    assert np.abs(polished - PRINTED_ANGLES_RAD).max() < 3e-7


def test_only_the_polished_angles_give_a_design():
    assert verify(design("clifford-uc"), 4).moment_error < 1e-13
    printed = verify(CliffordUc(PRINTED_ANGLES_RAD), 4)
    assert printed.is_design is False
    assert printed.moment_error == pytest.approx(4e-7, rel=0.15)


def test_a_row_names_the_cliffords_on_both_sides():
    chosen = design("clifford-uc")
    left, right = chosen.cliffords.elements[[11_519, 300]]
    assert np.allclose(chosen.unitaries(np.array([11_519, 300])), left @ chosen.uc @ right)
