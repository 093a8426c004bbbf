"""The first and last gates, into which preparations, bases and frames are folded at no cost."""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from calib2rb.designs.groups import FiniteGroup
from calib2rb.sequences.draws import Draws, monomials

# The bases are reached by the rotation X→Y→Z→X. Whatever the noise of the last gate does to the
# measured axis, it then does to all three alike, and the sums over bases stay single exponentials.
_CYCLE = np.array([[1 - 1j, -1 - 1j], [1 - 1j, 1 + 1j]]) / 2
_TO_Z = {"Z": np.eye(2), "Y": _CYCLE, "X": _CYCLE @ _CYCLE}


def first_gates(draws: Draws) -> np.ndarray:
    """(sequences, preparations, d, d): flip, frame, and the first random element."""
    recipe = draws.recipe
    framed = recipe.design.unitaries(draws.rows[:, 0]) @ monomials(recipe.dim)[draws.frames[:, 0]]
    flipped_columns = np.arange(recipe.preparations)[:, None] ^ np.arange(recipe.dim)
    return framed[:, :, flipped_columns].swapaxes(1, 2)


def last_gates(draws: Draws, interleaved: np.ndarray | None = None) -> np.ndarray:
    """(sequences, bases, d, d): the inverse, the change of basis, and the frame."""
    recipe = draws.recipe
    gates = monomials(recipe.dim)[draws.frames[:, 1], None] @ _basis_changes(recipe.bases)
    if recipe.inverted:
        return gates @ _product(draws, interleaved).conj().swapaxes(-2, -1)[:, None]
    return gates


@cache
def _basis_changes(bases: tuple[str, ...]) -> np.ndarray:
    return np.array([reduce(np.kron, (_TO_Z[letter] for letter in basis)) for basis in bases])


def _product(draws: Draws, interleaved: np.ndarray | None) -> np.ndarray:
    design = draws.recipe.design
    if isinstance(design, FiniteGroup) and design.dim == 2 and interleaved is None:
        factors, multiply = draws.rows[..., 0], lambda a, b: design.products[a, b]
        return design.elements[_chain(factors, multiply)]
    factors = design.unitaries(draws.rows)
    total = _chain(factors if interleaved is None else interleaved @ factors, np.matmul)
    # One Newton step removes the rounding that a long product gathers.
    return total @ (3 * np.eye(design.dim) - total.conj().swapaxes(-2, -1) @ total) / 2


def _chain(factors: np.ndarray, multiply: Callable[..., np.ndarray]) -> np.ndarray:
    """The time-ordered product along axis 1, by halving: few NumPy calls however long it is."""
    while (count := factors.shape[1]) > 1:
        pairs = multiply(factors[:, 1::2], factors[:, : count - 1 : 2])
        factors = np.concatenate([pairs, factors[:, -1:]], axis=1) if count % 2 else pairs
    return factors[:, 0]
