"""A device's full channels as a `cirq.NoiseModel`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import cirq
import numpy as np

from calib2rb.analysis.codes.channels import played_ptm, rotations_ptm
from calib2rb.circuits.formats.from_cirq import ParsedOperation, parse_operation, wait_ns_of
from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.circuits.programs import Step
from calib2rb.models.simulation.gates import layer_of_gates
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.channels.pauli import transfer_matrices
from device_models.devices.device import Device, Qubit
from device_models.dynamics.rates import zz_rate

_MOST_JOINED = 3  # qubits under one channel, which then has up to 64 Kraus operators
Qubits = tuple[cirq.Qid, ...]


class DeviceNoise(cirq.NoiseModel):
    """Follows each moment with its errors. A moment lasts as long as its longest operation."""

    def __init__(
        self, device: Device, qubit_map: Mapping[str, cirq.Qid], readout_ns: float, reset_ns: float
    ) -> None:
        self.device = device
        self._times_ns = {"measure": readout_ns, "reset": reset_ns}
        self._names = {qubit: name for name, qubit in qubit_map.items()}
        self._error = lru_cache(maxsize=2**12)(self._error_of)

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> list[cirq.OP_TREE]:
        """A qubit is left alone after its last measurement, which a simulator may put off."""
        moments = list(moments)
        last = {q: (k, op) for k, m in enumerate(moments) for op in m for q in op.qubits}
        ends = {q: k for q, (k, op) in last.items() if cirq.is_measurement(op)}
        return [
            self.noisy_moment(moment, [q for q in system_qubits if k <= ends.get(q, k)])
            for k, moment in enumerate(moments)
        ]

    def noisy_moment(self, moment: cirq.Moment, system_qubits: Sequence[cirq.Qid]) -> cirq.OP_TREE:
        real = {op: _read(op) for op in moment if cirq.VirtualTag() not in op.tags}
        ns = max((self._duration_ns(op, r.kind) for op, r in real.items()), default=0.0)
        measured, reset = (
            [q for op, r in real.items() if r.kind == kind for q in op.qubits]
            for kind in ("measure", "reset")
        )
        gates = [op for op, r in real.items() if r.kind in NATIVE_GATES]
        evolving = [q for q in system_qubits if q not in measured + reset] if ns or gates else []
        clusters, apart = self._clusters(evolving, gates)
        # Half of a ZZ that joins two clusters goes before the moment, and half after it.
        zz = [cirq.CZ(a, b) ** (-rate * ns / 2 / math.pi) for a, b, rate in apart]
        before = [_misread(*self._qubit(q).readout_error).on(q) for q in measured]
        after = [cirq.bit_flip(self._qubit(q).thermal_population).on(q) for q in reset]
        for qubits in clusters:
            own = tuple(op for op in moment if op in real and set(op.qubits) & set(qubits))
            after.append(self._error(qubits, tuple(o for o in own if not wait_ns_of(o)), ns))
        return [*_virtual(before + zz), moment, *_virtual(after + zz)]

    def _clusters(
        self, qubits: list[cirq.Qid], gates: list[cirq.Operation]
    ) -> tuple[list[Qubits], list[tuple[cirq.Qid, cirq.Qid, float]]]:
        """The qubits that evolve together, and the couplings that are left between them."""
        home: dict[cirq.Qid, Qubits] = {q: (q,) for q in qubits}
        home |= {q: op.qubits for op in gates for q in op.qubits}
        named, apart = {self._name(q): q for q in home}, []
        for coupling in sorted(self.device.couplings, key=lambda c: -abs(c.zz_mhz)):
            if coupling.zz_mhz and set(coupling.qubits) <= named.keys():
                a, b = (named[name] for name in coupling.qubits)
                if len(joined := tuple(dict.fromkeys(home[a] + home[b]))) <= _MOST_JOINED:
                    home |= dict.fromkeys(joined, joined)
                else:
                    apart.append((a, b, zz_rate(self.device, *coupling.qubits)))
        return list(dict.fromkeys(home.values())), apart

    def _error_of(
        self, qubits: Qubits, operations: tuple[cirq.Operation, ...], duration_ns: float
    ) -> cirq.Operation:
        """What takes these qubits from where the ideal operations leave them to where they are."""
        readings = {op: parse_operation(op) for op in operations}
        gates = [(r.kind, tuple(map(self._name, op.qubits))) for op, r in readings.items()]
        layer = layer_of_gates([each for each in gates if each[0] in NATIVE_GATES], duration_ns)
        of_qubit = {op.qubits[0]: reading for op, reading in readings.items()}
        own = [of_qubit.get(qubit, ParsedOperation("wait")) for qubit in qubits]
        _, before, after = zip(*own, strict=True)
        played = played_ptm(self.device, tuple(map(self._name, qubits)), layer)
        acting = [op for op, r in readings.items() if r.kind not in ("wait", "identity")]
        ideal = transfer_matrices(cirq.Circuit(acting).unitary(qubit_order=qubits))
        error = rotations_ptm(after) @ played @ rotations_ptm(before) @ ideal.T
        return Channel(error).to_cirq().on(*qubits)

    def _duration_ns(self, op: cirq.Operation, kind: str) -> float:
        step = Step(kind, (tuple(map(self._name, op.qubits)),), wait_ns_of(op))
        return self._times_ns[kind] if kind in self._times_ns else step.duration_ns(self.device)

    def _name(self, qubit: cirq.Qid) -> str:
        return self._names.get(qubit, str(qubit))

    def _qubit(self, qubit: cirq.Qid) -> Qubit:
        return self.device.qubit(self._name(qubit))


def _read(op: cirq.Operation) -> ParsedOperation:
    if cirq.is_parameterized(op):
        raise InputError(f"{op} has a symbol; resolve the parameters before adding noise")
    return (
        ParsedOperation("reset") if isinstance(op.gate, cirq.ResetChannel) else parse_operation(op)
    )


def _misread(up: float, down: float) -> cirq.Gate:
    """It flips the qubit itself, since simulators ignore a noise model's measurements."""
    entries = np.sqrt([[1 - up, down], [up, 1 - down]])
    return cirq.KrausChannel([entries * mask for mask in np.eye(4).reshape(4, 2, 2)])


def _virtual(operations: list[cirq.Operation]) -> list[cirq.Moment]:
    return list(cirq.Circuit(op.with_tags(cirq.VirtualTag()) for op in operations))
