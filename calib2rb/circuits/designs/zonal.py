"""Zonal spherical functions of U(d) over U(d₁) × U(d − d₁), and their zeros.

A label is a partition λ of at most d₁ parts. With y_j = cos²θ_j and Jacobi polynomials P_n of
parameters (d − 2d₁, 0),

    Z_λ ∝ det[P_(λ_i + d₁ − i)(2y_j − 1)] / Π_(i<j) (y_i − y_j),    i, j = 1…d₁.

The first row vanishes when the y_j are distinct zeros of P_(λ₁ + d₁ − 1). That gives a zero of
Z_λ without any search, and all labels with the same first part share it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.designs.base import require_integer
from device_models._io.errors import InputError

Label = tuple[int, ...]


def partitions(size: int, max_parts: int, largest: int | None = None) -> Iterator[Label]:
    """The partitions of `size`, from the largest first part down."""
    if size == 0:
        yield ()
    elif max_parts:
        for first in range(min(size, largest or size), (size - 1) // max_parts, -1):
            yield from ((first, *rest) for rest in partitions(size - first, max_parts - 1, first))


def spherical_labels(d1: int, order: int) -> list[Label]:
    """The labels that a t-design must cancel: the non-empty partitions of size at most t."""
    return [label for size in range(1, order + 1) for label in partitions(size, d1)]


def spherical_label_count(d1: int, order: int) -> int:
    """The length of `spherical_labels`, without listing them."""
    counts = [1] + [0] * order
    for part in range(1, min(d1, order) + 1):
        for size in range(part, order + 1):
            counts[size] += counts[size - part]
    return sum(counts) - 1


def zonal_zero(label: Label, d1: int, dim: int) -> np.ndarray:
    """d₁ principal angles in (0, π/2), in radians and increasing, at which Z_λ vanishes."""
    from scipy.linalg import eigvalsh_tridiagonal  # slow to import, and the groups do without

    _check(label, d1, dim)
    degree = label[0] + d1 - 1
    diagonal, squares = _recurrence(degree, dim - 2 * d1)
    first = (degree - d1) // 2  # any d₁ zeros would do; the middle ones mix best
    zeros = eigvalsh_tridiagonal(
        diagonal, np.sqrt(squares[1:]), select="i", select_range=(first, first + d1 - 1)
    )
    return np.arccos(zeros[::-1] / 2) / 2


def labels_with_shared_zeros(d1: int, dim: int, order: int) -> list[Label]:
    """At most t labels, whose zeros between them serve every spherical label.

    For d = 2d₁ the map y → 1 − y changes the sign of every Z_λ of odd size and keeps the zero of
    Z_(1) in place, so a first part that only labels of odd size have needs no zero of its own.
    """

    def only_in_odd_labels(first: int) -> bool:
        return first % 2 == 1 and (d1 == 1 or first == order)

    return [
        (first,)
        for first in range(1, order + 1)
        if first == 1 or not (dim == 2 * d1 and only_in_odd_labels(first))
    ]


def rotation(angles_rad: ArrayLike, dim: int) -> np.ndarray:
    """R = [[C, iS, 0], [iS, C, 0], [0, 0, 1]], with C and S the angles' cosines and sines."""
    angles = np.asarray(angles_rad)
    upper = np.arange(len(angles))
    lower = upper + len(angles)
    matrix = np.eye(dim, dtype=complex)
    matrix[upper, upper] = matrix[lower, lower] = np.cos(angles)
    matrix[upper, lower] = matrix[lower, upper] = 1j * np.sin(angles)
    return matrix


def _check(label: Label, d1: int, dim: int) -> None:
    require_integer("d₁", d1, least=1)
    if 2 * d1 > dim:
        raise InputError(f"d₁ must be at most half the dimension {dim}, got {d1}")
    if not 0 < len(label) <= d1 or min(label) < 1 or list(label) != sorted(label, reverse=True):
        raise InputError(f"a label must be 1 to {d1} positive parts, largest first, got {label}")


def _recurrence(count: int, alpha: int) -> tuple[np.ndarray, np.ndarray]:
    """a and b in p_(n+1) = (x − a_n) p_n − b_n p_(n−1), for Jacobi polynomials in x = 2cos 2θ.

    On that interval the monic polynomials neither overflow nor underflow.
    """
    n = np.arange(count, dtype=float)
    s = 2 * n + alpha
    a = -2 * alpha**2 / np.maximum(s * (s + 2), 1)
    b = 16 * (n * (n + alpha)) ** 2 / np.maximum(s**2 * (s**2 - 1), 1)
    return a, b
