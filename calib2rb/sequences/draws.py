"""Random sequences of one length on one group of qubits, stored as indices."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations, product
from typing import Self

import numpy as np

from calib2rb.designs.base import Design
from calib2rb.designs.catalog import design
from calib2rb.designs.one_pulse import ONE_PULSE, one_pulse_design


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
