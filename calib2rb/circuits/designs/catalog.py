"""Designs by name, and the Haar-random unitaries that they all imitate."""

import math
from functools import lru_cache

import numpy as np

from calib2rb.circuits.designs.base import MAX_WIDTH, Design, build_in_chunks, require_integer
from calib2rb.circuits.designs.groups import CliffordUc, clifford_group, icosahedral_group
from calib2rb.circuits.designs.inductive import qubit_design, qudit_design
from device_models._io.errors import InputError, warn

KINDS = ("inductive", "icosahedral", "clifford", "clifford-uc", "haar")
_FIXED_DIMS = {"icosahedral": (2,), "clifford": (2, 4), "clifford-uc": (4,)}
_MAX_QUBITS = 100  # far beyond every design; only keeps 2**qubits printable


class Haar(Design):
    """A row holds two 32-bit integers for each entry of a complex Gaussian matrix.

    They give the entry's size and phase by the Box-Muller formula, and the unitary is the matrix
    with its rows made orthonormal in turn. No random generator takes part in that map.
    """

    kind = "haar"
    order = math.inf
    strong = True
    radix = 2**32

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.width = 2 * dim**2
        if self.width > MAX_WIDTH:
            raise InputError(
                f"Haar unitaries of dimension {dim} are too large to build: each takes "
                f"{self.width:,} random numbers, and the limit is {MAX_WIDTH:,}"
            )

    @property
    def size(self) -> None:
        return None

    def unitaries(self, rows: np.ndarray) -> np.ndarray:
        return build_in_chunks(self, self._orthonormalised, rows)

    def layers(self, *, keep_phase: bool = False) -> None:
        return None

    def _orthonormalised(self, rows: np.ndarray) -> np.ndarray:
        uniform = (np.ascontiguousarray(rows.T) + 0.5) / self.radix
        gaussian = np.sqrt(-np.log(uniform[::2])) * np.exp(2j * np.pi * uniform[1::2])
        matrices = gaussian.reshape(self.dim, self.dim, -1)
        for k, row in enumerate(matrices):
            for _ in range(2 if k else 0):  # the second pass removes the first one's rounding
                overlaps = np.einsum("jin,in->jn", matrices[:k], row.conj()).conj()
                row -= np.einsum("jn,jin->in", overlaps, matrices[:k])
            row *= 1 / np.linalg.norm(row, axis=0)
        return matrices.transpose(2, 0, 1)


@lru_cache(maxsize=None, typed=True)
def design(
    kind: str, *, qubits: int | None = None, dim: int | None = None, order: int | None = None
) -> Design:
    """A unitary design, by default the smallest of its kind.

    Args:
        kind: "inductive", "icosahedral", "clifford", "clifford-uc" or "haar". The inductive one
            takes the N-qubit construction where the dimension is a power of two, and else the qudit
            one.
        qubits: How many it acts on.
        dim: Its dimension, in place of `qubits`.
        order: The t of "inductive". The other kinds have their own, whatever is asked.

    Returns:
        The design, whose elements are built only when they are drawn.

    Example:
        >>> design("icosahedral").sample(3, seed=1).shape
        (3, 2, 2)
    """
    if kind not in KINDS:
        raise InputError(f"the design must be one of {', '.join(KINDS)}, got {kind!r}")
    if qubits is not None and dim is not None:
        raise InputError(f"give either qubits or dim, got qubits={qubits} and dim={dim}")
    for name, value, least in (("qubits", qubits, 1), ("dim", dim, 2), ("order", order, 1)):
        if value is not None:
            require_integer(name, value, least=least)
    if kind == "inductive":
        if order is None:
            raise InputError("the inductive design needs an order")
        if dim and int(dim).bit_count() > 1:
            return qudit_design(int(dim), int(order))
        return qubit_design(int(qubits or int(dim or 2).bit_length() - 1), int(order))
    if qubits and qubits > _MAX_QUBITS:
        raise InputError(f"a design of dimension 2^{qubits} is too large to build")
    dim = 2 ** int(qubits) if qubits else int(dim or _FIXED_DIMS.get(kind, (2,))[0])
    if kind == "haar":
        return Haar(dim)
    if dim not in _FIXED_DIMS[kind]:
        spaces = " or ".join({2: "one qubit", 4: "two qubits"}[d] for d in _FIXED_DIMS[kind])
        raise InputError(
            f"the {kind} design acts on {spaces}, not in dimension {dim}; "
            "the inductive design has any dimension"
        )
    if kind == "clifford-uc":
        return CliffordUc()
    return icosahedral_group() if kind == "icosahedral" else clifford_group(dim // 2)


def warn_if_too_low(design: Design, needed_order: int, protocol: str) -> None:
    """Warn when a protocol averages higher moments than its design reproduces."""
    if design.order < needed_order:
        warn(
            f"{protocol} needs a {needed_order}-design, but the {design.kind} design has order "
            f"{design.order}: the decays will not have the fitted form, and the results may be "
            "biased"
        )
