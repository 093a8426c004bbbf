"""The simulated device as a `cirq.Sampler`, for any circuit in the native gates."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce

import cirq
import networkx
import numpy as np

from calib2rb.circuits.euler import X90
from calib2rb.simulation.planted import sample
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.devices.device import Coupling, Device, Qubit
from device_models.dynamics.rates import required
from device_models.dynamics.system import System, build_system

Qubits = tuple[cirq.Qid, ...]


class SimulatedDevice(cirq.Sampler):
    """Plays X90, virtual Z, CZ and waits on a device's Lindblad model, and measures at the end.

    A moment lasts as long as its longest gate, and every qubit decays throughout. A `planted`
    channel replaces that noise: gates are then perfect, and the channel acts at every wait.
    Qubits are `cirq.NamedQubit`s with the device's names, unless `qubit_map` gives others.
    """

    def __init__(
        self,
        device: Device | None = None,
        *,
        seed: int,
        frame: str = "dressed",
        pulses: str = "square",
        planted: Channel | None = None,
        qubit_map: Mapping[str, cirq.Qid] | None = None,
    ) -> None:
        if device is None and planted is None:
            raise InputError("a simulated device needs a device or a planted channel")
        self._device, self._planted = device, planted
        self._frame, self._pulses = frame, "instant" if planted else pulses
        self._names = {qubit: name for name, qubit in (qubit_map or {}).items()}
        self._rng = np.random.default_rng(seed)
        self._system = lru_cache(maxsize=16)(self._build_system)
        self._maps = lru_cache(maxsize=2**14)(self._maps_of)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        results: list[cirq.Result] = []
        for resolver in cirq.to_resolvers(params):
            circuit = cirq.resolve_parameters(program, resolver)
            bits: dict[cirq.Qid, np.ndarray] = {}
            for qubits, odds in self._final_odds(circuit):
                counts = sample(odds, repetitions, self._rng)
                shots = self._rng.permutation(np.repeat(np.arange(len(odds)), counts))
                bits |= {q: shots >> k & 1 for k, q in enumerate(reversed(qubits))}
            records = _records(circuit, bits)
            results.append(cirq.ResultDict(params=resolver, records=records))
        return results

    def probabilities(self, circuit: cirq.AbstractCircuit) -> np.ndarray:
        """Exact outcome probabilities, readout error included, over the sorted qubits."""
        clusters, odds = zip(*self._final_odds(circuit), strict=True)
        qubits = [qubit for cluster in clusters for qubit in cluster]
        joint = reduce(np.kron, odds).reshape((2,) * len(qubits))
        return joint.transpose([qubits.index(qubit) for qubit in sorted(qubits)]).ravel()

    def _final_odds(self, circuit: cirq.AbstractCircuit) -> list[tuple[Qubits, np.ndarray]]:
        moments = list({id(moment): moment for moment in circuit}.values())
        measuring = next((i for i, m in enumerate(circuit) if cirq.is_measurement(m)), len(circuit))
        if not circuit[measuring:].are_all_measurements_terminal():
            raise InputError("the simulated device measures only at the end of a circuit")
        found = []
        for qubits in self._clusters(moments):
            system = self._system(qubits)
            maps = {id(moment): self._maps(moment, qubits) for moment in moments}
            state = system.initial
            for moment in circuit:
                phases, layer = maps[id(moment)]
                state = state * phases if layer is None else layer @ (state * phases)
            found.append((qubits, (system.readout @ state).real))
        return found

    def _clusters(self, moments: Sequence[cirq.Moment]) -> list[Qubits]:
        """The qubits that must be simulated together, in the order in which waits name them."""
        operations = [op for moment in moments for op in moment]
        joining = [op.qubits for op in operations if len(op.qubits) > 1 and self._joins(op)]
        qubits = {self._name(q): q for op in operations for q in op.qubits}
        graph = networkx.empty_graph(sorted(qubits.values()))
        for joined in joining:
            networkx.add_path(graph, joined)
        for coupling in self._device.couplings if self._device and not self._planted else ():
            if coupling.zz_mhz and set(coupling.qubits) <= qubits.keys():
                graph.add_edge(*(qubits[name] for name in coupling.qubits))
        waits = {frozenset(op.qubits): op.qubits for op in operations if _kind(op) == "wait"}
        components = networkx.connected_components(graph)
        return [waits.get(frozenset(part)) or tuple(sorted(part)) for part in components]

    def _joins(self, op: cirq.Operation) -> bool:
        return _kind(op) == "cz" or (_kind(op) == "wait" and self._planted is not None)

    def _name(self, qubit: cirq.Qid) -> str:
        return self._names.get(qubit, str(qubit))

    def _build_system(self, qubits: Qubits) -> System:
        names = [self._name(qubit) for qubit in qubits]
        device = self._device or Device(qubits=dict.fromkeys(names, Qubit()))
        if self._planted:
            device = _with_spam_only(device, names)
        return build_system(device, names, frame=self._frame, pulses=self._pulses)

    def _maps_of(self, moment: cirq.Moment, qubits: Qubits) -> tuple[np.ndarray, np.ndarray | None]:
        """What a moment does to some qubits: the phases of its virtual Z, then a propagator."""
        system = self._system(qubits)
        mine = [op for op in moment if set(op.qubits) & set(qubits)]
        angles = np.zeros(len(qubits))
        for op in (op for op in mine if _kind(op) == "z"):
            diagonal = np.diag(cirq.unitary(op))
            angles[qubits.index(op.qubits[0])] = np.angle(diagonal[1] / diagonal[0])
        x90 = [self._name(op.qubits[0]) for op in mine if _kind(op) == "x90"]
        cz = [[self._name(q) for q in op.qubits] for op in mine if _kind(op) == "cz"]
        wait_ns = 0.0 if self._planted else max(map(self._duration_ns, moment), default=0.0)
        layer = system.layer(x90=x90, cz=cz, wait_ns=wait_ns) if x90 or cz or wait_ns else None
        if self._planted and (waits := [op for op in mine if _kind(op) == "wait"]):
            if waits[0].qubits != qubits or 2 ** len(qubits) != self._planted.dim:
                raise InputError(
                    f"the planted channel has dimension {self._planted.dim}, so each wait must "
                    f"span a whole group of that size, unlike {waits[0]}"
                )
            layer = self._planted.to_qutip().full()
        return np.exp(-1j * angles @ system.charges), layer

    def _duration_ns(self, op: cirq.Operation) -> float:
        names = [self._name(qubit) for qubit in op.qubits]
        if isinstance(op.gate, cirq.WaitGate):
            return float(op.gate.duration.total_nanos())
        if self._device and _kind(op) == "x90" and self._pulses != "instant":
            return required(self._device, names[0], "x90_ns")
        if self._device and _kind(op) == "cz" and (coupling := self._device.coupling(*names)):
            return coupling.cz_ns or 0.0
        return 0.0


def _kind(op: cirq.Operation) -> str:
    if isinstance(op.gate, cirq.MeasurementGate):
        return "measure"
    if isinstance(op.gate, cirq.WaitGate):
        return "wait"
    if isinstance(op.gate, cirq.ZPowGate):
        return "z"
    if op.gate is None or (kind := _kind_by_matrix(op.gate)) is None:
        raise InputError(f"{op} is not native; the device plays X90, Z rotations, CZ and waits")
    return kind


@lru_cache(maxsize=256)
def _kind_by_matrix(gate: cirq.Gate) -> str | None:
    if isinstance(gate, cirq.IdentityGate):
        return "identity"
    if gate.num_qubits() > 2 or (matrix := cirq.unitary(gate, None)) is None:
        return None
    kind, native = ("x90", X90) if len(matrix) == 2 else ("cz", cirq.unitary(cirq.CZ))
    if cirq.allclose_up_to_global_phase(matrix, native, atol=1e-9):
        return kind
    return "z" if len(matrix) == 2 and cirq.is_diagonal(matrix) else None


def _with_spam_only(device: Device, names: Sequence[str]) -> Device:
    def perfect(qubit: Qubit) -> Qubit:
        spam = {
            "readout_error": qubit.readout_error,
            "thermal_population": qubit.thermal_population,
        }
        return Qubit(t1_ns=math.inf, t2_ns=math.inf, **spam)  # type: ignore[arg-type]

    return Device(
        qubits={name: perfect(device.qubit(name)) for name in names},
        couplings=tuple(Coupling(qubits=(a, b), cz_ns=0.0) for a in names for b in names if a < b),
    )


def _records(circuit: cirq.AbstractCircuit, bits: Mapping[cirq.Qid, np.ndarray]) -> dict:
    instances: dict[str, list[np.ndarray]] = {}
    for op in circuit.all_operations():
        if isinstance(op.gate, cirq.MeasurementGate):
            if op.gate.confusion_map:
                raise InputError("readout error belongs in the device, not in a confusion_map")
            read = np.stack([bits[qubit] for qubit in op.qubits], axis=-1)
            instances.setdefault(op.gate.key, []).append(read ^ op.gate.full_invert_mask())
    if not instances:
        raise InputError("the circuit measures nothing")
    return {key: np.stack(reads, axis=1).astype(np.int8) for key, reads in instances.items()}
