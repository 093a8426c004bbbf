"""Setting a Qibolab platform's parameters as a device's corrections say."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from qibolab import Drag, Gaussian, Pulse, VirtualZ

from device_models._io.errors import InputError, warn
from device_models._io.write import write_atomically
from device_models.devices.device import Coupling, Device, Qubit
from device_models.devices.qibolab_platform import platform_qubit

# First guesses of what a flux amplitude does. The loop learns its real effect.
_ANHARMONICITY_GHZ, _LEAST_EXCURSION_GHZ = 0.25, 0.1
_COUPLER_RAD = 10 * np.pi  # of conditional phase, for a relative change of 1


class PlatformKnobs:
    """The `apply` of a platform. Corrections count from its parameters as they are now."""

    def __init__(self, platform: Any, qubit_map: Mapping[str, Any] | None) -> None:
        self.platform, self.first = platform, platform.parameters
        self._id = lambda name: platform_qubit(platform, name, qubit_map)

    def __call__(self, device: Device) -> None:
        parameters = self.first.model_copy(deep=True)
        for name, qubit in device.qubits.items():
            if qubit.oscillator_shift_mhz or qubit.amplitude_correction or qubit.pulse_z_rad:
                self._set_qubit(parameters, self._id(name), qubit)
        for c in device.couplings:
            if c.cz_z1_correction_rad or c.cz_z2_correction_rad or c.cz_phase_correction_rad:
                self._set_cz(parameters, c)
        self.platform.parameters = parameters

    def save_parameters(self, folder: Path) -> None:
        """Into a calibration's own folder, and so never over the platform's file."""
        text = self.platform.parameters.model_dump_json(indent=4)
        write_atomically(folder / "parameters.json", text.encode())

    def _set_qubit(self, parameters: Any, own: Any, qubit: Qubit) -> None:
        """A π pulse of its own follows the X90, as it would a drift of their line."""
        drive = self.platform.qubits[own].drive
        config, gates = parameters.configs[drive], parameters.native_gates.single_qubit[own]
        frequency_hz = round(config.frequency + 1e6 * qubit.oscillator_shift_mhz, 0)
        parameters.configs[drive] = config.model_copy(update={"frequency": frequency_hz})
        x90 = next(p for _, p in gates.RX90 or gates.RX if isinstance(p, Pulse))
        beta = qubit.pulse_z_rad and qubit.pulse_z_rad / self._phase_per_beta(x90, own)
        for native in filter(None, (gates.RX, gates.RX90)):
            for place, (channel, pulse) in enumerate(native):
                if channel == drive and isinstance(pulse, Pulse):
                    native[place] = channel, _changed(pulse, qubit.amplitude_correction, beta)

    def _phase_per_beta(self, pulse: Any, own: Any) -> float:
        """The Z angle on each side of an X90 that a unit of β adds, to first order."""
        if not isinstance(pulse.envelope, Gaussian | Drag):
            warn(f"qubit {own}: its pulse is neither Gaussian nor Drag, so its phase stays")
            return np.inf
        samples = int(pulse.duration * self.platform.sampling_rate)
        i, q = Drag(rel_sigma=pulse.envelope.rel_sigma, beta=1).envelopes(samples)
        i, q = np.array([i, q]) * np.pi / 2 / i.sum()
        return float(q @ np.sin(np.pi / 4 - np.cumsum(i) + i / 2) / np.sqrt(2))

    def _set_cz(self, parameters: Any, coupling: Coupling) -> None:
        ids = tuple(map(self._id, coupling.qubits))
        angles_rad = coupling.cz_z1_correction_rad, coupling.cz_z2_correction_rad
        for pair, gates in parameters.native_gates.two_qubit.items():
            if set(pair) != set(ids) or not gates.CZ:
                continue
            z_rad = dict(zip(ids, angles_rad, strict=True))
            if coupling.cz_phase_correction_rad:
                self._set_flux(gates.CZ, z_rad, coupling.cz_phase_correction_rad)
            for own, angle_rad in z_rad.items():
                _add_z(gates.CZ, self.platform.qubits[own].drive, angle_rad)

    def _set_flux(self, cz: Any, z_rad: dict[Any, float], phase_rad: float) -> None:
        """A qubit that is pulled by Δ for a time t gains 2πΔt in conditional phase for a relative
        change of 1, and twice that in its own phase, which is taken off in `z_rad`.
        """
        qubits, rate = self.platform.qubits, self.platform.sampling_rate
        ghz = {own: self.first.configs[qubits[own].drive].frequency / 1e9 for own in z_rad}
        lines = {qubits[own].flux: own for own in sorted(ghz, key=ghz.__getitem__, reverse=True)}
        lines |= {coupler.flux: None for coupler in self.platform.couplers.values()}
        for line, own in lines.items():
            places = [k for k, (on, p) in enumerate(cz) if on == line and isinstance(p, Pulse)]
            shapes = [cz[k][1].i(rate) for k in places]
            if not any(shape.any() for shape in shapes):
                continue
            slope_rad, shape = _COUPLER_RAD, np.concatenate(shapes)
            if own is not None:
                pull_ghz = max(np.ptp([*ghz.values()]) - _ANHARMONICITY_GHZ, _LEAST_EXCURSION_GHZ)
                slope_rad = 2 * np.pi * pull_ghz * (shape @ shape) / (shape**2).max() / rate
                z_rad[own] -= 2 * phase_rad
            for k in places:
                cz[k] = line, _changed(cz[k][1], phase_rad / slope_rad)
            return
        warn(f"the CZ on {tuple(z_rad)} has no flux pulse, so its conditional phase stays")


def _changed(pulse: Any, amplitude: float, beta: float = 0.0) -> Any:
    """With `amplitude` as a relative change, and `beta` added to its DRAG."""
    changes = {"amplitude": float(pulse.amplitude * (1 + amplitude))}
    if abs(changes["amplitude"]) > 1:
        raise InputError(f"a pulse would need the amplitude {changes['amplitude']:.4g}, beyond 1")
    if beta and isinstance(old := pulse.envelope, Gaussian | Drag):
        changes["envelope"] = Drag(rel_sigma=old.rel_sigma, beta=getattr(old, "beta", 0) + beta)
    return pulse.model_copy(update=changes)


def _add_z(native: Any, drive: str, angle_rad: float) -> None:
    own = [k for k, (on, pulse) in enumerate(native) if on == drive and isinstance(pulse, VirtualZ)]
    if angle_rad and own:
        native[own[-1]] = drive, VirtualZ(phase=native[own[-1]][1].phase + angle_rad)
    elif angle_rad:
        native.append((drive, VirtualZ(phase=angle_rad)))
