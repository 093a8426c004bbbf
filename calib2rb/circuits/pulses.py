"""The gates of explicit circuits, as data that `circuits` compiles."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.core.data import Group


class Pulse(NamedTuple):
    """One time step of an explicit circuit, or a layer of virtual Z gates, which takes no time."""

    kind: Literal["x90", "z", "wait", "cz", "ecr", "sqrt_iswap"]
    # A wait is on all that are driven. Two-qubit gates take them two by two, the control first.
    qubits: Group = ()
    angles_rad: ArrayLike = 0.0  # of a virtual Z: one, or one for each variant
    wait_ns: float = 0.0


Pulses = tuple[Pulse, ...]


def x90(qubits: Group) -> Pulses:
    return (Pulse("x90", qubits),)


def z(qubits: Group, angles_rad: ArrayLike) -> Pulses:
    return (Pulse("z", qubits, angles_rad),)


def wait(ns: float) -> Pulses:
    return (Pulse("wait", wait_ns=ns),)


def flip(qubits: Group, flipped: ArrayLike = True) -> Pulses:
    """Two pulses either way, so that all variants take the same time."""
    return x90(qubits) + z(qubits, np.where(flipped, 0, np.pi)) + x90(qubits)
