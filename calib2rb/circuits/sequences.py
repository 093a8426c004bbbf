"""Random sequences of one length on one group of qubits, stored as indices.

Preparations, bases and frames are folded into the first and last gates, at no cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import permutations, product
from typing import Self

import numpy as np

from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.catalog import design
from calib2rb.circuits.designs.groups import FiniteGroup
from calib2rb.circuits.designs.one_pulse import ONE_PULSE, one_pulse_design


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Each random sequence is run from every preparation and measured in every basis."""

    kind: str  # of the design
    dim: int
    design_order: int  # that the protocol needs
    preparations: int  # the first so many computational states
    bases: tuple[str, ...]
    inverted: bool = True
    framed: bool = False  # random frames at both ends; see `sequences.ends`

    @property
    def design(self) -> Design:
        if self.kind == ONE_PULSE:
            return one_pulse_design(self.dim // 2)
        order = self.design_order if self.kind == "inductive" else None
        return design(self.kind, dim=self.dim, order=order)


@dataclass(frozen=True, eq=False)
class Draws:
    recipe: Recipe
    rows: np.ndarray  # (sequences, length, width): elements of the recipe's design
    frames: np.ndarray  # (sequences, 2): indices of the `monomials` at the start and at the end

    def __getitem__(self, sequences: slice | np.ndarray) -> Self:
        return replace(self, rows=self.rows[sequences], frames=self.frames[sequences])


def draw(
    recipe: Recipe, length: int, sequences: int, rng: np.random.Generator, *, shared: bool = False
) -> Draws:
    """Independent sequences. `shared` says that other groups run in the same circuits.

    Those get a frame at the start in any protocol, so that a neighbour's preparation is not tied
    to the target's and a reversed bit order shows in the counts.
    """
    rows = recipe.design.draw(rng, (sequences, length))
    frames = np.zeros((sequences, 2), dtype=np.uint16)
    ends = 2 if recipe.framed else int(shared and recipe.preparations > 1)
    if ends:
        choices = _frames(recipe.dim, only_flips=recipe.kind == ONE_PULSE)
        frames[:, :ends] = choices[rng.integers(len(choices), size=(sequences, ends))]
    return Draws(recipe, rows, frames)


@cache
def _frames(dim: int, *, only_flips: bool) -> np.ndarray:
    """Indices of `monomials`. Only flips fold into a gate of one pulse."""
    flips = np.eye(dim)[np.arange(dim) ^ np.arange(dim)[:, None]]
    is_flip = (monomials(dim)[:, None] == flips).all(axis=(2, 3)).any(axis=1)
    return np.flatnonzero(is_flip | (not only_flips))


@cache
def monomials(dim: int) -> np.ndarray:
    """Cliffords that permute the computational states, the identity first.

    On a pair these are all 768. As random frames they make every Pauli of a basis see the same
    preparation and readout error, which keeps each decay a single exponential.
    """
    phases = [(1, 1)]
    if dim == 4:
        quarter_turns = product(range(4), range(4), (0, 2))
        phases = [(1, 1j**b, 1j**a, 1j ** (a + b + cz)) for a, b, cz in quarter_turns]  # type: ignore[misc]
    orders = permutations(range(dim))
    return np.array([np.diag(p)[list(order)] for order in orders for p in phases], dtype=complex)


def frame_images(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Where each sequence's two frames send each computational state: twice (sequences, dim)."""
    images = np.abs(monomials(draws.recipe.dim)).argmax(axis=1)
    return images[draws.frames[:, 0]], images[draws.frames[:, 1]]


def without_frames(counts: np.ndarray, draws: Draws) -> np.ndarray:
    """Counts (sequences, preparations, bases, dim), relabelled as if there had been no frames."""
    if not draws.frames.any():
        return counts
    start, end = frame_images(draws)
    counts = np.take_along_axis(counts, end[:, None, None, :], axis=3)
    return np.take_along_axis(counts, np.argsort(start)[:, :, None, None], axis=1)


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
