"""The irreps of U(d) in U^⊗r ⊗ Ū^⊗s, by highest weight: their counts, and averages within one.

U^⊗4 ⊗ Ū^⊗4 on two qubits has 65,536 dimensions, but none of its irreps has more than 825.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from calib2rb.circuits.designs.base import DesignLayer
from calib2rb.circuits.designs.inductive import partitions

HighestWeight = tuple[int, ...]
Eigensystem = tuple[np.ndarray, sparse.csr_array, sparse.csr_array]  # values, vectors, inverse
_NEGLIGIBLE = 1e-13
_ENTRIES_AT_ONCE = 2**18


def irrep_dim(label: HighestWeight) -> int:
    """Weyl's dimension formula."""
    pairs = list(combinations(range(len(label)), 2))
    numerator = math.prod(label[i] - label[j] + j - i for i, j in pairs)
    return numerator // math.prod(j - i for i, j in pairs)


def multiplicities(dim: int, order: int, *, strong: bool = False) -> Counter[HighestWeight]:
    """How often each irrep occurs for r = s = t or, if `strong`, for all r, s ≤ t together."""
    counts = Counter({(0,) * dim: 1})
    for change in (1, -1):
        all_powers = counts.copy()
        for _ in range(order):
            counts = _with_one_more_factor(counts, change)
            all_powers.update(counts)
        if strong:
            counts = all_powers
    return counts


def haar_frame_potential(dim: int, order: int, *, strong: bool = False) -> int:
    """E|tr U|^(2t): t! for d ≥ t, and less below. If `strong`, its sum over the orders 0…t."""
    sizes = range(order + 1) if strong else [order]
    return sum(_tableaux(shape) ** 2 for size in sizes for shape in partitions(size, dim))


class Factored(NamedTuple):
    """A layer's choices as phases, then rotations exp(iθX) between neighbouring levels."""

    start: int
    phases_rad: np.ndarray  # (choices, levels)
    rotations: list[tuple[int, np.ndarray, np.ndarray]]  # level k, θ, and a phase on k + 1 after it


def factorise(layer: DesignLayer) -> Factored:
    """Clear the entries below the diagonal by Givens rotations, and read the steps backwards."""
    matrices = layer.unitaries.astype(complex)
    size = matrices.shape[-1]
    rotations = []
    for column in range(size - 1):
        for k in range(size - 2, column - 1, -1):
            above, below = matrices[:, k, column], matrices[:, k + 1, column]
            if np.abs(below).max() < 1e-15:
                continue
            angle = np.arctan2(np.abs(below), np.abs(above))
            phase = np.angle(above) - np.angle(below) - np.pi / 2
            pair = matrices[:, k : k + 2]
            pair[:, 1] *= np.exp(1j * phase)[:, None]
            cos, sin = np.cos(angle)[:, None, None], np.sin(angle)[:, None, None]
            pair[:] = cos * pair + 1j * sin * pair[:, ::-1]
            rotations.append((layer.start + k, -angle, -phase))
    return Factored(layer.start, np.angle(np.diagonal(matrices, axis1=1, axis2=2)), rotations[::-1])


