"""Circuits in the native gates, in the one form that Cirq, OpenQASM and the simulator share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.core.data import Group
from device_models.devices.device import Device


class Step(NamedTuple):
    """One moment: the same kind of gate on each of the targets."""

    kind: str  # "z", "wait", or one of NATIVE_GATES
    targets: tuple[Group, ...]
    wait_ns: float = 0.0

    @property
    def is_mark(self) -> bool:
        """A wait of no duration marks the end of an element, and is never sent to hardware."""
        return self.kind == "wait" and not self.wait_ns

    def duration_ns(self, device: Device) -> float:
        """A moment lasts as long as its slowest gate."""
        if gate := NATIVE_GATES.get(self.kind):
            return max(gate.duration_ns(device, target) for target in self.targets)
        return self.wait_ns


@dataclass(frozen=True, eq=False)
class Piece:
    """Variants of a stretch of circuit that differ only in the angles of their virtual Z gates."""

    steps: tuple[Step, ...]
    angles_rad: np.ndarray  # (variants, Z steps, driven qubits)

    def __add__(self, later: "Piece") -> "Piece":
        if not later.angles_rad.shape[1] and len(later.angles_rad) == 1:  # a wait, mostly
            return Piece(self.steps + later.steps, self.angles_rad)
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
    random: bool = False  # whether the body's elements scramble the state

    @property
    def growth(self) -> float:
        """How many times one element's coherent error a circuit gathers.

        Between random elements the errors add as a random walk, and otherwise they may all add up.
        """
        count = self.body.picks.shape[1]
        return math.sqrt(count + 1) if self.random else max(count, 1)

    @property
    def prelude(self) -> tuple[Step, ...]:
        return (Step("x90", singly(self.excited)),) * 2 if self.excited else ()


def singly(qubits: Sequence[str]) -> tuple[Group, ...]:
    return tuple((name,) for name in qubits)


def fixed(driven: Group, *steps: Step) -> Piece:
    """Steps that have no angles."""
    return Piece(steps, np.zeros((1, 0, len(driven))))


def rounded(angles: np.ndarray) -> np.ndarray:
    """Without rounding errors or −0, so that equal angles have the same text and the same bytes."""
    return np.round(angles, 13) + 0.0
