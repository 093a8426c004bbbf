"""From unitaries to elements of one fixed shape, in the gates that each pair has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest

import numpy as np

from calib2rb.circuits.compilation.euler import euler_angles
from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.groups import FiniteGroup
from calib2rb.circuits.designs.one_pulse import one_pulse_angles_rad
from calib2rb.circuits.gates import Gate, Native, natives_of
from calib2rb.circuits.programs import Piece, Step, singly
from calib2rb.core.data import Group
from device_models.channels.unitaries import exchanged
from device_models.devices.device import Device


@dataclass(frozen=True)
class Compiler:
    """Every element has the same shape, so that its noise depends on it as little as possible."""

    natives: Mapping[Group, Native]  # of each pair

    def entangling_steps(self, pairs: Sequence[Group]) -> tuple[Step, ...]:
        """Each pair's gate once. Different kinds take turns."""
        targets: dict[str, list[Group]] = {}
        for pair in pairs:
            gate, backwards, _ = self.natives[pair]
            targets.setdefault(gate, []).append(pair[::-1] if backwards else pair)
        return tuple(Step(gate, tuple(own)) for gate, own in targets.items())

    def steps(self, groups: Sequence[Group]) -> tuple[Step, ...]:
        """An element on each group. Single qubits beside pairs play first, and then idle."""
        pairs = [group for group in groups if len(group) == 2]
        later = (self.entangling_steps(pairs) + _local_layer(pairs)) * 3 if pairs else ()
        return _local_layer(groups) + later

    def layer_steps(self, groups: Sequence[Group]) -> tuple[Step, ...]:
        """One pulse on every qubit, and then each pair's gate."""
        return _local_layer(groups)[:3] + self.entangling_steps([g for g in groups if len(g) == 2])

    def layers(self, groups: Sequence[Group], numbers: Sequence[np.ndarray]) -> Piece:
        """Those steps, for some elements of each group's `one_pulse_design`."""
        angles = [one_pulse_angles_rad(len(g))[own] for g, own in zip(groups, numbers, strict=True)]
        return Piece(self.layer_steps(groups), np.concatenate(angles, axis=2))

    def layer_gate(self, group: Group) -> np.ndarray:
        """What a layer does to a group after its pulses."""
        if len(group) == 1:
            return np.eye(2)
        gate, backwards, _ = self.natives[group]
        return exchanged(NATIVE_GATES[gate].unitary) if backwards else NATIVE_GATES[gate].unitary

    def elements(
        self,
        groups: Sequence[Group],
        unitaries: Sequence[np.ndarray],
        designs: Sequence[Design] = (),
    ) -> Piece:
        """Unitaries (variants, d, d) for each group, side by side.

        Those that belong to a pair's finite design are looked up, which is ten times as fast.
        """
        angles = []
        for group, own, design in zip_longest(groups, unitaries, designs):
            native = self.natives.get(group)
            if not (native and native.portable and isinstance(design, FiniteGroup)):
                angles.append(self._angles(group, own))
                continue
            numbers = design.index_of(own)
            angles.append(self._looked_up(group, design, numbers))
            if (absent := numbers < 0).any():
                angles[-1][absent] = self._angles(group, own[absent])
        return self._side_by_side(groups, angles)

    def drawn_elements(
        self, groups: Sequence[Group], designs: Sequence[Design], rows: Sequence[np.ndarray]
    ) -> Piece:
        """Rows (variants, width) of each group's design, side by side."""
        angles = [
            self._looked_up(group, design, drawn[:, 0])
            if isinstance(design, FiniteGroup)
            else self._angles(group, design.unitaries(drawn))
            for group, design, drawn in zip(groups, designs, rows, strict=True)
        ]
        return self._side_by_side(groups, angles)

    def unitary_of(self, gate: Gate | None, group: Group) -> np.ndarray | None:
        """What an interleaved gate does. A native one keeps its coupling's direction."""
        if gate is None or gate.unitary is None:
            return None
        native = self.natives.get(group)
        backwards = native and native.gate == gate.name and native.backwards
        return exchanged(gate.unitary) if backwards else gate.unitary

    def _looked_up(self, group: Group, design: FiniteGroup, numbers: np.ndarray) -> np.ndarray:
        """An element of a finite design is compiled only once."""
        table = _known_angles(design, self.natives.get(group))
        if len(new := np.unique(numbers[np.isnan(table[numbers, 0, 0])])):
            table[new] = self._angles(group, design.elements[new])
        return table.take(numbers, axis=0)

    def _angles(self, group: Group, unitaries: np.ndarray) -> np.ndarray:
        """Of shape (variants, Z steps, qubits of the group)."""
        kind, backwards, portable = self.natives.get(group, Native("x90"))
        if (layers := NATIVE_GATES[kind].layers) is None:
            return euler_angles(unitaries)[..., None]
        gates = layers(exchanged(unitaries) if backwards else unitaries, portable)
        return euler_angles(gates).mT.reshape(-1, 12, 2)[..., :: -1 if backwards else 1]

    def _side_by_side(self, groups: Sequence[Group], angles: list[np.ndarray]) -> Piece:
        z_steps = max(own.shape[1] for own in angles)
        joined = np.zeros((len(angles[0]), z_steps, sum(map(len, groups))))
        for own, stop in zip(angles, np.cumsum([len(group) for group in groups]), strict=True):
            joined[:, : own.shape[1], stop - own.shape[2] : stop] = own
        return Piece(self.steps(groups), joined)


def element_ns(device: Device, groups: Sequence[Group]) -> float:
    """How long the gates of one element last, when the groups run side by side."""
    steps = Compiler(natives_of(device, groups)).steps(groups)
    return sum(step.duration_ns(device) for step in steps)


def layer_ns(device: Device, groups: Sequence[Group]) -> float:
    steps = Compiler(natives_of(device, groups)).layer_steps(groups)
    return sum(step.duration_ns(device) for step in steps)


@cache
def _known_angles(design: FiniteGroup, native: Native | None) -> np.ndarray:
    """Filled in as elements are drawn."""
    return np.full((design.size, 3, 1) if design.dim == 2 else (design.size, 12, 2), np.nan)


def _local_layer(groups: Sequence[Group]) -> tuple[Step, ...]:
    qubits = singly([name for group in groups for name in group])
    z, x90 = Step("z", qubits), Step("x90", qubits)
    return z, x90, z, x90, z