class Irrep:
    """The unitary representation ρ with a given highest weight, in the Gelfand-Tsetlin basis."""

    def __init__(self, label: HighestWeight) -> None:
        patterns: list[tuple[HighestWeight, ...]] = [(label,)]
        while len(patterns[0][0]) > 1:
            patterns = [(row, *rest) for rest in patterns for row in _interlacing(rest[0])]
        self._rows = [np.array(row) for row in zip(*patterns, strict=True)]
        self.dim = len(patterns)
        self.weights = np.diff([row.sum(axis=1) for row in self._rows], axis=0, prepend=0).T
        self._index = {pattern: k for k, pattern in enumerate(patterns)}

    def moment_norms(self, layers: Sequence[Factored]) -> tuple[float, float]:
        """The operator norm and the Frobenius norm of E[ρ(U)], for U the product of the layers.

        Averaging soon leaves few directions, and only those are carried on. No layer can stretch
        a vector, so adding what was dropped keeps the operator norm an upper bound.
        """
        diagonal, done = np.ones(self.dim, dtype=complex), 0
        while done < len(layers) and not layers[done].rotations:
            diagonal *= self._phases(layers[done]).mean(axis=1)
            done += 1
        kept = np.abs(diagonal) > _NEGLIGIBLE
        dropped = np.abs(diagonal[~kept]).max(initial=0)
        sizes = np.abs(diagonal[kept])
        image = np.zeros((self.dim, len(sizes)), dtype=complex)
        image[kept] = np.diag(sizes)
        for layer in layers[done:]:
            if not len(sizes):
                break
            image = self.average(layer, image)
            if len(layer.phases_rad) > 1:
                directions, sizes, _ = np.linalg.svd(image, full_matrices=False)
                kept = sizes > _NEGLIGIBLE
                dropped += sizes[~kept].max(initial=0)
                image, sizes = directions[:, kept] * sizes[kept], sizes[kept]
        return float(sizes.max(initial=0) + dropped), float(np.linalg.norm(sizes))

    def average(self, layer: Factored, vectors: np.ndarray) -> np.ndarray:
        """The mean of ρ(U) @ vectors over the layer's choices."""
        if not layer.rotations:
            return self._phases(layer).mean(axis=1, keepdims=True) * vectors
        total = np.zeros(vectors.shape, dtype=complex)
        step = max(1, _ENTRIES_AT_ONCE // vectors.size)
        for first in range(0, len(layer.phases_rad), step):
            some = slice(first, first + step)
            moved = self._phases(layer, some)[:, :, None] * vectors[:, None, :]
            for level, angle, phase in layer.rotations:
                spectrum, basis, inverse = self._rotation_bases[level]
                moved = _real_times(inverse, moved) * _exp_outer(spectrum, angle[some])
                moved = _real_times(basis, moved)
                moved *= _exp_outer(self.weights[:, level + 1], phase[some])
            total += moved.sum(axis=1)
        return total / len(layer.phases_rad)

    def _phases(self, layer: Factored, some: slice = slice(None)) -> np.ndarray:
        levels = slice(layer.start, layer.start + layer.phases_rad.shape[1])
        return np.exp(1j * (self.weights[:, levels] @ layer.phases_rad[some].T))

    @cached_property
    def _rotation_bases(self) -> list[Eigensystem]:
        """Of X on each two neighbouring levels."""
        return [_diagonalise(self._raising(k)) for k in range(len(self._rows) - 1)]

    def _raising(self, k: int) -> sparse.coo_array:
        """The generator |k⟩⟨k + 1|, by the formula of Gelfand and Tsetlin."""
        rows = [np.zeros((self.dim, 0)), *self._rows][k : k + 3]
        below, own, above = (row - np.arange(row.shape[1]) for row in rows)
        steps = [
            (self._index[raised], source, i)
            for pattern, source in self._index.items()
            for i, row in enumerate(_each_raised(pattern[k]))
            if (raised := (*pattern[:k], row, *pattern[k + 1 :])) in self._index
        ]
        targets, sources, places = np.array(steps, dtype=int).reshape(-1, 3).T
        entry = own[sources, places, None].astype(float)
        gaps, up, down = own[sources] - entry, above[sources] - entry, below[sources] - entry - 1
        numerator = up.prod(axis=1) * down.prod(axis=1)
        denominator = np.where(gaps == 0, 1, gaps * (gaps - 1)).prod(axis=1)
        values = np.sqrt(-numerator / denominator)
        return sparse.coo_array((values, (targets, sources)), shape=(self.dim, self.dim))


def _interlacing(row: HighestWeight) -> list[HighestWeight]:
    return list(product(*(range(row[k + 1], row[k] + 1) for k in range(len(row) - 1))))


def _each_raised(row: HighestWeight) -> list[HighestWeight]:
    return [(*row[:i], part + 1, *row[i + 1 :]) for i, part in enumerate(row)]


def _diagonalise(raising: sparse.coo_array) -> Eigensystem:
    """The generator falls into many small blocks. Those of one size are diagonalised together."""
    generator = (raising + raising.T).tocsr()
    _, block_of = connected_components(generator, directed=False)
    by_block = np.argsort(block_of, kind="stable")
    sizes = np.bincount(block_of)[block_of[by_block]]
    spectrum, entries = np.zeros(len(block_of)), []
    for size in np.unique(sizes):
        members = by_block[sizes == size].reshape(-1, size)
        rows, columns = members.repeat(size, axis=1).ravel(), np.tile(members, size).ravel()
        values, vectors = np.linalg.eigh(generator[rows, columns].reshape(-1, size, size))
        spectrum[members] = np.rint(values)
        entries.append((vectors.ravel(), rows, columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    basis = sparse.csr_array((values, (rows, columns)), shape=generator.shape)
    return spectrum, basis, basis.T.tocsr()


def _real_times(matrix: sparse.csr_array, vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors).reshape(len(vectors), -1).view(float)
    return (matrix @ parts).view(complex).reshape(vectors.shape)


def _exp_outer(charges: np.ndarray, angles_rad: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.outer(charges, angles_rad))[:, :, None]


def _with_one_more_factor(counts: Counter[HighestWeight], change: int) -> Counter[HighestWeight]:
    """Pieri's rule: U adds a box to the label, and Ū removes one."""
    result: Counter[HighestWeight] = Counter()
    for label, count in counts.items():
        for k, part in enumerate(label):
            if not 0 <= k - change < len(label) or label[k - change] != part:
                result[(*label[:k], part + change, *label[k + 1 :])] += count
    return result


def _tableaux(shape: tuple[int, ...]) -> int:
    """The number of standard Young tableaux of a shape, by Frobenius's formula."""
    hooks = [part + len(shape) - 1 - k for k, part in enumerate(shape)]
    spread = math.prod(a - b for a, b in combinations(hooks, 2))
    return math.factorial(sum(shape)) * spread // math.prod(map(math.factorial, hooks))
