"""Circuits in the native gates, in the one form that Cirq, OpenQASM and the simulator share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from calib2rb.circuits.euler import euler_angles
from calib2rb.circuits.three_cz import three_cz_angles
from calib2rb.core.qubits import Group


class Step(NamedTuple):
    """One moment: the same kind of gate on each of the targets."""

    kind: Literal["z", "x90", "cz", "wait"]
    targets: tuple[Group, ...]
    wait_ns: float = 0.0


@dataclass(frozen=True, eq=False)
class Piece:
    """Variants of a stretch of circuit that differ only in the angles of their virtual Z gates."""

    steps: tuple[Step, ...]
    angles_rad: np.ndarray  # (variants, Z steps, driven qubits)

    def __add__(self, later: "Piece") -> "Piece":
        count = len(later.angles_rad) if len(self.angles_rad) == 1 else len(self.angles_rad)
        parts = [
            np.broadcast_to(p.angles_rad, (count, *p.angles_rad.shape[1:])) for p in (self, later)
        ]
        return Piece(self.steps + later.steps, np.concatenate(parts, axis=1))


class Stage(NamedTuple):
    piece: Piece
    picks: np.ndarray  # (sequences, k) variants of the piece


@dataclass(frozen=True, eq=False)
class Programs:
    """A block's circuits. Each is one pick of `first`, all those of `body`, and one of `last`."""

    driven: Group
    excited: Group  # flipped by two X90 before anything else
    first: Stage  # a pick for each preparation
    body: Stage
    last: Stage  # a pick for each basis

    @property
    def prelude(self) -> tuple[Step, ...]:
        return (Step("x90", singly(self.excited)),) * 2 if self.excited else ()


def singly(qubits: Sequence[str]) -> tuple[Group, ...]:
    return tuple((name,) for name in qubits)


def fixed(driven: Group, *steps: Step) -> Piece:
    """Steps that have no angles."""
    return Piece(steps, np.zeros((1, 0, len(driven))))


def elements(groups: Sequence[Group], unitaries: Sequence[np.ndarray]) -> Piece:
    """Compile unitaries (variants, d, d) for each group, side by side.

    Every element has the same shape, so that its noise depends on it as little as possible.
    Single qubits that run beside pairs play their pulses first and then idle.
    """
    pairs = tuple(group for group in groups if len(group) == 2)
    steps = _local_layer([name for group in groups for name in group])
    if pairs:
        steps += (Step("cz", pairs), *_local_layer([name for pair in pairs for name in pair])) * 3
    count, columns = len(unitaries[0]), []
    for group, matrices in zip(groups, unitaries, strict=True):
        if len(group) == 2:
            columns.append(three_cz_angles(matrices).swapaxes(-2, -1).reshape(count, 12, 2))
        else:
            columns.append(np.zeros((count, 12 if pairs else 3, 1)))
            columns[-1][:, :3, 0] = euler_angles(matrices)
    return Piece(steps, np.concatenate(columns, axis=2))


def _local_layer(qubits: Sequence[str]) -> tuple[Step, ...]:
    z, x90 = Step("z", singly(qubits)), Step("x90", singly(qubits))
    return z, x90, z, x90, z
