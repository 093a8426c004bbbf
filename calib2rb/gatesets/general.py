"""The general model: each native gate and each wait is a free channel.

A channel is its ideal transfer matrix times an error with a free number in each entry below the
first row, which keeps the trace. It is not forced to be completely positive: good gates lie on
that boundary, and a fit that stops there is biased. Preparation and readout are classical.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from calib2rb.fitting.likelihood import Parameters
from calib2rb.gatesets.fit import GateModel
from calib2rb.player.gate_set import GateSet, pauli_planes
from device_models.channels.pauli import pauli_basis, pauli_rows, qubit_count, transfer_matrices

WIDTH = 0.3  # of an entry's prior: so weak that it decides only the gauge
_TWO_QUBIT_PAULIS = [4, 5, 6, 8, 9, 10, 12, 13, 14]  # XX to ZZ, among the 15 traceless ones


class _Error(NamedTuple):
    matrix: Callable[[np.ndarray], np.ndarray]
    widths: np.ndarray


def general_model(
    unitaries: Sequence[np.ndarray],
    longest: int,
    local: Sequence[bool] = (),
    incoherent: float = WIDTH,
) -> GateModel:
    """Free channels about ideal gates.

    Args:
        unitaries: The ideal gates, in the order of a tape's steps.
        longest: The most elements in a circuit.
        local: Which gates of a pair are pulses on single qubits. Each qubit then has a free
            channel, and the two may be coupled by any Hamiltonian, such as ZZ.
        incoherent: About how much an element shrinks a pair's Bloch vector. Apart from its turn,
            no entry of a channel's error can be much larger. That prior steadies the hundreds of
            entries that a small run hardly measures.
    """
    ideal, dim = transfer_matrices(np.array(unitaries)), len(unitaries[0])
    whole = _Error(_free, np.full(12, WIDTH)) if dim == 2 else _of_pair(incoherent)
    pulses = _Error(_of_pulses, np.full(2 * 12 + len(_TWO_QUBIT_PAULIS), WIDTH))
    errors = [pulses if is_local else whole for is_local in local or [False] * len(ideal)]
    edges = np.cumsum([*(len(error.widths) for error in errors), dim - 1])
    projectors = pauli_rows(dim).real[:, :: dim + 1].T  # the computational states
    planes = pauli_planes(qubit_count(dim))

    def gate_sets(point: np.ndarray) -> list[GateSet]:
        *own, excited, misread = np.split(point, edges)
        gates = np.array([e.matrix(part) for e, part in zip(errors, own, strict=True)]) @ ideal
        populations = np.append(1 - excited.sum(), excited)
        misread = misread.reshape(dim - 1, dim)
        confusion = np.eye(dim) + np.vstack([-misread.sum(axis=0), misread])
        return [GateSet(gates, populations @ projectors, confusion @ projectors, planes)]

    of_gates, of_spam = np.concatenate([e.widths for e in errors]), np.full(dim**2 - 1, WIDTH)
    widths = np.append(of_gates, of_spam)
    names = tuple(f"entry {k}" for k in range(len(widths)))
    return GateModel(
        parameters=Parameters(names=names, centres=np.zeros(len(widths)), widths=widths),
        gate_sets=gate_sets,
        # Turns add up as a random walk, so a signal outlasts m elements if each is below 1/√m.
        early_widths=np.append(np.minimum(of_gates, longest**-0.5), of_spam),
    )


def _free(entries: np.ndarray) -> np.ndarray:
    size = math.isqrt(len(entries)) + 1  # there are size·(size − 1) entries
    error = np.eye(size)
    error[1:] += entries.reshape(size - 1, size)
    return error


def _of_pair(incoherent: float) -> _Error:
    """A turn, a uniform shrinking, and the free entries for all that these two leave."""

    def matrix(entries: np.ndarray) -> np.ndarray:
        rest = _free(entries[16:])
        rest[1:] *= 1 + entries[15]
        return _turn(_generators() @ entries[:15]) @ rest

    # Pauli noise fills the diagonal. Other noise has only a few entries of that size beside it.
    rest = incoherent * np.where(np.eye(16)[1:], 1, 1 / 4)
    return _Error(matrix, np.append(np.full(16, WIDTH), rest))


def _of_pulses(entries: np.ndarray) -> np.ndarray:
    first, second = _free(entries[:12]), _free(entries[12:24])
    both = (first[:, None, :, None] * second[None, :, None, :]).reshape(16, 16)
    return _turn(_generators()[..., _TWO_QUBIT_PAULIS] @ entries[24:]) @ both


def _turn(generator: np.ndarray) -> np.ndarray:
    """Cayley's form is an exact rotation, and far cheaper than an exponential."""
    identity = np.eye(len(generator))
    return np.linalg.solve(identity - generator / 2, identity + generator / 2)


@cache
def _generators() -> np.ndarray:
    """Those of a pair's turns about each traceless Pauli: (16, 16, 15)."""
    quarter_turns = transfer_matrices((np.eye(4) - 1j * pauli_basis(2)[1:]) / np.sqrt(2))
    return np.moveaxis(quarter_turns - quarter_turns.mT, 0, -1) / 2
