"""What circuits do if their gates are perfect, and how far they would amplify a small fault."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from calib2rb.analysis.gate_sets.general import rotation_generators
from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.core.data import Group
from calib2rb.models.simulation.gates import Layer
from calib2rb.models.simulator.gate_set import GateSet, pauli_planes
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.models.simulator.tape import Tape
from device_models.channels.pauli import pauli_basis, pauli_rows, transfer_matrices
from device_models.channels.unitaries import X90, exchanged

_USUAL_STEP_NS = 30.0  # for gates whose duration no device file gives
_NUDGE = 1e-8


class NamedGate(NamedTuple):
    """A gate of another program's data set."""

    label: str
    # The angles θ of the ideal gate exp(−i Σ θ·P/2). Unlike its unitary, they tell which way a
    # half turn goes, and so whether a miscalibration is too much or too little.
    rotation_rad: np.ndarray


class Amplification(NamedTuple):
    """For each sequence, in the circuit of it that amplifies most."""

    gains: np.ndarray  # radians that its final state rotates, for one in each gate or time step
    exposures_ns: np.ndarray  # and for a detuning of one radian per ns


def ideal_gates(steps: Sequence[Layer | NamedGate], qubits: Group) -> GateSet:
    dim = 2 ** len(qubits)
    projectors = pauli_rows(dim).real[:, :: dim + 1].T
    unitaries = np.reshape([_unitary(step, qubits) for step in steps], (-1, dim, dim))
    gates = transfer_matrices(unitaries) if len(steps) else np.zeros((0, dim**2, dim**2))
    return GateSet(gates, projectors[0], projectors, pauli_planes(len(qubits)))


def amplification(tape: Tape, qubits: Group) -> Amplification:
    """Of the pulses' amplitudes and phases, a pair's phases, and the frequencies.

    It looks at the whole final state, so both quadratures of a signal get the same figures.
    """
    ideal, layers = ideal_gates(tape.steps, qubits), tape.steps
    ideal = replace(ideal, readout=np.eye(len(ideal.start)) / np.linalg.norm(ideal.start[1:]))
    plain, rotations = probabilities(tape, ideal), rotation_generators(2 ** len(qubits))
    pulse_ns = min((s.wait_ns for s in layers if s.x90 and s.wait_ns), default=_USUAL_STEP_NS)
    times_ns = [s.wait_ns or pulse_ns * bool(s.x90 or s.cz) for s in layers]

    def gain(pauli: int, weights: ArrayLike) -> np.ndarray:
        """Of a rotation about a Pauli axis, half before each gate and half after it."""
        rotation = rotations[pauli - 1] * np.reshape(weights, (-1, 1, 1)) * _NUDGE / 2
        gates = ideal.gates + rotation @ ideal.gates + ideal.gates @ rotation
        moved = probabilities(tape, replace(ideal, gates=gates)) - plain
        return np.linalg.norm(moved, axis=-1).max(axis=(1, 2)) / _NUDGE

    gains, exposures = [], []
    for name, place in zip(qubits[::-1], (1, 4), strict=False):  # of its X among the Paulis
        pulsed = [float(name in s.x90) for s in layers]
        gains += [gain(place, pulsed), gain(3 * place, pulsed)]
        exposures.append(gain(3 * place, np.divide(times_ns, pulse_ns)))
    if len(qubits) == 2:
        gains += [gain(pauli, [float(bool(s.cz)) for s in layers]) for pauli in range(1, 16)]
    return Amplification(np.max(gains + exposures, axis=0), pulse_ns * np.max(exposures, axis=0))


def unitary_of(rotation_rad: np.ndarray) -> np.ndarray:
    return expm(-1j * generator_of(rotation_rad))


def generator_of(rotation_rad: np.ndarray) -> np.ndarray:
    """Σ θ·P/2 over the Pauli strings other than the identity."""
    return np.tensordot(rotation_rad, pauli_basis(1 if len(rotation_rad) == 3 else 2)[1:], 1) / 2


def _unitary(step: Layer | NamedGate, qubits: Group) -> np.ndarray:
    if isinstance(step, NamedGate):
        return unitary_of(step.rotation_rad)
    if not step.cz:
        return reduce(np.kron, [X90 if name in step.x90 else np.eye(2) for name in qubits])
    unitary = NATIVE_GATES[step.gate].unitary
    return unitary if step.cz[0] == qubits else exchanged(unitary)
