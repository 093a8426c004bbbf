"""How calib2rb meets a `Machine`: by a device file, a Cirq sampler and an `apply`."""

from types import SimpleNamespace

import cirq
import numpy as np

from device_models import Coupling, Device, Qubit
from experiments.lab.chip import Knob, Step
from experiments.lab.devices import KINDS
from experiments.lab.machine import Machine
from experiments.lab.trajectories import Circuit

NAMES = ("A", "B")
# Each knob of a chip: its attribute in a device, and how many of the knob's units that holds.
OF_QUBIT = {
    "oscillator_khz": ("oscillator_shift_mhz", 1e3),
    "amplitude": ("amplitude_correction", 1),
    "pulse_z_rad": ("pulse_z_rad", 1),
}
OF_GATE = {name: f"cz_{name}_correction_rad" for name in ("z1", "z2", "phase")}
OF_GATE |= {name: f"ecr_{name}_correction_rad" for name in ("angle", "ix", "iy", "iz")}
OF_GATE |= {"swap_angle": "iswap_angle_correction_rad", "z1_before": "cz_z1_before_correction_rad"}


def device_file(name: str) -> Device:
    """All that the lab knows: durations, and rough lifetimes."""
    kind = KINDS[name]
    qubit = Qubit(t1_ns=kind.t1, t2_ns=kind.t2, x90_ns=kind.pulse_ns)
    if not kind.gate:
        return Device(qubits={"A": qubit})
    control = "A" if kind.gate == "ecr" else None
    coupling = Coupling(qubits=NAMES, gate=kind.gate, control=control, cz_ns=kind.gate_ns)
    return Device(qubits=dict.fromkeys(NAMES, qubit), couplings=(coupling,))


def settings_of(device: Device) -> dict[Knob, float]:
    found: dict[Knob, float] = {
        (knob, site): scale * getattr(qubit, attribute)
        for site, qubit in enumerate(device.qubits.values())
        for knob, (attribute, scale) in OF_QUBIT.items()
    }
    for coupling in device.couplings:
        found |= {(knob, None): getattr(coupling, name) for knob, name in OF_GATE.items()}
    return found


class Controller:
    """A sampler, with the `apply` that sets its knobs."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine

    def apply(self, device: Device) -> None:
        self.machine.set(settings_of(device))

    def run_batch(self, programs, params_list=None, repetitions=1):
        results = []
        for program, shots in zip(programs, np.resize(repetitions, len(programs)), strict=True):
            bits = self.machine.sample(self._circuit(program), int(shots))
            [key] = cirq.measurement_key_names(program[-1])
            results.append([SimpleNamespace(measurements={key: bits})])
        return results

    def _circuit(self, program: cirq.Circuit) -> Circuit:
        chip = self.machine.chip
        steps, frames, frame = [], [], np.zeros(len(chip.transmons))
        for moment in filter(None, program.moments[:-1]):
            gate, sites = (
                moment.operations[0].gate,
                sorted(NAMES.index(q.name) for q in moment.qubits),
            )
            if isinstance(gate, cirq.ZPowGate):
                for operation in moment:
                    frame[NAMES.index(operation.qubits[0].name)] += np.pi * operation.gate.exponent
                continue
            if isinstance(gate, cirq.WaitGate):
                steps.append(Step("delay", wait_ns=float(gate.duration.total_nanos())))
            else:
                steps.append(
                    Step("sx", tuple(sites)) if gate.num_qubits() == 1 else Step(chip.gate)
                )
            frames.append(frame.copy())
        return Circuit(steps, np.reshape(frames, (-1, len(frame))))
