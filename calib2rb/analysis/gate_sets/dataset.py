"""The data set that every model of the gates is fitted to: circuits, counts, times and qubits."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from calib2rb.analysis.gate_sets.ideal import NamedGate, ideal_gates
from calib2rb.analysis.gate_sets.mean_field import MeanField
from calib2rb.circuits.gates import Native
from calib2rb.core.data import Group
from calib2rb.core.result import Finding
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.models.simulator.tape import Tape, tape_of_gates
from device_models.devices.device import Device, Qubit

PULSES_PER_ELEMENT = {1: 2, 2: 11}  # time steps, on a qubit and on a pair


class Passes(NamedTuple):
    """Counts as they came in, where a file tells that. Each array has a row for each pass."""

    circuits: np.ndarray
    order: np.ndarray  # grows with time
    counts: np.ndarray


class Pooled(NamedTuple):
    """For circuits that different qubits played, and that are fitted as those of one."""

    qubit: np.ndarray  # the number of each circuit's qubit
    program: np.ndarray  # circuits of one program were played at once, and share their shots


@dataclass(frozen=True, kw_only=True, eq=False)
class Circuits:
    """Sequences that have the same settings and the same excited and driven neighbours.

    Every circuit starts in |0…0⟩ and ends in a measurement of Z. Arrays have a row for each
    sequence.
    """

    tape: Tape  # its steps are `Layer`s of native gates, or `NamedGate`s
    counts: np.ndarray  # (sequences, preparations, bases, outcomes)
    lengths: np.ndarray  # in elements
    wait_ns: np.ndarray  # for each element
    order: np.ndarray | None = None  # grows with the time at which each was played
    # Unless all of the data set is random: how many times over each sequence can show a gate's
    # miscalibration, and for how long it gathers the phase of a detuning.
    gains: np.ndarray | None = None
    exposures_ns: np.ndarray | None = None
    excited: Group = ()
    driven: Group = ()
    mean_field: MeanField | None = None  # what the driven neighbours do to it
    points: tuple[Hashable, ...] = ()  # groups that played together have one of these in common
    passes: Passes | None = None
    pooled: Pooled | None = None

    @property
    def depths(self) -> np.ndarray:
        """The order in which a fit takes the sequences up. Equal ones are about as hard."""
        if self.gains is None:
            return self.lengths
        # A long circuit that amplifies little is of no help to the early stages, and slows them.
        pulses = self.lengths * PULSES_PER_ELEMENT[self.counts.shape[-1] // 2]
        return np.rint(2 ** (np.rint(2 * np.log2(np.maximum(self.gains, pulses / 2))) / 2)).astype(
            int
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Dataset:
    """All that was measured of one qubit or pair under one oscillator."""

    qubits: Group
    parts: tuple[Circuits, ...]
    nominal: Device  # the group and its neighbours as a device file has them, if at all
    frame: str = "dressed"
    cases: tuple[str, ...] = ()
    delays_ns: tuple[float, ...] = (0.0,)  # after each element of its random sequences
    native: Native | None = None  # of a pair
    findings: tuple[Finding, ...] = ()  # of whatever read it
    alongside: Group = ()  # neighbours that were driven or excited, and that the model leaves out
    left_out: tuple[str, ...] = ()  # cases that are not among the parts
    # From the rounds of a simultaneous fit: the point that they reached, how many sequences they
    # dropped, and whether the rest are still beyond the model.
    start: np.ndarray | None = None
    too_long: int = 0
    too_strong: bool = False
    # By what share each driven neighbour's polarisation may be off, and with it the ZZ.
    scale_errors: Mapping[str, float] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return self.parts[0].counts.shape[-1]

    @property
    def driven(self) -> Group:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.driven))

    @property
    def excited(self) -> Group:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.excited))

    @property
    def random(self) -> bool:
        """Whether a coherent error grows as the root of the length in all of its circuits."""
        return all(part.gains is None for part in self.parts)

    @property
    def order(self) -> np.ndarray | None:
        orders = [part.order for part in self.parts if part.order is not None]
        return np.concatenate(orders) if len(orders) == len(self.parts) else None

    @property
    def wait_ns(self) -> np.ndarray:
        return np.concatenate([part.wait_ns for part in self.parts])

    @property
    def lengths(self) -> np.ndarray:
        return np.concatenate([part.lengths for part in self.parts])

    @property
    def counts(self) -> np.ndarray:
        """Of shape (circuits, outcomes)."""
        return np.concatenate([part.counts.reshape(-1, self.dim) for part in self.parts])

    @cached_property
    def ideal_probabilities(self) -> np.ndarray:
        """In the shape of `counts`."""
        each = (probabilities(part.tape, self.ideal_gates(k)) for k, part in enumerate(self.parts))
        return np.concatenate([own.reshape(-1, self.dim) for own in each])

    @cached_property
    def only_z(self) -> bool:
        """Whether every circuit should end on the axis that is measured, which hides signs."""
        return bool(self.ideal_probabilities.max(axis=1).min() > 1 - 1e-6)

    @property
    def named(self) -> tuple[NamedGate, ...]:
        """Its gates, if they are another program's and not the native ones."""
        return tuple(step for step in self.parts[0].tape.steps if isinstance(step, NamedGate))

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(gate.label for gate in self.named)

    @property
    def rotations_rad(self) -> np.ndarray:
        return np.array([gate.rotation_rad for gate in self.named])

    @property
    def circuits(self) -> list[np.ndarray]:
        """The numbers of each circuit's named gates, in the order in which they are played."""
        tape = self.parts[0].tape
        return [tape.picks[start:stop] for start, stop in tape.spans]

    def ideal_gates(self, part: int = 0) -> GateSet:
        return ideal_gates(self.parts[part].tape.steps, self.qubits[: self.dim // 2])

    def with_circuits(self, **changes: Any) -> Self:
        """For a data set of one part."""
        [part] = self.parts
        return replace(self, parts=(replace(part, **changes),))


def named_dataset(
    qubits: Group, gates: tuple[NamedGate, ...], circuits: list[np.ndarray], counts: np.ndarray
) -> Dataset:
    """From the numbers of each circuit's gates, and counts of shape (circuits, outcomes)."""
    tape = tape_of_gates(gates, circuits)
    part = Circuits(
        tape=tape, counts=counts[:, None, None], lengths=tape.lengths, wait_ns=np.zeros(len(tape))
    )
    return Dataset(qubits=qubits, parts=(part,), nominal=blank_device(qubits))


def blank_device(qubits: Group) -> Device:
    return Device(qubits=dict.fromkeys(qubits, Qubit()))
