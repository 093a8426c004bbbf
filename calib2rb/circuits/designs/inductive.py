"""The inductive construction of exact strong t-designs (Nakata et al., Theorem 1).

A rotation between blocks of d₁ and d − d₁ levels must cancel each zonal spherical function Z_λ,
whose label λ is a partition of at most d₁ parts. With y_j = cos²θ_j and Jacobi polynomials P_n of
parameters (d − 2d₁, 0),

    Z_λ ∝ det[P_(λ_i + d₁ − i)(2y_j − 1)] / Π_(i<j) (y_i − y_j),    i, j = 1…d₁.

The first row vanishes when the y_j are distinct zeros of P_(λ₁ + d₁ − 1). That gives a zero of
Z_λ without any search, and all labels with the same first part share it.
"""

import math
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.designs.base import (
    MAX_WIDTH,
    Design,
    DesignLayer,
    ListedDesign,
    build_in_chunks,
)
from device_models._io.errors import InputError

MAX_ORDER = 1000
_MAX_GATES = 300_000


class Inductive(Design):
    """The lazy product W R_L W ⋯ R_1 W, where each W is an independent `upper` ⊕ `lower`.

    R_k is `block_rotation(angles_rad[k − 1], dim)`. A row holds, for each W in time order, the
    row of `upper` and then that of `lower`. `combine_designs` chooses angles that make it a design.
    """

    kind = "inductive"
    strong = True

    def __init__(self, upper: Design, lower: Design, angles_rad: ArrayLike) -> None:
        if upper.radix != lower.radix:
            raise InputError(
                "both blocks must be built on the same number of phases, "
                f"got {upper.radix} and {lower.radix}"
            )
        self.upper, self.lower = upper, lower
        self.angles_rad = np.array(angles_rad, dtype=float).reshape(-1, upper.dim)
        self.angles_rad.flags.writeable = False
        self.dim = upper.dim + lower.dim
        self.order = min(upper.order, lower.order)
        self.radix = upper.radix
        self.width = (len(self.angles_rad) + 1) * (upper.width + lower.width)

    def unitaries(self, rows: np.ndarray) -> np.ndarray:
        return build_in_chunks(self, lambda r: self._product(r.T).transpose(2, 0, 1), rows)

    def layers(self, *, keep_phase: bool = False) -> list[DesignLayer] | None:
        upper, lower = (block.layers(keep_phase=True) for block in (self.upper, self.lower))
        if upper is None or lower is None:
            return None
        moved = {old: DesignLayer(old.unitaries, old.start + self.upper.dim) for old in set(lower)}
        # The blocks commute. Interleaved, they put a phase on every level before any rotation.
        pairs = zip_longest(upper, map(moved.get, lower))
        both = [layer for pair in pairs for layer in pair if layer]
        layers = list(both)
        for angles in self.angles_rad:
            layers += [DesignLayer(block_rotation(angles, 2 * len(angles))[None]), *both]
        return layers

    def _layer_columns(self) -> list[int] | None:
        upper, lower = self.upper._layer_columns(), self.lower._layer_columns()
        if upper is None or lower is None:
            return None
        pairs = zip_longest(upper, (self.upper.width + column for column in lower))
        both = [column for pair in pairs for column in pair if column is not None]
        starts = range(0, self.width, self.upper.width + self.lower.width)
        return [start + column for start in starts for column in (0, *both)][1:]

    def _product(self, rows: np.ndarray) -> np.ndarray:
        """From (width, n) to (dim, dim, n). Tiny matrices multiply fastest with the batch last."""
        d1, split = self.upper.dim, self.upper.width
        blocks = rows.reshape(len(self.angles_rad) + 1, -1, rows.shape[-1]).swapaxes(0, 1)
        uppers = _block_matrices(self.upper, blocks[:split])
        lowers = _block_matrices(self.lower, blocks[split:])
        product = np.zeros((self.dim, self.dim, rows.shape[-1]), dtype=complex)
        product[:d1, :d1], product[d1:, d1:] = uppers[:, :, 0], lowers[:, :, 0]
        for k, angles in enumerate(self.angles_rad, start=1):
            rotated = np.tensordot(block_rotation(angles, self.dim), product, axes=1)
            np.einsum("ijn,jkn->ikn", uppers[:, :, k], rotated[:d1], out=product[:d1])
            np.einsum("ijn,jkn->ikn", lowers[:, :, k], rotated[d1:], out=product[d1:])
        return product


