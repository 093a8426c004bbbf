"""Native programs on a device's Lindblad model, batched over sequences."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from calib2rb.circuits.native import Piece, Programs, Stage, Step
from calib2rb.core.qubits import Group
from calib2rb.sequences.points import Point
from calib2rb.simulation.lookup import through_table
from device_models._io.errors import InputWarning
from device_models.devices.device import Device
from device_models.dynamics.rates import required
from device_models.dynamics.system import System, build_system

MAX_EXACT_QUBITS = 4  # each further driven qubit costs sixteen times the work
_MAX_TABLE_SIZE = 16  # of a state; beyond it, looking a propagator up costs more than the pulses


def lindblad_probabilities(
    device: Device, pulses: str, point: Point, programs: Programs
) -> list[np.ndarray]:
    """For each group, outcome probabilities of shape (sequences, preparations, bases, d)."""
    found = {}
    for cluster, reported in _clusters(device, point.groups):
        qubits = tuple(name for group in cluster for name in group)
        system = _system(_Identical(device), qubits, point.frame, pulses, point.excited)
        joint = _joint_probabilities(system, programs)
        joint = joint.reshape(*joint.shape[:3], *(2 ** len(group) for group in cluster))
        for group in reported:
            others = tuple(3 + i for i, other in enumerate(cluster) if other != group)
            found[group] = joint.sum(axis=others)
    return [found[group] for group in point.groups]


class _Identical:
    """Lets a device, which holds a dict, be the key of a cache."""

    def __init__(self, device: Device) -> None:
        self.device = device

    def __hash__(self) -> int:
        return hash(self.device.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identical) and self.device == other.device


@lru_cache(maxsize=8)
def _system(key: _Identical, qubits: Group, frame: str, pulses: str, excited: Group) -> System:
    return build_system(key.device, qubits, frame=frame, pulses=pulses, excited=excited)


def _clusters(device: Device, groups: Sequence[Group]) -> Iterator[tuple[list[Group], list[Group]]]:
    """The groups to simulate jointly, each time with those whose outcomes are taken from it."""
    home = {name: index for index, group in enumerate(groups) for name in group}
    linked = np.eye(len(groups), dtype=bool)
    for coupling in device.couplings:
        if coupling.zz_mhz and all(name in home for name in coupling.qubits):
            a, b = (home[name] for name in coupling.qubits)
            linked[a, b] = linked[b, a] = True
    count, labels = connected_components(linked)
    for members in (np.flatnonzero(labels == label).tolist() for label in range(count)):
        cluster = [groups[index] for index in members]
        if sum(map(len, cluster)) <= MAX_EXACT_QUBITS or linked[np.ix_(members, members)].all():
            yield cluster, cluster
            continue
        warnings.warn(
            f"more than {MAX_EXACT_QUBITS} driven qubits are chained by ZZ, so each group is "
            "simulated jointly with its direct neighbours only",
            InputWarning,
            stacklevel=2,
        )
        for index in members:
            yield (
                [groups[other] for other in np.flatnonzero(linked[index]).tolist()],
                [groups[index]],
            )


def _joint_probabilities(system: System, programs: Programs) -> np.ndarray:
    def player(piece: Piece) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """A function that takes states (n, k, size) through n variants of the piece."""
        layers = [_layer(system, step) for step in piece.steps]
        angles = piece.angles_rad[..., [programs.driven.index(name) for name in system.qubits]]

        def play(states: np.ndarray, variants: np.ndarray) -> np.ndarray:
            phases = iter(_phases(angles[variants], system.charges).swapaxes(0, 1))
            for layer in layers:
                if layer is None:
                    states = states * next(phases)[:, None]
                else:
                    states = (states.reshape(-1, system.size) @ layer.T).reshape(states.shape)
            return states

        return play

    def branch(states: np.ndarray, stage: Stage) -> np.ndarray:
        """Each of a sequence's states through each of its picks: (n, picks, k, size)."""
        ends = player(stage.piece)(states.repeat(stage.picks.shape[1], axis=0), stage.picks.ravel())
        return ends.reshape(*stage.picks.shape, *states.shape[1:])

    piece, picks = programs.body
    states = branch(np.tile(system.initial, (len(picks), 1, 1)), programs.first)[:, :, 0]
    play, variants = player(piece), len(piece.angles_rad)
    if system.size <= _MAX_TABLE_SIZE and variants * system.size < picks.size:
        table = play(np.tile(np.eye(system.size), (variants, 1, 1)), np.arange(variants))
        states = through_table(states, table, picks)
    else:
        for column in picks.T:
            states = play(states, column)
    return (branch(states, programs.last) @ system.readout.T).real.swapaxes(1, 2)


def _phases(angles_rad: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """What virtual Z gates (..., qubits) multiply a state by."""
    return np.exp(-1j * (angles_rad @ charges))


def _layer(system: System, step: Step) -> np.ndarray | None:
    """A step's propagator, or None for virtual Z. It lasts as long as its slowest gate anywhere."""
    if step.kind == "z":
        return None
    mine = [target for target in step.targets if target[0] in system.qubits]
    if step.kind == "cz":
        couplings = (system.device.coupling(*pair) for pair in step.targets)
        return system.layer(cz=mine, wait_ns=max((c and c.cz_ns) or 0.0 for c in couplings))
    if step.kind == "x90":
        durations = (required(system.device, name, "x90_ns") for (name,) in step.targets)
        longest = 0.0 if system.pulses == "instant" else max(durations)
        return system.layer(x90=[name for (name,) in mine], wait_ns=longest)
    return system.layer(wait_ns=step.wait_ns)
