"""What `qubits = "all"` and `"pairs"` stand for, and the layers in which pairs are played."""

import random
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

from calib2rb.core.data import Group
from device_models.devices.device import Coupling, Device

Choice = Literal["all", "pairs"]
_LEAST_CONTRAST = 0.1  # of a readout; at this a qubit needs a hundred times the shots
_BROKEN_GATE_ERROR = 0.75  # that of a gate which leaves nothing of the state
_EVICTIONS = 50  # for each pair, before a further layer is opened


def candidates(device: Device, choice: Choice) -> dict[Group, str]:
    """Every qubit or every coupled pair, with the reason to skip it, which is "" if it works."""
    qubits, faults = device.qubits, {}
    # A file that gives no lifetimes at all says nothing against its qubits.
    timed = any(qubit.t1_ns and qubit.t2_ns for qubit in qubits.values())
    for name, qubit in qubits.items():
        if not qubit.working:
            faults[name] = "marked as not working"
        elif timed and not (qubit.t1_ns and qubit.t2_ns):
            faults[name] = "no T1 or no T2 was measured"
        elif abs(1 - sum(qubit.readout_error)) < _LEAST_CONTRAST:
            faults[name] = "the readout hardly tells |0⟩ from |1⟩"
    if choice == "all":
        return {(name,): faults.get(name, "") for name in qubits}

    def fault(coupling: Coupling) -> str:
        if not faults.keys().isdisjoint(coupling.qubits):
            return "one of the qubits does not work"
        stale = coupling.cz_ns is None or coupling.cz_error >= _BROKEN_GATE_ERROR
        return "no calibrated two-qubit gate" * stale

    return {coupling.qubits: fault(coupling) for coupling in device.couplings}


def layers_of(pairs: Sequence[Group]) -> list[tuple[Group, ...]]:
    """Layers in which no two pairs share a qubit: an edge colouring of the coupling graph.

    A graph without odd cycles gets as many as its busiest qubit has pairs, which is the least
    possible. For others the search is random, and adds a layer only after many tries.
    """
    partners: dict[str, dict[int, str]] = defaultdict(dict)  # of each qubit, by layer
    count, rng = 0, random.Random(0)
    for pair in pairs:
        first, second = pair
        count = max(count, len(partners[first]) + 1, len(partners[second]) + 1)
        evictions = 0
        while evicted := _place(partners, first, second, count, rng):
            first, second = rng.sample(evicted, 2)
            if (evictions := evictions + 1) % (_EVICTIONS * len(pairs)) == 0:
                count += 1
    return [tuple(p for p in pairs if partners[p[0]].get(k) == p[1]) for k in range(count)]


def _place(
    partners: dict[str, dict[int, str]], first: str, second: str, count: int, rng: random.Random
) -> Group:
    """Put a pair in a layer that is free at `first`, and return any pair that had to leave it.

    The layer is freed at `second` by exchanging two layers along the path that alternates them.
    That fails only where the path ends at `first`, and so closes an odd cycle.
    """
    ours, theirs = (
        rng.choice([k for k in range(count) if k not in partners[name]]) for name in (first, second)
    )
    path = [second]
    while onward := partners[path[-1]].get(ours if len(path) % 2 else theirs):
        path.append(onward)
    evicted: Group = ()
    if path[-1] == first:
        evicted = second, path[1]
        del partners[path[1]][ours]
    else:
        swapped = {ours: theirs, theirs: ours}
        for name in path:
            partners[name] = {swapped.get(k, k): other for k, other in partners[name].items()}
    partners[first][ours], partners[second][ours] = second, first
    return evicted
