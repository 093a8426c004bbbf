"""Moment operators E[U^⊗r ⊗ Ū^⊗s] as dense matrices. `verify` reaches further without them."""

import math
from functools import reduce
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.designs.base import Design, require_integer
from calib2rb.designs.listed import ListedDesign
from device_models._io.errors import InputError

_MAX_SIDE = 1024
_MAX_WORK = 2 * 10**11


def moment_operator(design: Design | ArrayLike, r: int, s: int) -> np.ndarray:
    """The exact operator of a design or an array of unitaries: the product of its layers'."""
    if not isinstance(design, Design):
        design = ListedDesign(design)
    side = _side(design.dim, r, s)
    if (layers := design.layers(keep_phase=r != s)) is None:
        return haar_moment_operator(design.dim, r, s)
    work = len(layers) * side**3 + sum(len(layer.unitaries) for layer in set(layers)) * side**2
    if work > _MAX_WORK:
        raise InputError(
            f"a moment operator of size {side} over {len(layers):,} layers is too large: it takes "
            f"{work:,} products, and the limit is {_MAX_WORK:,}"
        )
    means = {layer: _mean(layer.embedded(design.dim), r, s) for layer in set(layers)}
    return reduce(np.matmul, (means[layer] for layer in reversed(layers)))


def haar_moment_operator(dim: int, r: int, s: int) -> np.ndarray:
    """Zero unless r = s, and then the projector onto the permutations of the r copies."""
    side = _side(dim, r, s)
    if r != s:
        return np.zeros((side, side))
    copies = np.eye(dim**r).reshape(*[dim] * r, -1)
    shuffles = np.array([copies.transpose(*order, r).ravel() for order in permutations(range(r))])
    return np.linalg.pinv(shuffles, rtol=1e-10) @ shuffles


def _side(dim: int, r: int, s: int) -> int:
    require_integer("r", r, least=0)
    require_integer("s", s, least=0)
    if (r + s) * math.log2(dim) > math.log2(_MAX_SIDE):
        raise InputError(
            f"a moment operator of size {dim}^{r + s} is too large: the limit is {_MAX_SIDE}"
        )
    return dim ** (r + s)


def _mean(unitaries: np.ndarray, r: int, s: int) -> np.ndarray:
    """One matrix product over the choices, between the two halves of the tensor product."""
    factors = [unitaries] * r + [unitaries.conj()] * s
    halves = []
    for half in (factors[: len(factors) // 2], factors[len(factors) // 2 :]):
        power = np.ones((len(unitaries), 1, 1))
        for factor in half:
            side = power.shape[-1] * factor.shape[-1]
            power = np.einsum("nij,nkl->nikjl", power, factor).reshape(-1, side, side)
        halves.append(power)
    total = np.tensordot(halves[0], halves[1], axes=(0, 0)).swapaxes(1, 2)
    return total.reshape(math.isqrt(total.size), -1) / len(unitaries)
