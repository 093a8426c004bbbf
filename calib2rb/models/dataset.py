"""What every model of the gates is fitted to, and what its circuits give with perfect gates."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import expm

from calib2rb.circuits.explicit import Pulses
from calib2rb.circuits.gates import NATIVE_GATES, Native
from calib2rb.core.data import Group
from calib2rb.core.result import Finding
from calib2rb.models.simulation.gates import Layer
from calib2rb.models.simulator.gate_set import GateSet, pauli_planes
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.models.simulator.tape import Tape, tape_of_gates
from device_models.channels.pauli import pauli_basis, pauli_rows, transfer_matrices
from device_models.channels.unitaries import X90, exchanged
from device_models.devices.device import Device, Qubit

PULSES_PER_ELEMENT = {1: 2, 2: 11}  # time steps, on a qubit and on a pair
STEP = "step"  # the label of gate 0 of memory RB, in which the qubits wait and are moved


class NamedGate(NamedTuple):
    """A gate of another program's data set."""

    label: str
    # The angles θ of the ideal gate exp(−i Σ θ·P/2). Unlike its unitary, they tell which way a
    # half turn goes, and so whether a miscalibration is too much or too little.
    rotation_rad: np.ndarray


class CountedCircuit(NamedTuple):
    qubits: Group  # the register, all of which is measured
    pulses: Pulses
    counts: Mapping[str, float]  # by bits, of which the first is the first qubit's
    time_s: float | None = None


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
class MeanField:
    """What driven neighbours do to some sequences. A link is a qubit of the group and one of them.

    Gates are counted by sequence, by preparation, and then as in `CoupledOutcomes.levels`.
    """

    sites: tuple[int, ...]  # of each link: the qubit's place in the group
    exposures_ns: np.ndarray  # (links, gates): the ∫n dt that counts as coming before each gate
    variances_ns2: np.ndarray  # its quantum variance
    rest: np.ndarray  # of the probabilities, in the shape of the counts
    crosstalk_slopes: np.ndarray | None = None  # of the probabilities: (…, links, X and Y)


@dataclass(frozen=True, kw_only=True, eq=False)
class Circuits:
    """Sequences that have the same settings and the same excited and driven neighbours.

    Each starts in |0…0⟩, ends in a measurement of Z, and has a row in every array.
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
    mean_field: MeanField | None = None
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
        half_octaves = np.rint(2 * np.log2(np.maximum(self.gains, pulses / 2)))
        return np.rint(2 ** (half_octaves / 2)).astype(int)


@dataclass(frozen=True, kw_only=True, eq=False)
class Dataset:
    """All that was measured of one qubit or pair under one oscillator."""

    qubits: Group
    parts: tuple[Circuits, ...]  # whose sequences are numbered through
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
    polarisation_errs: Mapping[str, float] = field(default_factory=dict)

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
        """Whether a miscalibration grows as the root of the length in all of its circuits."""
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

    @property
    def part_numbers(self) -> np.ndarray:
        """For each sequence."""
        return np.repeat(range(len(self.parts)), [len(part.counts) for part in self.parts])

    @property
    def starts(self) -> np.ndarray:
        """The number of each part's first sequence."""
        return np.cumsum([0, *(len(part.counts) for part in self.parts[:-1])])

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
    def named_gates(self) -> tuple[NamedGate, ...]:
        return tuple(step for step in self.parts[0].tape.steps if isinstance(step, NamedGate))

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(gate.label for gate in self.named_gates)

    @property
    def rotations_rad(self) -> np.ndarray:
        return np.array([gate.rotation_rad for gate in self.named_gates])

    @property
    def circuits(self) -> list[np.ndarray]:
        """The numbers of each circuit's named gates, in the order in which they are played."""
        tape = self.parts[0].tape
        return [tape.picks[start:stop] for start, stop in tape.spans]

    def ideal_gates(self, part: int = 0) -> GateSet:
        return ideal_gate_set(self.parts[part].tape.steps, self.qubits[: self.dim // 2])

    def with_circuits(self, **changes: Any) -> Self:
        """For a data set of one part."""
        [part] = self.parts
        return replace(self, parts=(replace(part, **changes),))


def named_dataset(
    qubits: Group, gates: tuple[NamedGate, ...], circuits: list[np.ndarray], counts: np.ndarray
) -> Dataset:
    """From the numbers of each circuit's gates, and counts of shape (circuits, outcomes)."""
    tape, counts = tape_of_gates(gates, circuits), counts[:, None, None]
    part = Circuits(tape=tape, counts=counts, lengths=tape.lengths, wait_ns=np.zeros(len(tape)))
    return Dataset(qubits=qubits, parts=(part,), nominal=blank_device(qubits))


def blank_device(qubits: Group) -> Device:
    return Device(qubits=dict.fromkeys(qubits, Qubit()))


def ideal_gate_set(steps: Sequence[Layer | NamedGate], qubits: Group) -> GateSet:
    dim = 2 ** len(qubits)
    projectors = pauli_rows(dim).real[:, :: dim + 1].T  # the computational states
    unitaries = np.reshape([_unitary(step, qubits) for step in steps], (-1, dim, dim))
    gates = transfer_matrices(unitaries) if len(steps) else np.zeros((0, dim**2, dim**2))
    return GateSet(gates, projectors[0], projectors, pauli_planes(len(qubits)))


def unitary_of(rotation_rad: np.ndarray) -> np.ndarray:
    return expm(-1j * generator_of(rotation_rad))


def generator_of(rotation_rad: np.ndarray) -> np.ndarray:
    """Σ θ·P/2 over the Pauli strings other than the identity."""
    return np.tensordot(rotation_rad, pauli_basis(1 if len(rotation_rad) == 3 else 2)[1:], 1) / 2


def _unitary(step: Layer | NamedGate, qubits: Group) -> np.ndarray:
    if isinstance(step, NamedGate):
        return unitary_of(step.rotation_rad)
    if not step.cz:
        return reduce(np.kron, [X90 if name in step.x90 else np.eye(2) for name in qubits])
    unitary = NATIVE_GATES[step.gate].unitary
    return unitary if step.cz[0] == qubits else exchanged(unitary)
