"""Circuits that other software made: lists of named gates, and their counts."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from calib2rb.core.qubits import Group
from calib2rb.core.result import Finding
from calib2rb.player.gate_set import GateSet, pauli_planes
from calib2rb.player.play import probabilities
from calib2rb.player.tape import Tape, tape_of_gates
from device_models.channels.pauli import pauli_basis, pauli_rows, qubit_count, transfer_matrices


class Passes(NamedTuple):
    """Counts as they came in, where a file tells that. Each array has a row for each pass."""

    circuits: np.ndarray
    order: np.ndarray  # grows with time
    counts: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class ListedCounts:
    """Every circuit starts in |0…0⟩ and ends in a measurement of Z."""

    qubits: Group
    labels: tuple[str, ...]
    # (gates, d² − 1): the angles θ of each ideal gate exp(−i Σ θ·P/2). Unlike its unitary, they
    # tell which way a half turn goes, and so whether an error is too much or too little.
    turns_rad: np.ndarray
    circuits: tuple[np.ndarray, ...]  # numbers of gates, in the order in which they are played
    counts: np.ndarray  # (circuits, outcomes)
    passes: Passes | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def dim(self) -> int:
        return self.counts.shape[1]

    @cached_property
    def tape(self) -> Tape:
        return tape_of_gates(self.labels, self.circuits)

    @cached_property
    def unitaries(self) -> np.ndarray:
        return np.array([unitary_of(turn) for turn in self.turns_rad])

    @cached_property
    def ideal_gates(self) -> GateSet:
        projectors = pauli_rows(self.dim).real[:, :: self.dim + 1].T
        planes = pauli_planes(qubit_count(self.dim))
        return GateSet(transfer_matrices(self.unitaries), projectors[0], projectors, planes)

    @cached_property
    def ideal_probabilities(self) -> np.ndarray:
        return probabilities(self.tape, self.ideal_gates)[:, 0, 0]


def unitary_of(turn_rad: np.ndarray) -> np.ndarray:
    return expm(-1j * generator_of(turn_rad))


def generator_of(turn_rad: np.ndarray) -> np.ndarray:
    """Σ θ·P/2 over the Pauli strings other than the identity."""
    return np.tensordot(turn_rad, pauli_basis(1 if len(turn_rad) == 3 else 2)[1:], 1) / 2
