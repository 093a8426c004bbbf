"""A design's elements as the device plays them, in the Pauli basis."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from calib2rb.circuits.compiler import Compiler
from calib2rb.circuits.designs.catalog import design
from calib2rb.circuits.designs.groups import icosahedral_group
from calib2rb.circuits.gates import NATIVE_GATES, Native, natives_of
from calib2rb.circuits.programs import Piece, Programs, Stage, fixed
from calib2rb.models.simulation.gates import RealSystem, layer_of, played_ns
from calib2rb.models.simulator.propagate import stretch_matrices
from calib2rb.models.simulator.tape import tape_of
from device_models.channels.pauli import infidelity, transfer_matrices
from device_models.devices.device import Device
from device_models.dynamics.system import System, build_system

PAIR_SAMPLE, _SMALLEST_SAMPLE = 4096, 128
# The standard error that the sample leaves, as a share of 1 − F, 1 − u and 1 − H.
PAIR_PRECISION = np.array([0.0015, 0.0002, 0.01])


@dataclass(frozen=True, kw_only=True)
class Elements:
    """Noisy transfer matrices beside the ideal ones, with a block for each state of the neighbours.

    Whatever has left the qubit levels by the end of an element counts as lost.
    """

    ideal: np.ndarray  # (elements, n, n), on the n = d² − 1 traceless Paulis
    noisy: np.ndarray  # (elements, states·d², states·d²)
    weights: np.ndarray  # (states,) when a sequence starts; state 0 is where the neighbours end

    @property
    def dim(self) -> int:
        return round(np.sqrt(self.ideal.shape[-1] + 1))

    @property
    def settled(self) -> np.ndarray:
        """The transfer matrices (elements, d², d²) once the neighbours have relaxed."""
        return self.noisy[:, : self.dim**2, : self.dim**2]

    @cached_property
    def traceless(self) -> np.ndarray:
        """`noisy` on the traceless Paulis: all that the difference of two preparations feels."""
        kept = np.flatnonzero(np.arange(self.noisy.shape[-1]) % self.dim**2)
        return np.ascontiguousarray(self.noisy[:, kept[:, None], kept])

    def then(self, ptm: np.ndarray) -> "Elements":
        return replace(self, noisy=ptm @ self.noisy)


def played_elements(system: System, most: int | None = None) -> Elements:
    """Every element, or the first `most`, as virtual Z and native gates under the noise."""
    group = system.qubits
    natives, ptms = natives_of(system.device, [group]), _ideal(system)[:most]
    piece = Piece(Compiler(natives).steps([group]), _angles(natives.get(group), len(ptms)))
    return elements_of(system, piece, ptms)


def elements_of(system: System, piece: Piece, ptms: np.ndarray) -> Elements:
    """The variants of a piece under the noise, beside the transfer matrices they should have."""
    group, device, real = system.qubits, system.device, RealSystem(system)
    nothing = Stage(fixed(group), np.zeros((1, 1), dtype=int))
    every = Stage(piece, np.arange(len(ptms))[None])
    tape = tape_of([Programs(group, (), nothing, every, nothing)], group)
    layers = (layer_of(step, group, played_ns(step, device, system.pulses)) for step in tape.steps)
    paulis = (system.paulis @ real.basis.conj().T).real
    noisy = paulis @ stretch_matrices(tape, real.gate_set(layers), tape.picks, paulis)
    return Elements(ideal=ptms[:, 1:, 1:], noisy=noisy, weights=system.weights)


def perfect_elements(system: System) -> Elements:
    """Every element without noise and in no time."""
    ptms = _ideal(system)
    noisy = np.kron(np.eye(len(system.weights)), ptms)
    return Elements(ideal=ptms[:, 1:, 1:], noisy=noisy, weights=system.weights)


def delay_ptm(system: System, delay_ns: float) -> np.ndarray:
    return system.ptm(wait_ns=delay_ns)


def gate_infidelity(device: Device, gate: str, qubits: tuple[str, ...], frame: str) -> float:
    """The average infidelity of one native gate with resting spectators. Leakage is lost."""
    coupling = device.coupling(*qubits) if len(qubits) == 2 else None
    if coupling and coupling.control == qubits[1]:
        qubits = qubits[::-1]
    system = build_system(device, qubits, frame=frame, neighbours="frozen", leaky=True)
    ptm = system.ptm(x90=qubits) if gate == "x90" else system.ptm(cz=[qubits], gate=gate)
    return infidelity(ptm, NATIVE_GATES[gate].unitary)


def _ideal(system: System) -> np.ndarray:
    count = max(_SMALLEST_SAMPLE, PAIR_SAMPLE * 32**2 // system.size**2)  # bounds the memory
    return _sample(len(system.qubits))[1][: min(count, PAIR_SAMPLE)]


@cache
def _sample(qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """The elements to average over, and their transfer matrices."""
    if qubits == 1:
        found = icosahedral_group().elements
    else:
        found = design("clifford-uc").sample(PAIR_SAMPLE, seed=0)
    return found, transfer_matrices(found)


@cache
def _angles(native: Native | None, count: int) -> np.ndarray:
    """Of a pair with that gate, or else of one qubit."""
    group = ("first", "second") if native else ("only",)
    compiler = Compiler({group: native} if native else {})
    return compiler.elements([group], [_sample(len(group))[0][:count]]).angles_rad
