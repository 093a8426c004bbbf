"""A design given as a list of matrices."""

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.designs.base import Design, DesignLayer
from device_models._io.errors import InputError

_TOLERANCE = 1e-6


class ListedDesign(Design):
    """A uniform choice among `elements`, of shape (size, d, d). A row holds one index.

    `order` and `strong` are the caller's claims, which `verify` can check.
    """

    width = 1

    def __init__(
        self, elements: ArrayLike, *, order: int = 0, strong: bool = False, kind: str = "listed"
    ) -> None:
        self.elements = _checked_unitaries(elements)
        self.elements.flags.writeable = False
        self.radix, self.dim, _ = self.elements.shape
        self.order = order
        self.strong = strong
        self.kind = kind

    @property
    def size(self) -> int:
        return self.radix

    def unitaries(self, rows: np.ndarray) -> np.ndarray:
        return self.elements.take(rows[..., 0], axis=0)

    def layers(self, *, keep_phase: bool = False) -> list[DesignLayer]:
        return [DesignLayer(self.elements)]

    def _layer_columns(self) -> list[int]:
        return [0]


def _checked_unitaries(elements: ArrayLike) -> np.ndarray:
    try:
        matrices = np.array(elements, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError("the unitaries must be numeric matrices of one size") from error
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or not matrices.size:
        raise InputError(f"the unitaries must have shape (count, d, d), got {matrices.shape}")
    if not (finite := np.isfinite(matrices).all(axis=(1, 2))).all():
        raise InputError(f"matrix {finite.argmin()} has an entry that is not finite")
    products = matrices @ matrices.conj().swapaxes(1, 2)
    deviations = np.abs(products - np.eye(matrices.shape[1])).max(axis=(1, 2))
    if deviations.max() > _TOLERANCE:
        raise InputError(
            f"matrix {deviations.argmax()} is not unitary: UU† is {deviations.max():.2g} off"
        )
    return matrices
