"""The two-qubit 4-design C·U_c·C of Nakata et al., with C the Clifford group."""

from functools import cache, reduce
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.designs.base import Design, DesignLayer, build_in_chunks
from calib2rb.circuits.designs.groups import clifford_group
from device_models.channels.pauli import pauli_basis

# In the order of `uc_matrix`. The paper's six digits leave an error of 4e-7.
PRINTED_ANGLES_RAD = (
    (1.50097, 5.69898, 2.53181),
    (1.25383, 0.01700, 6.21127),
    (0.376407, 0.368786, 3.69014),
    (4.66335, 3.04854, 1.45524),
    (0.337423, 3.38137, 3.82503),
)
# `polish(PRINTED_ANGLES_RAD)`, kept as constants so that stored plans mean the same everywhere.
POLISHED_ANGLES_RAD = (
    (1.5009700697832453, 5.698980040964137, 2.5318100899885043),
    (1.2538300112343341, 0.01700013276829806, 6.211270010757733),
    (0.3764070703235991, 0.3687860565789066, 3.6901397243510434),
    (4.663350095387316, 3.048539847764698, 1.4552400778042731),
    (0.33742300736324904, 3.3813700277599716, 3.8250300190672597),
)


class CliffordUc(Design):
    """Row (a, b) is `cliffords.elements[a] @ uc @ cliffords.elements[b]`."""

    kind = "clifford-uc"
    dim = 4
    order = 4
    width = 2

    def __init__(self, angles_rad: ArrayLike = POLISHED_ANGLES_RAD) -> None:
        self.cliffords = clifford_group(2)
        self.radix = self.cliffords.size
        self.uc = uc_matrix(angles_rad)
        self._left = self.cliffords.elements @ self.uc

    def unitaries(self, rows: np.ndarray) -> np.ndarray:
        right = self.cliffords.elements
        return build_in_chunks(self, lambda r: self._left[r[:, 0]] @ right[r[:, 1]], rows)

    def layers(self, *, keep_phase: bool = False) -> list[DesignLayer]:
        cliffords = self.cliffords.layers(keep_phase=keep_phase)
        return [*cliffords, DesignLayer(self.uc[None]), *cliffords]

    def _layer_columns(self) -> list[int]:
        return [1, 0, 0]


def uc_matrix(angles_rad: ArrayLike) -> np.ndarray:
    """(R(a) ⊗ R(b)) · exp(−i Σ c_W W⊗W) · (R(d) ⊗ R(e)) for the five triples a, b, c, d, e.

    R(θ) = exp(iθ₁Z) exp(iθ₂Y) exp(iθ₃Z), and W runs over X, Y and Z.
    """
    a, b, c, d, e = np.reshape(angles_rad, (5, 3))
    euler_axes = pauli_basis(1)[[3, 2, 3]]
    left, right = (np.kron(*(_rotations(x, euler_axes) for x in pair)) for pair in ((a, b), (d, e)))
    return left @ _rotations(-c, pauli_basis(2)[[5, 10, 15]]) @ right


def polish(angles_rad: ArrayLike, *, steps: int = 3) -> np.ndarray:
    """The nearest angles that give an exact 4-design, by Gauss-Newton steps of least norm."""
    angles = np.array(angles_rad, dtype=float).ravel()
    nudge = 1e-5
    for _ in range(steps):
        slopes = [_defects(angles + h) - _defects(angles - h) for h in nudge * np.eye(angles.size)]
        angles -= np.linalg.lstsq(np.transpose(slopes) / (2 * nudge), _defects(angles))[0]
    return angles.reshape(5, 3)


def _rotations(angles_rad: np.ndarray, paulis: np.ndarray) -> np.ndarray:
    """The product of exp(iθP) over the angles and Paulis."""
    identity = np.eye(paulis.shape[-1])
    pairs = zip(angles_rad, paulis, strict=True)
    return reduce(np.matmul, (np.cos(x) * identity + 1j * np.sin(x) * p for x, p in pairs))


def _defects(angles_rad: np.ndarray) -> np.ndarray:
    """Two numbers that both vanish exactly when C·U_c·C is a 4-design.

    Beyond the permutations of four copies, the Cliffords commute with the projector
    Q = Σ_P P^⊗4 / 16. It splits the symmetric and the [2, 2] sector of the permutations, and
    U_c^⊗4 must carry as much of Q's part of each sector into itself as a Haar unitary does.
    """
    fourfold = reduce(np.kron, [uc_matrix(angles_rad)] * 4)
    return np.array(
        [
            np.linalg.norm(basis.T @ fourfold @ basis) ** 2 - basis.shape[1] ** 2 / sector_dim
            for basis, sector_dim in _split_sectors()
        ]
    )


@cache
def _split_sectors() -> list[tuple[np.ndarray, int]]:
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
