"""Gates as terms that are switched on for a while in a register's Lindblad equation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.dynamics.lindblad import Register, exponential
from device_models.dynamics.rates import MissingValue, dephasing_rate, relaxation_rate, required
from device_models.dynamics.waveform import x90_waveform


@dataclass(frozen=True)
class Drive:
    """A stretch of a gate, which may take no time. `action` is its constant part times the time."""

    action: np.ndarray
    start_ns: float
    end_ns: float
    shaped: tuple[tuple[np.ndarray, Callable[[float], float]], ...] = ()  # terms and their rates


def x90_drives(
    device: Device, name: str, register: Register, site: int, pulses: str
) -> list[Drive]:
    """The pulse between its two phase errors. What leaks does so as the pulse begins."""
    qubit, x = device.qubit(name), register.term("x", site)
    if pulses == "drag":
        wave = x90_waveform(device, name)
        shaped = ((x, wave.in_phase), (register.term("y", site), wave.quadrature))
        pulse = Drive(np.zeros_like(x), 0.0, wave.duration_ns, shaped)
    else:
        duration_ns = 0.0 if pulses == "instant" else required(device, name, "x90_ns")
        pulse = Drive(math.pi / 2 * (1 + qubit.amplitude_error) * x, 0.0, duration_ns)
    if not (qubit.pulse_phase_rad or qubit.leakage):
        return [pulse]
    before = phase = -qubit.pulse_phase_rad * register.term("number", site)
    if qubit.leakage:
        if not qubit.leakage < 1:
            raise InputError(f"{device.name}: qubit {name!r}: leakage must be below 1")
        before = phase - math.log1p(-qubit.leakage) * register.term("leakage", site)
    return [Drive(before, 0.0, 0.0), pulse, Drive(phase, pulse.end_ns, pulse.end_ns)]


def cz_drives(
    device: Device,
    pair: tuple[str, str],
    register: Register,
    sites: tuple[int, int],
    static_zz: np.ndarray,
) -> list[Drive]:
    """A conditional phase of π, with the depolarising noise that brings it to its stated error.

    A CZ is calibrated with the pair's own ZZ in place, so its drive cancels `static_zz`.
    """
    coupling, label = device.coupling(*pair), f"{device.name}: {pair[0]!r} and {pair[1]!r}"
    if coupling is None or coupling.cz_ns is None:
        raise MissingValue(f"{label} have no coupling with a cz_duration, which the model needs")
    if not 0 <= coupling.cz_error < 0.75:
        raise MissingValue(f"{label}: cz_error must be below 0.75, got {coupling.cz_error}")
    if coupling.cz_ns < 0:
        raise InputError(f"{label}: cz_duration must not be negative, got {coupling.cz_ns}")
    first, second = sites if coupling.qubits == pair else sites[::-1]
    action = (math.pi - coupling.cz_phase_rad) * register.term("cz", *sites)
    action -= coupling.cz_z1_rad * register.term("number", first)
    action -= coupling.cz_z2_rad * register.term("number", second)
    action -= coupling.cz_ns * static_zz
    f_left = (1 - coupling.cz_error * 4 / 3) / (1 - coherence_limit(device, pair) * 4 / 3)
    if 0 < f_left < 1:
        action -= math.log(f_left) * register.term("depolarizing", *sites)
    return [Drive(action, 0.0, coupling.cz_ns)]


def decay(device: Device, name: str, register: Register, site: int) -> np.ndarray:
    """The Liouvillian of one qubit's T1 and Tφ."""
    relaxation = relaxation_rate(device, name) * register.term("relaxation", site)
    return relaxation + dephasing_rate(device, name) * register.term("dephasing", site)


def coherence_limit(device: Device, qubits: Sequence[str]) -> float:
    """The average infidelity that T1 and Tφ alone give a qubit's X90, or a pair's gate."""
    register = Register(len(qubits))
    if len(qubits) == 1:
        duration_ns = required(device, qubits[0], "x90_ns")
        ideal = math.pi / 2 * register.term("x", 0)
    else:
        coupling = device.coupling(*qubits)
        duration_ns = (coupling and coupling.cz_ns) or 0.0
        ideal = math.pi * register.term("cz", 0, 1)
    losses = sum(decay(device, name, register, site) for site, name in enumerate(qubits))
    overlap = np.vdot(exponential(ideal), exponential(ideal + duration_ns * losses)).real
    return (register.size - overlap) / (register.size + register.dim)
