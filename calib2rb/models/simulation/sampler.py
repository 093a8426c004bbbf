"""The simulated device as a `cirq.Sampler`, for any circuit in the native gates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce
from itertools import combinations
from typing import Any

import cirq
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from calib2rb.circuits.formats.from_cirq import parse_operation, records_of, wait_ns_of, with_marks
from calib2rb.circuits.gates import NATIVE_GATES
from calib2rb.circuits.programs import Step
from calib2rb.models.simulation.coupled import crosstalk_among
from calib2rb.models.simulation.gates import Layer, RealSystem, layer_of_gates, played_ns
from calib2rb.models.simulation.injected import sample
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.models.simulator.tape import VirtualZ, tape_of_stretches
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.devices.device import Coupling, Device, Qubit
from device_models.dynamics.spread import steady_devices
from device_models.dynamics.system import build_system

Qubits = tuple[cirq.Qid, ...]


class SimulatedDevice(cirq.Sampler):
    """Plays X90, virtual Z, CZ and waits on a device's Lindblad model, and measures at the end.

    A moment lasts as long as its longest gate, and every qubit decays throughout.

    Args:
        device: The truth that is played.
        seed: Of the shots.
        frame: "dressed" or "bare".
        pulses: "square", "drag" or "instant".
        planted: A channel in place of the device's noise: gates are then perfect, and it acts at
            every wait.
        qubit_map: From the device's names to Cirq's qubits; by default `cirq.NamedQubit(name)`.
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
        self._device, self._injected = device, planted
        self._frame, self._pulses = frame, "instant" if planted else pulses
        self._name_of = {qubit: name for name, qubit in (qubit_map or {}).items()}
        self._injected_map = planted.to_qutip().full() if planted else None
        self._duration_ns = lru_cache(maxsize=2**14)(self._duration_of)
        self._rng = np.random.default_rng(seed)
        self._systems = lru_cache(maxsize=16)(self._build_systems)
        self._stretch = lru_cache(maxsize=2**14)(self._stretch_of)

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
            records = records_of(circuit, bits)
            results.append(cirq.ResultDict(params=resolver, records=records))
        return results

    def probabilities(self, circuit: cirq.AbstractCircuit) -> np.ndarray:
        """Exact outcome probabilities, readout error included.

        Args:
            circuit: Of native gates.

        Returns:
            One for each outcome of the sorted qubits, the first being the high bit.
        """
        clusters, odds = zip(*self._final_odds(circuit), strict=True)
        qubits = [qubit for cluster in clusters for qubit in cluster]
        joint = reduce(np.kron, odds).reshape((2,) * len(qubits))
        return joint.transpose([qubits.index(qubit) for qubit in sorted(qubits)]).ravel()

    def _final_odds(self, circuit: cirq.AbstractCircuit) -> list[tuple[Qubits, np.ndarray]]:
        measuring = next((i for i, m in enumerate(circuit) if cirq.is_measurement(m)), len(circuit))
        if not circuit[measuring:].are_all_measurements_terminal():
            raise InputError("the simulated device measures only at the end of a circuit")
        played = with_marks(circuit.moments, self._injected.dim // 2) if self._injected else circuit
        moments = list({id(moment): moment for moment in played}.values())
        numbers = {id(moment): number for number, moment in enumerate(moments)}
        picks = np.array([numbers[id(moment)] for moment in played], dtype=int)
        time_ns = np.array([self._duration_ns(moment) for moment in moments])[picks].sum()
        reach_ns = 2.0 ** math.ceil(math.log2(time_ns + 1))  # so that circuits share their systems
        found = []
        for qubits in self._clusters(moments):
            tape = tape_of_stretches([self._stretch(moment, qubits) for moment in moments], picks)
            gates: list = [self._injected_map if x is self._injected else x for x in tape.steps]
            names = self._names(qubits)
            spread = any(self._model(names).qubit(name).frequency_spread_mhz for name in names)
            systems = self._systems(names, reach_ns * spread)
            odds = sum(weight * probabilities(tape, s.gate_set(gates)) for weight, s in systems)
            found.append((qubits, np.ravel(odds)))
        return found

    def _clusters(self, moments: Sequence[cirq.Moment]) -> list[Qubits]:
        """The qubits that must be simulated together, in the order in which waits name them."""
        operations = [op for moment in moments for op in moment]
        used = sorted({qubit for op in operations for qubit in op.qubits})
        qubits = dict(zip(self._names(used), used, strict=True))
        if self._device and any(crosstalk_among(self._device, qubits)):
            raise InputError("stray_drive is simulated only in a run without a sampler")
        joined = DisjointSet(used)
        kinds = [(op, parse_operation(op).kind) for op in operations]
        for op, kind in kinds:
            if kind in NATIVE_GATES or (self._injected and kind == "wait"):
                for other in op.qubits[1:]:
                    joined.merge(op.qubits[0], other)
        for coupling in self._device.couplings if self._device and not self._injected else ():
            if coupling.zz_mhz and set(coupling.qubits) <= qubits.keys():
                joined.merge(*(qubits[name] for name in coupling.qubits))
        waits = {frozenset(op.qubits): op.qubits for op, kind in kinds if kind == "wait"}
        return [waits.get(frozenset(part)) or tuple(sorted(part)) for part in joined.subsets()]

    def _names(self, qubits: Sequence[cirq.Qid]) -> tuple[str, ...]:
        return tuple(self._name_of.get(qubit, str(qubit)) for qubit in qubits)

    def _model(self, names: Sequence[str]) -> Device:
        device = self._device or Device(qubits=dict.fromkeys(names, Qubit()))
        return _with_spam_only(device, names) if self._injected else device

    def _build_systems(self, names: tuple, time_ns: float) -> list[tuple[float, RealSystem]]:
        build = partial(build_system, qubits=names, frame=self._frame, pulses=self._pulses)
        shots = steady_devices(self._model(names), names, time_ns)
        return [(weight, RealSystem(build(steady))) for weight, steady in shots]

    def _stretch_of(self, moment: cirq.Moment, qubits: Qubits) -> list[Any]:
        """What a moment does to some qubits: a layer or the injected channel, between virtual Z."""
        mine = [(op, parse_operation(op)) for op in moment if set(op.qubits) & set(qubits)]
        sited = [(qubits.index(op.qubits[0]), r) for op, r in mine if len(op.qubits) == 1]
        before = [VirtualZ(site, r.before_rad) for site, r in sited if r.before_rad]
        after = [VirtualZ(site, r.after_rad) for site, r in sited if r.after_rad]
        gates = [(r.kind, self._names(op.qubits)) for op, r in mine if r.kind in NATIVE_GATES]
        if len(kinds := sorted({kind for kind, _ in gates} - {"x90"})) > 1:
            raise InputError(f"coupled pairs must play one kind of gate in a moment, not {kinds}")
        layer = layer_of_gates(gates, self._duration_ns(moment))
        if not (self._injected and (waits := [op for op, r in mine if r.kind == "wait"])):
            return [*before, *[layer] * (layer != Layer()), *after]
        if waits[0].qubits != qubits or 2 ** len(qubits) != self._injected.dim:
            raise InputError(
                f"the planted channel has dimension {self._injected.dim}, so each wait must "
                f"span a whole group of that size, unlike {waits[0]}"
            )
        return [self._injected]

    def _duration_of(self, moment: cirq.Moment) -> float:
        if self._injected or self._device is None:
            return 0.0
        kinds = ((op, parse_operation(op).kind) for op in moment)
        steps = (Step(kind, (self._names(op.qubits),), wait_ns_of(op)) for op, kind in kinds)
        return max((played_ns(step, self._device, self._pulses) for step in steps), default=0.0)


def _with_spam_only(device: Device, names: Sequence[str]) -> Device:
    perfect, qubits = Qubit(t1_ns=math.inf, t2_ns=math.inf), {}
    for name in names:
        misread, thermal = device.qubit(name).readout_error, device.qubit(name).thermal_population
        qubits[name] = replace(perfect, readout_error=misread, thermal_population=thermal)
    pairs = combinations(sorted(names), 2)
    return Device(qubits=qubits, couplings=tuple(Coupling(qubits=p, cz_ns=0.0) for p in pairs))
