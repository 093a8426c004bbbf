"""Whether the matrices that a design hands out are the products of its layers."""

import numpy as np

from calib2rb.designs.base import Design

_ELEMENTS = 64  # a fault in one element of ten then escapes once in a thousand seeds
_TOLERANCE = 1e-9  # the rounding of 10⁵ layers stays far below it


def follows_its_layers(design: Design, seed: int) -> bool | None:
    """Rebuilds some sampled elements. None if it is unknown how a row chooses in the layers."""
    layers, columns = design.layers(keep_phase=True), design._layer_columns()
    if layers is None or columns is None:
        return None
    if len(layers) != len(columns):
        return False
    rows = design.rows(_ELEMENTS, seed=seed)
    products = np.tile(np.eye(design.dim, dtype=complex), (_ELEMENTS, 1, 1))
    for layer, column in zip(layers, columns, strict=True):
        chosen = layer.unitaries.take(rows[:, column], axis=0, mode="clip")
        levels = slice(layer.start, layer.start + chosen.shape[-1])
        products[:, levels] = chosen @ products[:, levels]
    return np.allclose(products, design.sample(_ELEMENTS, seed=seed), rtol=0, atol=_TOLERANCE)