def block_rotation(angles_rad: ArrayLike, dim: int) -> np.ndarray:
    """R = [[C, iS, 0], [iS, C, 0], [0, 0, 1]], with C and S the angles' cosines and sines."""
    angles = np.asarray(angles_rad)
    upper = np.arange(len(angles))
    lower = upper + len(angles)
    matrix = np.eye(dim, dtype=complex)
    matrix[upper, upper] = matrix[lower, lower] = np.cos(angles)
    matrix[upper, lower] = matrix[lower, upper] = 1j * np.sin(angles)
    return matrix


def phase_design(order: int) -> ListedDesign:
    """The (t + 1)-th roots of unity: a strong t-design on U(1)."""
    roots = np.exp(2j * np.pi * np.arange(order + 1) / (order + 1))
    return ListedDesign(roots[:, None, None], order=order, strong=True, kind="phases")


def combine_designs(upper: Design, lower: Design, *, share_zeros: bool = True) -> Inductive:
    """A strong t-design on U(d) from two smaller ones.

    Args:
        upper: A strong t-design on U(d₁), for d₁ ≤ d/2.
        lower: One on U(d − d₁).
        share_zeros: Without it each spherical label has a rotation of its own, as in the paper.

    Returns:
        The design, of the lower of the two orders.
    """
    d1, dim, order = upper.dim, upper.dim + lower.dim, min(upper.order, lower.order)
    if not (upper.strong and lower.strong and 1 <= order <= MAX_ORDER):
        raise InputError(
            f"the blocks must be strong designs of order 1 to {MAX_ORDER}, got {upper} and {lower}"
        )
    order = int(order)
    first_parts = shared_first_parts(d1, dim, order)
    count = len(first_parts) if share_zeros else label_count(d1, order)
    width = (count + 1) * (upper.width + lower.width)
    _refuse_if_wide(math.log10(width), order, f"in dimension {dim}")
    if 2 * d1 > dim:
        raise InputError(f"d₁ must be at most half the dimension {dim}, got {d1}")
    if not share_zeros:
        first_parts = [label[0] for size in range(order) for label in partitions(size + 1, d1)]
    return Inductive(upper, lower, [zonal_zero(first, d1, dim) for first in first_parts])


def qudit_design(dim: int, order: int) -> Design:
    """A strong t-design on U(d), grown one level at a time."""
    # The solution of w(d) = (t + 1)(1 + w(d − 1)), less a constant of at most 2.
    first = _one_qubit_width(order) + 1 + 1 / order
    log_width = math.log10(first) + (dim - 2) * math.log10(order + 1)
    _refuse_if_wide(log_width, order, f"in dimension {dim}")
    design: Design = phase_design(order)
    phases = design
    while design.dim < dim:
        design = combine_designs(phases, design)
    return design


def qubit_design(qubits: int, order: int) -> Design:
    """A strong t-design on N qubits. Each step puts a new qubit first, as the high bit."""
    first, growth = _one_qubit_width(order), 2 * (len(shared_first_parts(2, 4, order)) + 1)
    log_width = math.log10(first) + (qubits - 1) * math.log10(growth)
    _refuse_if_wide(log_width, order, f"on {qubits} qubits")
    design: Design = phase_design(order)
    for _ in range(qubits):
        design = combine_designs(design, design)
    return design


def rotation_count(design: Design, *, share_zeros: bool = True) -> int:
    """The rotations R_λ in one element, blocks included, or what they would be without sharing."""
    if not isinstance(design, Inductive):
        return 0
    blocks = design.upper, design.lower
    own = len(design.angles_rad) if share_zeros else label_count(blocks[0].dim, int(design.order))
    return own + (own + 1) * sum(rotation_count(b, share_zeros=share_zeros) for b in blocks)


def has_circuits(design: Design) -> bool:
    """Whether a design is inductive on qubits, with two equal blocks at every step."""
    return 2 ** len(halvings(design)) == design.dim > 1


def refuse_large_circuit(design: Design, gates: str) -> None:
    if (total := sum(gate_counts(design, gates).values())) > _MAX_GATES:
        raise InputError(
            f"a circuit of {total:,} gates is too large to build: the limit is {_MAX_GATES:,}"
        )


