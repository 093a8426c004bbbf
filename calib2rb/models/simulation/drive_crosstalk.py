"""Drive crosstalk: pulses that also reach a neighbour."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from calib2rb.circuits.programs import Step
from device_models.devices.device import Device
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ


class DriveCrosstalk(NamedTuple):
    """The share of each X90 of `source` that reaches `target`."""

    source: str
    target: str
    share: float
    phase_rad: float = 0.0
    offset_mhz: float = 0.0  # the source's oscillator minus the target's

    def felt(self, duration_ns: float) -> float:
        """Only the part of a pulse's spectrum that lies at the target's frequency rotates it."""
        return self.share * float(np.sinc(self.offset_mhz * duration_ns / 1e3))

    def axis_rad(self, frames_rad: np.ndarray, time_ns: np.ndarray) -> np.ndarray:
        """From X in the target's own frame, given its sum of virtual Z minus the source's.

        A virtual Z moves the phase of a qubit's later pulses, and two oscillators that start a
        circuit in step then beat.
        """
        return frames_rad + self.phase_rad - RAD_PER_NS_PER_MHZ * self.offset_mhz * time_ns


def crosstalk_among(device: Device, qubits: Collection[str]) -> Iterator[DriveCrosstalk]:
    for c in device.couplings:
        for (target, source), share in (
            (c.qubits, c.stray_drive_1),
            (c.qubits[::-1], c.stray_drive_2),
        ):
            if share and target in qubits and source in qubits:
                yield crosstalk_on(device, target, source, share, c.stray_phase_rad)


def crosstalk_on(
    device: Device | None, target: str, source: str, share: float, phase_rad: float
) -> DriveCrosstalk:
    """Qubits whose frequencies are not given count as resonant."""
    own, other = (device and device.qubit(name).frequency_mhz for name in (target, source))
    return DriveCrosstalk(source, target, share, phase_rad, other - own if own and other else 0.0)


def in_rounds(crosstalks: Sequence[DriveCrosstalk], step: Step) -> list[list[DriveCrosstalk]]:
    """Those that a step sends, in rounds in which no qubit gets more than one."""
    pulsed, at = {name for (name,) in step.targets} if step.kind == "x90" else (), defaultdict(list)
    for crosstalk in crosstalks:
        if crosstalk.source in pulsed:
            at[crosstalk.target].append(crosstalk)
    most = max(map(len, at.values()), default=0)
    return [[own[number] for own in at.values() if number < len(own)] for number in range(most)]
