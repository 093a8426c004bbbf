"""Native programs on a device's Lindblad model, batched over sequences."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Programs
from calib2rb.core.data import Group
from calib2rb.models.simulation.coupled import MOST_ZZ_PHASE_VARIANCE, Coupled, zz_phase_variance
from calib2rb.models.simulation.drive_crosstalk import DriveCrosstalk, crosstalk_among
from calib2rb.models.simulation.gates import RealSystem, layer_of, played_ns
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.models.simulator.tape import tape_of
from device_models._io.errors import InputWarning
from device_models.devices.device import Device, as_seen
from device_models.devices.memory import remembers
from device_models.dynamics.neighbours import with_cold
from device_models.dynamics.spread import steady_devices
from device_models.dynamics.system import build_system

MAX_EXACT_QUBITS = 4  # each further driven qubit costs sixteen times the work; DRAG allows three
_WALK_REACH = 4  # a random walk of m steps all but never strays beyond this times √m
_FORGETFUL = (
    "where many driven qubits are chained by ZZ, the simulation leaves out the tails of pulses, "
    "and the phases of a CZ's swap and leakage"
)


def lindblad_probabilities(
    device: Device, pulses: str, point: Point, programs: Programs
) -> list[np.ndarray]:
    """For each group, outcome probabilities of shape (sequences, preparations, bases, d)."""
    device = as_seen(device)
    found, duration_ns = {}, cache(partial(played_ns, device=device, pulses=pulses))
    first_ns, body_ns, last_ns = (
        sum(map(duration_ns, stage.piece.steps))
        for stage in (programs.first, programs.body, programs.last)
    )
    bodies = min(programs.body.picks.shape[1], _WALK_REACH * programs.growth - 1)
    unwound_ns = first_ns + bodies * body_ns + last_ns
    crosstalks = list(crosstalk_among(device, set(point.driven)))
    exact, chained = _clusters(
        device, point.groups, crosstalks, MAX_EXACT_QUBITS - (pulses == "drag")
    )

    def mixture(qubits: Group, cold: Collection[str] = ()) -> Iterator[tuple[float, RealSystem]]:
        near = with_cold(device.around(qubits), set(cold) - set(qubits))
        excited = tuple(name for name in point.excited if name in near.qubits)
        build = _small_system if len(qubits) + len(excited) <= 2 else _system
        for weight, steady in steady_devices(near, qubits, unwound_ns):
            yield weight, build(_Identical(steady), qubits, point.frame, pulses, excited, not cold)

    for cluster in exact:
        qubits = tuple(name for group in cluster for name in group)
        tape = tape_of([programs], qubits)
        layers = [layer_of(step, qubits, duration_ns(step)) for step in tape.steps]
        joint: Any = sum(w * probabilities(tape, s.gate_set(layers)) for w, s in mixture(qubits))
        joint = joint.reshape(*joint.shape[:3], *(2 ** len(group) for group in cluster))
        for group in cluster:
            others = tuple(3 + i for i, other in enumerate(cluster) if other != group)
            found[group] = joint.sum(axis=others)
    if chained:
        home = {name: group for group in chained for name in group}
        zz_mhz = {
            c.qubits: c.zz_mhz
            for c in device.couplings
            if c.zz_mhz and len({home.get(name) for name in c.qubits} - {None}) == 2
        }
        if remembers(device, list(home)):
            warnings.warn(_FORGETFUL, InputWarning, stacklevel=2)
        _warn_if_rough(zz_mhz, programs.growth * (body_ns or first_ns))
        groups = [[(w, s.system) for w, s in mixture(group, home)] for group in chained]
        played = Coupled(groups, zz_mhz, duration_ns, crosstalks).play(programs)
        found |= dict(zip(chained, played.probabilities, strict=True))
    return [found[group] for group in point.groups]


class _Identical:
    """Lets a device, which holds a dict, be the key of a cache."""

    def __init__(self, device: Device) -> None:
        self.device = device

    def __hash__(self) -> int:
        return hash(tuple(self.device.qubits))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identical) and self.device == other.device


def _build(
    key: _Identical, qubits: Group, frame: str, pulses: str, excited: Group, coherent: bool
) -> RealSystem:
    options: dict[str, Any] = {"frame": frame, "pulses": pulses, "excited": excited}
    return RealSystem(build_system(key.device, qubits, coherent_leakage=coherent, **options))


# Every chunk of a whole device needs all its groups' systems again, but large ones take megabytes.
_system, _small_system = lru_cache(maxsize=32)(_build), lru_cache(maxsize=2048)(_build)


def _clusters(
    device: Device, groups: Sequence[Group], crosstalks: Sequence[DriveCrosstalk], most_exact: int
) -> tuple[list[list[Group]], list[Group]]:
    """The clusters of groups that are simulated exactly, and the groups of all other clusters."""
    if len(groups) == 1 and not crosstalks:  # the search below takes longer than a short chunk
        return [list(groups)], []
    home = {name: index for index, group in enumerate(groups) for name in group}
    pairs = [c.qubits for c in device.couplings if c.zz_mhz] + [each[:2] for each in crosstalks]
    ends = np.array([[home[a], home[b]] for a, b in pairs if a in home and b in home], dtype=int)
    links = coo_array((np.ones(len(ends)), ends.reshape(-1, 2).T), shape=(len(groups),) * 2)
    labels = connected_components(links, directed=False)[1]
    clusters = defaultdict(list)
    for label, group in zip(labels, groups, strict=True):
        clusters[label].append(group)
    hard = {label for label, own in clusters.items() if sum(map(len, own)) > most_exact}
    hard |= {labels[home[crosstalk.target]] for crosstalk in crosstalks}
    chained = [group for label, group in zip(labels, groups, strict=True) if label in hard]
    return [own for label, own in clusters.items() if label not in hard], chained


def _warn_if_rough(zz_mhz: Mapping[tuple[str, str], float], coherent_ns: float) -> None:
    variances = defaultdict(list)
    for pair, rate in zz_mhz.items():
        for name in pair:
            variances[name].append(zz_phase_variance(rate, coherent_ns))
    if any(sum(own) > MOST_ZZ_PHASE_VARIANCE and len(own) > 1 for own in variances.values()):
        warnings.warn(
            "many driven qubits are chained by ZZ, so only neighbours are "
            "correlated in the simulation; the longest circuits may be off by a few per cent",
            InputWarning,
            stacklevel=2,
        )