def gate_counts(design: Design, gates: str = "native") -> dict[str, int]:
    """How many gates of each kind an element's circuit has, without building it.

    Args:
        design: An inductive design on qubits.
        gates: "native", "two-qubit" or "blocks", as in `DesignCircuits`.

    Returns:
        The number of gates by their kind.
    """
    if not has_circuits(design):
        raise InputError(
            "circuits of fixed structure exist for the inductive design on qubits, "
            f"not for the {design.kind} design in dimension {design.dim}"
        )
    *controlled, last = halvings(design)
    multiplexed = cz = 0
    for level in controlled:
        rotations = (multiplexed + 1) * len(level.angles_rad)
        multiplexed, cz = multiplexed + rotations, cz + rotations * level.upper.dim
    rx = (multiplexed + 1) * len(last.angles_rad)
    diagonals = multiplexed + rx + 1
    cnot = diagonals * (design.dim - 2)
    x90 = 2 * (rx + cz + cnot)
    by_gate_set = {
        "blocks": {"diagonal": diagonals, "rx": rx, "multiplexed_rx": multiplexed},
        "two-qubit": {"rx": rx + cz, "rz": cnot + diagonals, "cnot": cnot, "cz": cz},
        "native": {"x90": x90, "z": x90 + len(controlled) + 1, "cz": cnot + cz},
    }
    if gates not in by_gate_set:
        raise InputError(f"gates must be one of {', '.join(by_gate_set)}, got {gates!r}")
    return by_gate_set[gates]


def halvings(design: Design) -> list[Inductive]:
    """For each qubit, the design on it and the later ones."""
    if isinstance(design, Inductive) and design.upper is design.lower:
        return [design, *halvings(design.upper)]
    return []


def partitions(size: int, max_parts: int, largest: int | None = None) -> Iterator[tuple[int, ...]]:
    """The partitions of `size`, from the largest first part down."""
    if size == 0:
        yield ()
    elif max_parts:
        for first in range(min(size, largest or size), (size - 1) // max_parts, -1):
            yield from ((first, *rest) for rest in partitions(size - first, max_parts - 1, first))


def label_count(d1: int, order: int) -> int:
    """How many labels a t-design must cancel: the non-empty partitions of size at most t."""
    counts = [1] + [0] * order
    for part in range(1, min(d1, order) + 1):
        for size in range(part, order + 1):
            counts[size] += counts[size - part]
    return sum(counts) - 1


def shared_first_parts(d1: int, dim: int, order: int) -> list[int]:
    """At most t first parts, whose zeros between them serve every label.

    For d = 2d₁ the map y → 1 − y changes the sign of every Z_λ of odd size and keeps the zero of
    Z_(1) in place, so a first part that only labels of odd size have needs no zero of its own.
    """
    only_in_odd_labels = {first for first in range(3, order + 1, 2) if d1 == 1 or first == order}
    return [k for k in range(1, order + 1) if dim != 2 * d1 or k not in only_in_odd_labels]


def zonal_zero(first_part: int, d1: int, dim: int) -> np.ndarray:
    """d₁ principal angles in (0, π/2), in radians and increasing, at which Z_λ vanishes."""
    from scipy.linalg import eigvalsh_tridiagonal  # slow to import, and the groups do without

    # In x = 2cos 2θ, the monic Jacobi polynomials obey p_(n+1) = (x − a_n) p_n − b_n p_(n−1).
    n, alpha = np.arange(first_part + d1 - 1, dtype=float), dim - 2 * d1
    s = 2 * n + alpha
    a = -2 * alpha**2 / np.maximum(s * (s + 2), 1)
    b = 16 * (n * (n + alpha)) ** 2 / np.maximum(s**2 * (s**2 - 1), 1)
    low = (first_part - 1) // 2  # any d₁ zeros would do; the middle ones mix best
    zeros = eigvalsh_tridiagonal(a, np.sqrt(b[1:]), select="i", select_range=(low, low + d1 - 1))
    return np.arccos(zeros[::-1] / 2) / 2


def _block_matrices(block: Design, rows: np.ndarray) -> np.ndarray:
    """From (width, layers, n) to (dim, dim, layers, n)."""
    if isinstance(block, Inductive):
        product = block._product(rows.reshape(block.width, -1))
        return product.reshape(block.dim, block.dim, *rows.shape[1:])
    return block.unitaries(rows.transpose(1, 2, 0)).transpose(2, 3, 0, 1)


def _one_qubit_width(order: int) -> int:
    if order > MAX_ORDER:
        raise InputError(
            f"a design of order {order} is too large to build: an element takes over {order:,} "
            f"phases on a single qubit, and the highest order is {MAX_ORDER}"
        )
    return 2 * (len(shared_first_parts(1, 2, order)) + 1)


def _refuse_if_wide(log10_width: float, order: int, space: str) -> None:
    if log10_width > math.log10(MAX_WIDTH):
        width = f"{10 ** (log10_width % 1):.1f}e{int(log10_width)}"
        raise InputError(
            f"the {order}-design {space} is too large to build: its size is {order + 1}^({width}), "
            f"with {width} phases in each element, and the limit is {MAX_WIDTH:,} phases"
        )
