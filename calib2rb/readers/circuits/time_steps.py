"""From operations to time steps. Between barriers, each gate starts as early as it can."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache

from calib2rb.circuits.explicit import Pulse, Pulses
from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.core.data import Group
from calib2rb.core.result import Finding, doubt, remark
from calib2rb.readers.circuits.operations import Operation, Operations
from device_models._io.errors import InputError
from device_models.devices.device import Device

_DIGITS = 6  # of a wait in ns, so that rounding makes no two waits of one
_HALF_TURNS = remark(
    "half_turns",
    "Each π pulse was modelled as two X90 in a row. If the machine plays it as a pulse with an "
    "amplitude of its own, the amplitude found is a blend of the two.",
)
_UNALIGNED = remark(
    "timing_assumed",
    "Where the circuits leave it open when a qubit idles, each gate was taken to start as early "
    "as it can.",
)
_MIXED = doubt(
    "mixed_time_step",
    "Some time steps hold gates of different kinds. They were modelled one kind after another, "
    "which overstates how long the qubits idle.",
)


def without_measurements(operations: list[Operation]) -> tuple[list[Operation], list[str]]:
    """What lies between preparation and readout, and the qubits in the order of their bits."""
    kinds = [operation.kind for operation in operations]
    if "measure" not in kinds:
        raise InputError("the circuit measures no qubit")
    end = kinds.index("measure")
    played = operations[:end]
    bits: dict[str, float] = {}
    for operation in operations[end:]:
        done = [wire for wire in operation.wires if wire in bits]
        if done and operation.kind not in ("barrier", "wait"):
            raise InputError(
                f"{done[0]} is used again after its measurement, and only a measurement at the "
                "end can be modelled"
            )
        if operation.kind == "measure":
            bits[operation.wires[0]] = operation.value
        elif not done:
            played.append(operation)
    if len(set(bits.values())) < len(bits):
        raise InputError("two qubits are measured into the same bit")
    if "reset" in kinds:
        driven: set[str] = set()
        for kind, wires, _ in played:
            if kind == "reset" and wires[0] in driven:
                raise InputError(f"{wires[0]} is reset after a gate, and only before any can it be")
            driven.update(wires if kind in NATIVE_GATES else ())
        played = [operation for operation in played if operation.kind != "reset"]
    return played, sorted(bits, key=bits.__getitem__)


class Scheduler:
    """Of the circuits on one register. What it had to assume gathers in `findings`."""

    def __init__(self, names: Mapping[str, str], device: Device | None) -> None:
        self.names, self.device = names, device
        self.findings: dict[Finding, None] = {}
        self._stretch = lru_cache(2**16)(self._scheduled)
        self._duration_ns = cache(self._gate_ns)

    def pulses(self, operations: Sequence[Operation]) -> Pulses:
        """Circuits repeat themselves, so each stretch between full barriers is scheduled once."""
        alone, everyone = len(self.names) == 1, self.names.keys()
        pulses: list[Pulse] = []
        start = 0
        for stop, (kind, wires, _) in enumerate(operations, 1):
            is_full = kind == "barrier" and (not wires or everyone <= set(wires))
            if is_full or (alone and kind == "x90"):
                pulses += self._stretch(tuple(operations[start : stop - is_full]))
                start = stop
        return (*pulses, *self._stretch(tuple(operations[start:])))

    def _gate_ns(self, kind: str, qubits: Group) -> float:
        return NATIVE_GATES[kind].duration_ns(self.device, qubits) if self.device else 0.0

    def _scheduled(self, operations: Operations) -> Pulses:
        queues = self._queues(operations)
        owed_ns = dict.fromkeys(queues, 0.0)  # of waits, which pass while other qubits play
        spare_ns: dict[str, float] = {}  # by which the last gate was shorter than its step
        pulses: list[Pulse] = []
        while True:
            for name, queue in queues.items():
                angle_rad = 0.0
                while queue and queue[0].kind in ("z", "wait"):
                    kind, _, value = queue.popleft()
                    angle_rad += value * (kind == "z")
                    owed_ns[name] += value * (kind == "wait")
                if spare := spare_ns.pop(name, 0.0):
                    owed_ns[name] = max(round(owed_ns[name] - spare, _DIGITS - 1), 0.0)
                if angle_rad:
                    pulses.append(Pulse("z", (name,), angle_rad))
            heads = {name: q[0] for name, q in queues.items() if q and not owed_ns[name]}
            ready = [
                head
                for name, head in heads.items()
                if name == head.wires[0] and all(heads.get(other) is head for other in head.wires)
            ]
            if barriers := [head for head in ready if head.kind == "barrier"]:
                ready, duration_ns = barriers, 0.0
            elif ready:
                ready, duration_ns = self._play(ready, pulses)
                for kind, names, _ in ready:
                    spare_ns |= dict.fromkeys(names, duration_ns - self._duration_ns(kind, names))
            elif any(owed_ns.values()):
                due = [ns for name, ns in owed_ns.items() if ns and queues[name]]
                duration_ns = round(min(due) if due else max(owed_ns.values()), _DIGITS)
                pulses.append(Pulse("wait", wait_ns=duration_ns))
            else:
                break
            for head in ready:
                for name in head.wires:
                    queues[name].popleft()
            for name, ns in owed_ns.items():
                owed_ns[name] = ns and max(round(ns - duration_ns, _DIGITS), 0.0)
        steps = [pulse for pulse in pulses if pulse.kind in NATIVE_GATES]
        if len(steps) > 1 and any(len(step.qubits) < len(queues) for step in steps):
            self.findings[_UNALIGNED] = None
        return tuple(pulses)

    def _play(self, ready: list[Operation], pulses: list[Pulse]) -> tuple[list[Operation], float]:
        """Adds a step of the gates that are of the first one's kind, and says how long it lasts."""
        kind = ready[0].kind
        played = [gate for gate in ready if gate.kind == kind]
        if len(played) < len(ready):
            self.findings[_MIXED] = None
        if any(gate.value == 2 for gate in played):
            self.findings[_HALF_TURNS] = None
        qubits = tuple(name for gate in played for name in gate.wires)
        pulses.append(Pulse(kind, qubits))  # type: ignore[arg-type]
        return played, max(self._duration_ns(kind, gate.wires) for gate in played)

    def _queues(self, operations: Operations) -> dict[str, deque[Operation]]:
        """Each qubit's operations, by its name. Qubits that share one hold the same object."""
        queues: dict[str, deque[Operation]] = {name: deque() for name in self.names.values()}
        for kind, wires, value in operations:
            names = tuple(dict.fromkeys(self.names[wire] for wire in wires if wire in self.names))
            if len(names) < len(wires) and kind in NATIVE_GATES:
                stranger = next(wire for wire in wires if wire not in self.names)
                raise InputError(f"{stranger} has gates, but is never measured")
            if kind == "idle" and names:
                kind, value = "wait", self._duration_ns("x90", names)
            operation = Operation(kind, names, value)
            for name in names:
                queues[name].append(operation)
        return queues
