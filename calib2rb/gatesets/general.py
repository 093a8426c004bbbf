"""The general model: each native gate and each wait is a free channel.

A channel is its ideal transfer matrix plus a free number in each entry below the first row, which
keeps the trace. It is not forced to be completely positive: good gates lie on that boundary, and
a fit that stops there is biased. Preparation and readout are classical, since Z defines them.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from calib2rb.fitting.likelihood import Parameters
from calib2rb.gatesets.fit import GateModel
from calib2rb.player.gate_set import GateSet, pauli_planes
from device_models.channels.pauli import pauli_basis, pauli_rows, qubit_count, transfer_matrices

WIDTH = 0.3  # of an entry's prior: so weak that it decides only the gauge


def general_model(
    unitaries: Sequence[np.ndarray], longest: int, local: Sequence[bool] = ()
) -> GateModel:
    """Free channels about ideal gates.

    Args:
        unitaries: The ideal gates, in the order of a tape's steps.
        longest: The most elements in a circuit.
        local: Which gates of a pair are pulses on single qubits. Each qubit then has a free
            channel, and the two may be coupled by any Hamiltonian, such as ZZ.
    """
    ideal, dim = transfer_matrices(np.array(unitaries)), len(unitaries[0])
    errors = [_local_error if is_local else _free_error for is_local in local or [0] * len(ideal)]
    sizes = [2 * 12 + 9 if error is _local_error else dim**4 - dim**2 for error in errors]
    edges = np.cumsum([*sizes, dim - 1])
    projectors = pauli_rows(dim).real[:, :: dim + 1].T  # the computational states
    planes = pauli_planes(qubit_count(dim))

    def gate_sets(point: np.ndarray) -> list[GateSet]:
        *own, excited, misread = np.split(point, edges)
        gates = np.array([error(part) for error, part in zip(errors, own, strict=True)]) @ ideal
        populations = np.append(1 - excited.sum(), excited)
        misread = misread.reshape(dim - 1, dim)
        confusion = np.eye(dim) + np.vstack([-misread.sum(axis=0), misread])
        return [GateSet(gates, populations @ projectors, confusion @ projectors, planes)]

    count = edges[-1] + dim * (dim - 1)
    widths = np.full(count, WIDTH)
    # Turns add up as a random walk, so a signal outlasts m elements if each is below 1/√m.
    early = np.where(np.arange(count) < edges[-2], min(longest**-0.5, WIDTH), WIDTH)
    names = tuple(f"entry {k}" for k in range(count))
    return GateModel(
        parameters=Parameters(names=names, centres=np.zeros(count), widths=widths),
        gate_sets=gate_sets,
        early_widths=early,
    )


def _free_error(entries: np.ndarray) -> np.ndarray:
    size = math.isqrt(len(entries)) + 1  # there are size·(size − 1) entries
    error = np.eye(size)
    error[1:] += entries.reshape(size - 1, size)
    return error


def _local_error(entries: np.ndarray) -> np.ndarray:
    first, second = _free_error(entries[:12]), _free_error(entries[12:24])
    half_turn = (_couplings() @ entries[24:]) / 2
    # Cayley's form is an exact rotation, and far cheaper than an exponential.
    coupling = np.linalg.solve(np.eye(16) - half_turn, np.eye(16) + half_turn)
    return coupling @ (first[:, None, :, None] * second[None, :, None, :]).reshape(16, 16)


@cache
def _couplings() -> np.ndarray:
    """The generators (16, 16, 9) of turns about XX, XY, …, ZZ."""
    paulis = pauli_basis(2).reshape(4, 4, 4, 4)[1:, 1:].reshape(9, 4, 4)
    quarter_turns = transfer_matrices((np.eye(4) - 1j * paulis) / np.sqrt(2))
    return np.moveaxis(quarter_turns - quarter_turns.mT, 0, -1) / 2
