"""Designs from finite groups: the icosahedral group, the Cliffords, and two sets made of those."""

from collections.abc import Sequence
from functools import cache, cached_property, reduce
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.decompositions import pauli_rotations
from calib2rb.circuits.designs.base import Design, DesignLayer, ListedDesign, build_in_chunks
from device_models.channels.pauli import pauli_basis
from device_models.channels.unitaries import X90

ONE_PULSE = "one-pulse"
# For `uc_matrix`: the exact design nearest to the paper's six digits, which miss by 4e-7. The tests
# derive them; here they are constants, so that stored plans mean the same everywhere.
UC_ANGLES_RAD = (
    (1.5009700697832453, 5.698980040964137, 2.5318100899885043),
    (1.2538300112343341, 0.01700013276829806, 6.211270010757733),
    (0.3764070703235991, 0.3687860565789066, 3.6901397243510434),
    (4.663350095387316, 3.048539847764698, 1.4552400778042731),
    (0.33742300736324904, 3.3813700277599716, 3.8250300190672597),
)
_, _X, _Y, _Z = pauli_basis(1)
_MATCH_TOLERANCE = 1e-6


class FiniteGroup(ListedDesign):
    """A finite group of unitaries up to phase. A row holds one index into `elements`.

    The identity comes first. The rest follow breadth first: each element in turn is multiplied
    from the left by each generator in turn, and a product not seen before is appended. No
    floating-point comparison decides the order. Each element's first non-zero entry is positive.
    """

    def __init__(self, kind: str, generators: Sequence[np.ndarray], *, order: int) -> None:
        super().__init__(_closure(np.array(generators)), order=order, kind=kind)
        keys = _keys(self.elements)
        self._by_key = np.argsort(keys)
        self._sorted_keys = keys[self._by_key]

    def layers(self, *, keep_phase: bool = False) -> list[DesignLayer]:
        """Coset representatives down the chain of subgroups that fix |0⟩, then |1⟩, and so on."""
        if keep_phase:
            return super().layers()
        members, layers = self.elements, []
        for level in range(self.dim - 1):
            images = _keys(_without_phase(members[:, None, :, level]))
            layers.append(DesignLayer(members[np.unique(images, return_index=True)[1]]))
            members = members[images == images[0]]
        return [DesignLayer(members), *reversed(layers)]

    def index_of(self, unitaries: np.ndarray) -> np.ndarray:
        """The index of each matrix of shape (..., dim, dim), up to phase, or −1 if it is absent."""
        wanted = _without_phase(np.asarray(unitaries, dtype=complex))
        places = np.searchsorted(self._sorted_keys, _keys(wanted))
        indices = self._by_key.take(places, mode="clip")
        distance = np.abs(self.elements[indices] - wanted).max(axis=(-2, -1))
        return np.where(distance < _MATCH_TOLERANCE, indices, -1)

    @cached_property
    def products(self) -> np.ndarray:
        """The index of `elements[a] @ elements[b]` at [a, b]. Meant for the one-qubit groups."""
        return np.array([self.index_of(element @ self.elements) for element in self.elements])

    @cached_property
    def inverses(self) -> np.ndarray:
        """The index of each element's inverse."""
        return self.index_of(self.elements.conj().mT)


@cache
def icosahedral_group() -> FiniteGroup:
    """The 60 rotations of an icosahedron that is oriented to contain the Paulis and X→Y→Z."""
    golden = (1 + np.sqrt(5)) / 2
    threefold = (np.eye(2) - 1j * (_X + _Y + _Z)) / 2
    fivefold = (golden * np.eye(2) - 1j * (_X / golden + _Y)) / 2
    return FiniteGroup("icosahedral", [_X, _Z, threefold, fivefold], order=5)


@cache
def clifford_group(qubits: int) -> FiniteGroup:
    """The 24 Cliffords on one qubit or the 11,520 on two."""
    one_qubit = [(_X + _Z) / np.sqrt(2), np.diag([1, 1j])]
    local = [np.kron(g, np.eye(2)) for g in one_qubit] + [np.kron(np.eye(2), g) for g in one_qubit]
    generators = {1: one_qubit, 2: [*local, np.diag([1, 1, 1, -1])]}
    return FiniteGroup("clifford", generators[qubits], order=3)


class CliffordUc(Design):
    """The 4-design of Nakata et al. Row (a, b) is Clifford a, times `uc`, times Clifford b."""

    kind = "clifford-uc"
    dim = 4
    order = 4
    width = 2

    def __init__(self, angles_rad: ArrayLike = UC_ANGLES_RAD) -> None:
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
    a, b, c, d, e = -2 * np.reshape(angles_rad, (5, 3))
    zyz, xx_yy_zz = pauli_basis(1)[[3, 2, 3]], pauli_basis(2)[[5, 10, 15]]
    a, b, d, e = (reduce(np.matmul, pauli_rotations(zyz, angles)) for angles in (a, b, d, e))
    return np.kron(a, b) @ reduce(np.matmul, pauli_rotations(xx_yy_zz, -c)) @ np.kron(d, e)


@cache
def one_pulse_angles_rad(qubits: int) -> np.ndarray:
    """(elements, 2, qubits): the virtual Z before and after each qubit's X90."""
    quarters_rad = np.pi / 2 * np.arange(4)
    return np.array(list(product(quarters_rad, repeat=2 * qubits))).reshape(-1, 2, qubits)


@cache
def one_pulse_design(qubits: int) -> ListedDesign:
    """16 of each qubit's 24 Cliffords. They twirl over the Paulis, and in time mix them evenly.

    All 24 take one pulse on average, but would need room for two in a circuit of fixed shape.
    """
    phases = np.exp(1j * one_pulse_angles_rad(qubits)[..., None] * [0, 1])
    each = phases[:, 1, :, :, None] * X90 * phases[:, 0, :, None, :]
    elements = each[:, 0] if qubits == 1 else [np.kron(*pair) for pair in each]
    return ListedDesign(elements, order=1, kind=ONE_PULSE)


def _closure(generators: np.ndarray) -> np.ndarray:
    dim = generators.shape[-1]
    shells = [np.eye(dim, dtype=complex)[None]]
    seen = _keys(shells[0])
    while len(shells[-1]):
        products = _without_phase((generators @ shells[-1][:, None]).reshape(-1, dim, dim))
        keys, first = np.unique(_keys(products), return_index=True)
        new = ~np.isin(keys, seen, assume_unique=True)
        shells.append(products[np.sort(first[new])])
        seen = np.concatenate([seen, keys[new]])
    return np.concatenate(shells)


def _without_phase(unitaries: np.ndarray) -> np.ndarray:
    top = unitaries[..., 0, :]
    # No group here has an entry of a size between 0 and 0.3.
    first = np.argmax(np.abs(top) > 0.1, axis=-1)
    pivot = np.take_along_axis(top, first[..., None], axis=-1)[..., None]
    return unitaries * np.exp(-1j * np.angle(pivot))


def _keys(unitaries: np.ndarray) -> np.ndarray:
    """A 64-bit hash of matrices without phase, from their entries rounded to eighths.

    No entry of these groups lies near the middle between two eighths, so rounding errors in the
    matrices cannot change a key.
    """
    entries = np.ascontiguousarray(unitaries).view(float)
    count = entries.shape[-2] * entries.shape[-1]
    eighths = np.rint(8 * entries).astype(np.int64).reshape(*entries.shape[:-2], count)
    return eighths @ np.cumprod(np.full(count, 6364136223846793005))
