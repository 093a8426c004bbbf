"""From unitaries to elements of one fixed shape, in the gates that each pair has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest

import numpy as np

from calib2rb.circuits.decompositions import euler_angles
from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.groups import ONE_PULSE, FiniteGroup, one_pulse_angles_rad
from calib2rb.circuits.gates import NATIVE_GATES, Gate, Native, natives_of
from calib2rb.circuits.programs import Piece, Step, singly
from calib2rb.core.data import Group
from device_models.channels.unitaries import exchanged
from device_models.devices.device import Device


@dataclass(frozen=True)
class Compiler:
    """Its methods take groups that play side by side, and lists with an entry for each group."""

    natives: Mapping[Group, Native]  # of each pair

    def entangling_steps(self, groups: Sequence[Group]) -> tuple[Step, ...]:
        """Each pair's gate once. Different kinds play one after the other."""
        targets: dict[str, list[Group]] = {}
        for pair in (group for group in groups if len(group) == 2):
            gate, backwards, _ = self.natives[pair]
            targets.setdefault(gate, []).append(pair[::-1] if backwards else pair)
        return tuple(Step(gate, tuple(own)) for gate, own in targets.items())

    def steps(self, groups: Sequence[Group]) -> tuple[Step, ...]:
        """An element on each group. Single qubits beside pairs play first, and then idle."""
        pairs = [group for group in groups if len(group) == 2]
        later = (self.entangling_steps(pairs) + _local_layer(pairs)) * 3 if pairs else ()
        return _local_layer(groups) + later

    def layer_steps(self, groups: Sequence[Group]) -> tuple[Step, ...]:
        """An element of `one_pulse_design` on each group, and then each pair's gate."""
        return _local_layer(groups)[:3] + self.entangling_steps(groups)

    def layer_gate(self, group: Group) -> np.ndarray:
        """What a layer does to a group after its pulses."""
        if len(group) == 1:
            return np.eye(2)
        gate, backwards, _ = self.natives[group]
        return exchanged(NATIVE_GATES[gate].unitary) if backwards else NATIVE_GATES[gate].unitary

    def unitary_of(self, gate: Gate | None, group: Group) -> np.ndarray | None:
        """What an interleaved gate does. A native one keeps its coupling's direction."""
        if gate is None or gate.unitary is None:
            return None
        native = self.natives.get(group)
        backwards = native and native.gate == gate.name and native.backwards
        return exchanged(gate.unitary) if backwards else gate.unitary

    def elements(
        self, groups: Sequence[Group], unitaries: list[np.ndarray], designs: Sequence[Design] = ()
    ) -> Piece:
        """From unitaries (variants, d, d). Looking up a pair's Cliffords is ten times as fast."""
        angles = []
        for group, own, design in zip_longest(groups, unitaries, designs):
            native = self.natives.get(group)
            if native and native.portable and isinstance(design, FiniteGroup):
                numbers = design.index_of(own)
                angles.append(_looked_up(design, numbers, native))
                if (absent := numbers < 0).any():
                    angles[-1][absent] = _angles(own[absent], native)
            else:
                angles.append(_angles(own, native))
        return _side_by_side(self.steps(groups), angles)

    def drawn_elements(
        self, groups: Sequence[Group], rows: list[np.ndarray], designs: Sequence[Design]
    ) -> Piece:
        """From rows (variants, width) of the designs."""
        angles = []
        for group, own, design in zip(groups, rows, designs, strict=True):
            if design.kind == ONE_PULSE:
                angles.append(one_pulse_angles_rad(len(group))[own[:, 0]])
            elif isinstance(design, FiniteGroup):
                angles.append(_looked_up(design, own[:, 0], self.natives.get(group)))
            else:
                angles.append(_angles(design.unitaries(own), self.natives.get(group)))
        steps_for = self.layer_steps if designs[0].kind == ONE_PULSE else self.steps
        return _side_by_side(steps_for(groups), angles)


def element_ns(device: Device, groups: Sequence[Group]) -> float:
    """How long the gates of one element last, when the groups run side by side."""
    steps = Compiler(natives_of(device, groups)).steps(groups)
    return sum(step.duration_ns(device) for step in steps)


def layer_ns(device: Device, groups: Sequence[Group]) -> float:
    steps = Compiler(natives_of(device, groups)).layer_steps(groups)
    return sum(step.duration_ns(device) for step in steps)


def _angles(unitaries: np.ndarray, native: Native | None) -> np.ndarray:
    """Of shape (variants, Z steps, qubits of the group). A single qubit has no `native`."""
    gate, backwards, portable = native or Native("x90")
    if (layers := NATIVE_GATES[gate].layers) is None:
        return euler_angles(unitaries)[..., None]
    gates = layers(exchanged(unitaries) if backwards else unitaries, portable)
    return euler_angles(gates).mT.reshape(-1, 12, 2)[..., :: -1 if backwards else 1]


def _looked_up(design: FiniteGroup, numbers: np.ndarray, native: Native | None) -> np.ndarray:
    """An element of a finite group is compiled only once."""
    table = _known_angles(design, native)
    if len(new := np.unique(numbers[np.isnan(table[numbers, 0, 0])])):
        table[new] = _angles(design.elements[new], native)
    return table.take(numbers, axis=0)


@cache
def _known_angles(design: FiniteGroup, native: Native | None) -> np.ndarray:
    return np.full((design.size, 3, 1) if design.dim == 2 else (design.size, 12, 2), np.nan)


def _side_by_side(steps: tuple[Step, ...], angles: list[np.ndarray]) -> Piece:
    stops = np.cumsum([own.shape[2] for own in angles])
    joined = np.zeros((len(angles[0]), max(own.shape[1] for own in angles), stops[-1]))
    for own, stop in zip(angles, stops, strict=True):
        joined[:, : own.shape[1], stop - own.shape[2] : stop] = own
    return Piece(steps, joined)


def _local_layer(groups: Sequence[Group]) -> tuple[Step, ...]:
    qubits = singly([name for group in groups for name in group])
    z, x90 = Step("z", qubits), Step("x90", qubits)
    return z, x90, z, x90, z
