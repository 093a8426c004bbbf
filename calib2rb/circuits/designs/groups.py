"""The finite groups that are designs: the icosahedral group and the Clifford groups."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from calib2rb.circuits.designs.base import DesignLayer
from calib2rb.circuits.designs.matrices import ListedDesign
from device_models.channels.pauli import pauli_basis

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
        return self.index_of(self.elements.conj().swapaxes(-2, -1))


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
    two_qubit = [
        *(np.kron(gate, np.eye(2)) for gate in one_qubit),
        *(np.kron(np.eye(2), gate) for gate in one_qubit),
        np.diag([1, 1, 1, -1]),
    ]
    return FiniteGroup("clifford", {1: one_qubit, 2: two_qubit}[qubits], order=3)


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
