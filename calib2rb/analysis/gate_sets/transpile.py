"""Another program's named gates in the native ones, so that the physical model can play them."""

import math
from collections.abc import Iterator
from itertools import chain, zip_longest

import numpy as np

from calib2rb.analysis.gate_sets.dataset import Dataset, Passes
from calib2rb.analysis.gate_sets.explicit import CountedCircuit
from calib2rb.analysis.gate_sets.gate_errors import rotated_sites
from calib2rb.analysis.gate_sets.ideal import NamedGate, unitary_of
from calib2rb.circuits.compilation.native_gates import NATIVE_GATES
from calib2rb.circuits.pulses import Pulse, Pulses, wait, x90, z
from calib2rb.core.data import Group
from device_models._io.errors import InputError
from device_models.channels.unitaries import exchanged
from device_models.devices.device import Device

_TOLERANCE = 1e-6


def native_circuits(data: Dataset, device: Device) -> Iterator[CountedCircuit]:
    """A circuit for each pass, on the device's qubits.

    A rotation about Z is virtual, one about the equator is one X90 or two, and an idle gate lasts
    as long as an X90.
    """
    qubits, circuits = _on_device(data.qubits, device), data.circuits
    gates = [_pulses(gate, qubits, device) for gate in data.named]
    rows = np.arange(len(circuits))
    passes = data.parts[0].passes or Passes(rows, 0 * rows, data.counts)
    bits = [format(k, f"0{len(qubits)}b") for k in range(data.dim)]
    for number, time, counts in zip(*passes, strict=True):
        pulses = tuple(chain.from_iterable(map(gates.__getitem__, circuits[number].tolist())))
        yield CountedCircuit(qubits, pulses, dict(zip(bits, counts, strict=True)), float(time))


def _on_device(labels: Group, device: Device) -> Group:
    """The device's qubits of the same names or numbers, or its only ones."""
    for names in labels, tuple(f"Q{label}" for label in labels):
        if set(names) <= device.qubits.keys():
            return names
    if len(device.qubits) == len(labels):
        return tuple(device.qubits)
    raise InputError(
        f"the circuits are on {', '.join(labels)}, which {device.name} does not have; give a "
        f"device file that names them, or that has only {len(labels)} qubit(s)"
    )


def _pulses(gate: NamedGate, qubits: Group, device: Device) -> Pulses:
    rotation_rad = gate.rotation_rad
    if rotated_sites(rotation_rad) is None:
        return _two_qubit_gate(gate, qubits)
    if not rotation_rad.any():
        return wait(max(device.qubit(name).x90_ns or 0.0 for name in qubits))
    each = [rotation_rad] if len(qubits) == 1 else [rotation_rad[3::4], rotation_rad[:3]]
    before: Pulses = ()
    after: Pulses = ()
    pulsed = []
    for name, (along_x, along_y, along_z) in zip(qubits, each, strict=True):
        quarters = math.hypot(along_x, along_y) / (math.pi / 2)
        count, axis_rad = round(quarters), math.atan2(along_y, along_x)
        if abs(quarters - count) > _TOLERANCE or count > 2 or (count and along_z):
            raise _not_native(gate)
        before, after = before + z((name,), along_z - axis_rad), after + z((name,), axis_rad)
        pulsed.append([name] * count)
    steps = (x90(tuple(filter(None, names))) for names in zip_longest(*pulsed))
    return before + tuple(chain(*steps)) + after


def _two_qubit_gate(gate: NamedGate, qubits: Group) -> Pulses:
    unitary = unitary_of(gate.rotation_rad)
    for kind in "cz", "ecr", "sqrt_iswap":
        for own, pair in (unitary, qubits), (exchanged(unitary), qubits[::-1]):
            if abs(np.vdot(NATIVE_GATES[kind].unitary, own)) > 4 - _TOLERANCE:
                return (Pulse(kind, pair),)
    raise _not_native(gate)


def _not_native(gate: NamedGate) -> InputError:
    return InputError(
        f"the physical model has no gate {gate.label[:40]}. It has idle gates, rotations about Z, "
        "rotations by 90° and 180° about the equator, CZ, ECR and √iSWAP; leave out the device to "
        "fit each gate as a free channel"
    )
