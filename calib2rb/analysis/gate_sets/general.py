"""The general model: each gate and each wait is a free channel.

A channel is its ideal transfer matrix times noise with a free number in each entry below the
first row, which keeps the trace. It is not forced to be completely positive: good gates lie on
that boundary, and a fit that stops there is biased. Preparation and readout are classical.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from calib2rb.analysis.gate_sets.likelihood import GateModel, likelihood_of
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.tape import Tape
from calib2rb.stats.likelihood import Parameters, maximise_in_stages
from calib2rb.stats.likelihood_fit import LikelihoodFit, likelihood_fit
from device_models.channels.pauli import pauli_basis, qubit_count, transfer_matrices

WIDTH = 0.3  # of an entry's prior: so weak that it decides only the gauge
_OFF_SADDLE = 0.03  # of the early widths
_TWO_QUBIT_PAULIS = [4, 5, 6, 8, 9, 10, 12, 13, 14]  # XX to ZZ, among the 15 traceless ones


class _Noise(NamedTuple):
    matrices: Callable[[np.ndarray], np.ndarray]  # from (points, parameters)
    widths: np.ndarray


def general_model(
    ideal: GateSet, early: float, local: Sequence[bool] = (), incoherent: float = WIDTH
) -> GateModel:
    """Free channels about ideal gates.

    Args:
        early: About how large an entry of a gate's noise can be if the circuits suit it.
        local: Which gates of a pair are pulses on single qubits. Each qubit then has a free
            channel, and the two may be coupled by any Hamiltonian, such as ZZ.
        incoherent: About how much an element shrinks a pair's Bloch vector. Apart from its
            rotation, no entry of a channel's noise can be much larger. That prior steadies the
            hundreds of entries that a small run hardly measures.
    """
    projectors, dim = ideal.readout, len(ideal.readout)
    whole = _Noise(_free, np.full(12, WIDTH)) if dim == 2 else _steadied(dim, incoherent)
    local = local or [False] * len(ideal.gates)
    noises = [_of_pulses(incoherent) if own else whole for own in local]
    edges = np.cumsum([*(len(noise.widths) for noise in noises), dim - 1])

    def matrices(points: np.ndarray) -> tuple[np.ndarray, ...]:
        *own, excited, misread = np.split(points, edges, axis=1)
        gates = np.stack([n.matrices(part) for n, part in zip(noises, own, strict=True)], axis=1)
        misread = misread.reshape(-1, dim - 1, dim) @ projectors
        readout = projectors + np.hstack([-misread.sum(axis=1, keepdims=True), misread])
        return gates @ ideal.gates, ideal.start + excited @ (projectors[1:] - ideal.start), readout

    def gate_sets(point: np.ndarray) -> list[GateSet]:
        gates, start, readout = matrices(point[None])
        return [GateSet(gates[0], start[0], readout[0], ideal.planes)]

    def vectors(points: np.ndarray) -> np.ndarray:
        return np.hstack([part.reshape(len(points), -1) for part in matrices(points)])[:, None]

    of_gates, of_spam = np.concatenate([n.widths for n in noises]), np.full(dim**2 - 1, WIDTH)
    return GateModel(
        parameters=_about_zero(np.append(of_gates, of_spam)),
        gate_sets=gate_sets,
        vectors=vectors,
        early_widths=np.append(np.minimum(of_gates, early), of_spam),
    )


def fit_general(
    model: GateModel, tape: Tape, counts: np.ndarray, least_width: float, side: int = 1
) -> LikelihoodFit:
    """From a cold start. Parameters with a narrower prior stay at zero until the last stage.

    Circuits that are measured in Z alone feel only the square of a rotation, so perfect gates are a
    saddle of their likelihood. The fit starts just to one `side` of them.
    """
    leading, early = model.parameters.widths >= least_width, model.early_widths
    start = side * _OFF_SADDLE * early * np.random.default_rng(0).normal(size=len(early))

    def filled(points: np.ndarray) -> np.ndarray:
        full = np.zeros((*points.shape[:-1], len(leading)))
        full[..., leading] = points
        return full

    rough = GateModel(
        parameters=_about_zero(model.parameters.widths[leading]),
        gate_sets=lambda point: model.gate_sets(filled(point)),
        vectors=lambda points: model.vectors_at(filled(points)),
        early_widths=early[leading],
    )
    point = maximise_in_stages(likelihood_of(rough, tape, counts), [start[leading]], early[leading])
    return likelihood_fit(likelihood_of(model, tape, counts), filled(point))


def _about_zero(widths: np.ndarray) -> Parameters:
    names = tuple(f"entry {k}" for k in range(len(widths)))
    return Parameters(names=names, centres=np.zeros(len(widths)), widths=widths)


def _free(entries: np.ndarray) -> np.ndarray:
    size = math.isqrt(entries.shape[1]) + 1  # there are size·(size − 1) entries
    noise = np.zeros((len(entries), size, size)) + np.eye(size)
    noise[:, 1:] += entries.reshape(-1, size - 1, size)
    # Only the product of the gates' shrinkings is well measured. With each as an exponential, what
    # keeps that product is a straight line, along which uncertainties can be propagated.
    shrinking = (np.trace(noise, axis1=1, axis2=2)[:, None, None] - size) / (size - 1)
    noise[:, 1:] = (noise - shrinking * np.eye(size))[:, 1:] * np.exp(shrinking)
    return noise


def _steadied(dim: int, incoherent: float) -> _Noise:
    """A rotation, a uniform shrinking, and free entries for all that these two leave."""
    axes = dim**2 - 1

    def matrices(entries: np.ndarray) -> np.ndarray:
        rest = _free(entries[:, axes + 1 :])
        rest[:, 1:] *= np.exp(entries[:, axes, None, None])
        return _rotations(entries[:, :axes], rotation_generators(dim)) @ rest

    # Pauli noise fills the diagonal. Other noise has only a few entries of that size beside it.
    rest = incoherent * np.where(np.eye(dim**2)[1:], 1, 1 / dim)
    return _Noise(matrices, np.concatenate([np.full(axes, WIDTH), [incoherent], rest.ravel()]))


def _of_pulses(incoherent: float) -> _Noise:
    each = _steadied(2, incoherent / 4)  # an element has four of them at least on each qubit
    size, couplings = len(each.widths), rotation_generators(4)[_TWO_QUBIT_PAULIS]

    def matrices(entries: np.ndarray) -> np.ndarray:
        first, second = each.matrices(entries[:, :size]), each.matrices(entries[:, size : 2 * size])
        both = np.einsum("pij,pkl->pikjl", first, second).reshape(-1, 16, 16)
        return _rotations(entries[:, 2 * size :], couplings) @ both

    return _Noise(matrices, np.concatenate([each.widths, each.widths, [WIDTH] * len(couplings)]))


def _rotations(angles_rad: np.ndarray, generators: np.ndarray) -> np.ndarray:
    """Cayley's form is an exact rotation, and far cheaper than an exponential."""
    # Most of the points at which derivatives are taken share their angles.
    changed = np.append(True, (angles_rad[1:] != angles_rad[:-1]).any(axis=1))
    halves = np.tensordot(angles_rad[changed], generators, 1) / 2
    identity = np.eye(generators.shape[-1])
    return np.linalg.solve(identity - halves, identity + halves)[np.cumsum(changed) - 1]


@cache
def rotation_generators(dim: int) -> np.ndarray:
    """Those of the rotations about each traceless Pauli."""
    paulis = pauli_basis(qubit_count(dim))[1:]
    quarter_turns = transfer_matrices((np.eye(dim) - 1j * paulis) / np.sqrt(2))
    return (quarter_turns - quarter_turns.mT) / 2
