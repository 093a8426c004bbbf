"""The inductive construction of exact strong t-designs (Nakata et al., Theorem 1)."""

import math
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.designs import zonal
from calib2rb.circuits.designs.base import (
    MAX_WIDTH,
    Design,
    DesignLayer,
    build_in_chunks,
    require_integer,
)
from calib2rb.circuits.designs.matrices import ListedDesign
from device_models._io.errors import InputError

MAX_ORDER = 1000


class Inductive(Design):
    """The lazy product W R_L W ⋯ R_1 W, where each W is an independent `upper` ⊕ `lower`.

    R_k is `zonal.rotation(angles_rad[k − 1], dim)`. A row holds, for each W in time order, the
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
        return build_in_chunks(self, lambda chunk: self._product(chunk.T).transpose(2, 0, 1), rows)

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
            layers += [DesignLayer(zonal.rotation(angles, 2 * len(angles))[None]), *both]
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
            rotated = np.tensordot(zonal.rotation(angles, self.dim), product, axes=1)
            np.einsum("ijn,jkn->ikn", uppers[:, :, k], rotated[:d1], out=product[:d1])
            np.einsum("ijn,jkn->ikn", lowers[:, :, k], rotated[d1:], out=product[d1:])
        return product


def phase_design(order: int) -> ListedDesign:
    """The (t + 1)-th roots of unity: a strong t-design on U(1)."""
    require_integer("the order", order, least=1)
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
    width = (_rotation_count(d1, dim, order, share_zeros) + 1) * (upper.width + lower.width)
    _refuse_if_wide(math.log10(width), order, f"in dimension {dim}")
    if share_zeros:
        labels = zonal.labels_with_shared_zeros(d1, dim, order)
    else:
        labels = zonal.spherical_labels(d1, order)
    return Inductive(upper, lower, [zonal.zonal_zero(label, d1, dim) for label in labels])


def qudit_design(dim: int, order: int, *, share_zeros: bool = True) -> Inductive:
    """A strong t-design on U(d), grown one level at a time."""
    require_integer("the dimension", dim, least=2)
    first = _one_qubit_width(order, share_zeros)
    # The solution of w(d) = (t + 1)(1 + w(d − 1)), less a constant of at most 2.
    log_width = math.log10(first + 1 + 1 / order) + (dim - 2) * math.log10(order + 1)
    _refuse_if_wide(log_width, order, f"in dimension {dim}")
    phases = phase_design(order)
    design = combine_designs(phases, phases, share_zeros=share_zeros)
    while design.dim < dim:
        design = combine_designs(phases, design, share_zeros=share_zeros)
    return design


def qubit_design(qubits: int, order: int, *, share_zeros: bool = True) -> Inductive:
    """A strong t-design on N qubits. Each step puts a new qubit first, as the high bit."""
    require_integer("the number of qubits", qubits, least=1)
    first = _one_qubit_width(order, share_zeros)
    growth = 2 * (_rotation_count(2, 4, order, share_zeros=True) + 1)
    log_width = math.log10(first) + (qubits - 1) * math.log10(growth)
    _refuse_if_wide(log_width, order, f"on {qubits} qubits")
    design = qudit_design(2, order, share_zeros=share_zeros)
    for _ in range(qubits - 1):
        design = combine_designs(design, design, share_zeros=share_zeros)
    return design


def rotation_count(design: Design, *, share_zeros: bool = True) -> int:
    """The rotations R_λ in one element, blocks included, or what they would be without sharing."""
    if not isinstance(design, Inductive):
        return 0
    own = len(design.angles_rad)
    if not share_zeros:
        own = zonal.spherical_label_count(design.upper.dim, int(design.order))
    blocks = (design.upper, design.lower)
    return own + (own + 1) * sum(rotation_count(b, share_zeros=share_zeros) for b in blocks)


def _block_matrices(block: Design, rows: np.ndarray) -> np.ndarray:
    """From (width, layers, n) to (dim, dim, layers, n)."""
    if isinstance(block, Inductive):
        product = block._product(rows.reshape(block.width, -1))
        return product.reshape(block.dim, block.dim, *rows.shape[1:])
    return block.unitaries(rows.transpose(1, 2, 0)).transpose(2, 3, 0, 1)


def _rotation_count(d1: int, dim: int, order: int, share_zeros: bool) -> int:
    if share_zeros:
        return len(zonal.labels_with_shared_zeros(d1, dim, order))
    return zonal.spherical_label_count(d1, order)


def _one_qubit_width(order: int, share_zeros: bool) -> int:
    require_integer("the order", order, least=1)
    if order > MAX_ORDER:
        raise InputError(
            f"a design of order {order} is too large to build: an element takes over {order:,} "
            f"phases on a single qubit, and the highest order is {MAX_ORDER}"
        )
    return 2 * (_rotation_count(1, 2, order, share_zeros) + 1)


def _refuse_if_wide(log10_width: float, order: int, space: str) -> None:
    if log10_width > math.log10(MAX_WIDTH):
        width = f"{10 ** (log10_width % 1):.1f}e{int(log10_width)}"
        raise InputError(
            f"the {order}-design {space} is too large to build: its size is {order + 1}^({width}), "
            f"with {width} phases in each element, and the limit is {MAX_WIDTH:,} phases"
        )
