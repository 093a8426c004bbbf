"""Native programs on a device's Lindblad model, batched over sequences."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from calib2rb.circuits.native import Programs
from calib2rb.core.qubits import Group
from calib2rb.player.play import probabilities
from calib2rb.player.tape import tape_of
from calib2rb.sequences.points import Point
from calib2rb.simulation.gates import RealSystem, layer_of, played_ns
from device_models._io.errors import InputWarning
from device_models.devices.device import Device
from device_models.dynamics.spread import steady_devices
from device_models.dynamics.system import build_system

MAX_EXACT_QUBITS = 4  # each further driven qubit costs sixteen times the work
_WALK_REACH = 4  # a random walk of m steps all but never strays beyond this times √m


def lindblad_probabilities(
    device: Device, pulses: str, point: Point, programs: Programs
) -> list[np.ndarray]:
    """For each group, outcome probabilities of shape (sequences, preparations, bases, d)."""
    found, duration_ns = {}, cache(partial(played_ns, device=device, pulses=pulses))
    length = programs.body.picks.shape[1] + 1
    first_ns = sum(map(duration_ns, programs.first.piece.steps))
    unwound_ns = first_ns * min(length, _WALK_REACH * math.sqrt(length))
    unwound_ns += sum(map(duration_ns, programs.last.piece.steps))
    for cluster, reported in _clusters(device, point.groups):
        qubits = tuple(name for group in cluster for name in group)
        tape, joint = tape_of([programs], qubits), np.zeros(1)
        layers = [layer_of(step, qubits, duration_ns(step)) for step in tape.steps]
        for weight, steady in steady_devices(device, qubits, unwound_ns):
            system = _system(_Identical(steady), qubits, point.frame, pulses, point.excited)
            joint = joint + weight * probabilities(tape, system.gate_set(layers))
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
def _system(key: _Identical, qubits: Group, frame: str, pulses: str, excited: Group) -> RealSystem:
    return RealSystem(build_system(key.device, qubits, frame=frame, pulses=pulses, excited=excited))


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
