"""X90 and CZ as terms that are switched on for a while in a register's Lindblad equation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.dynamics.lindblad import Register, exponential
from device_models.dynamics.rates import MissingValue, dephasing_rate, relaxation_rate, required
from device_models.dynamics.waveform import x90_waveform


@dataclass(frozen=True, kw_only=True)
class Gate:
    """A drive from time 0. `action` is the time integral of its constant part."""

    duration_ns: float
    action: np.ndarray
    shaped: tuple[tuple[np.ndarray, Callable[[float], float]], ...] = ()  # terms and their rates


def x90_gate(device: Device, name: str, register: Register, site: int, pulses: str) -> Gate:
    x = register.term("x", site)
    if pulses == "drag":
        wave = x90_waveform(device, name)
        shaped = ((x, wave.in_phase), (register.term("y", site), wave.quadrature))
        return Gate(duration_ns=wave.duration_ns, action=np.zeros_like(x), shaped=shaped)
    return Gate(
        duration_ns=0.0 if pulses == "instant" else required(device, name, "x90_ns"),
        action=math.pi / 2 * (1 + device.qubit(name).amplitude_error) * x,
    )


def cz_gate(
    device: Device,
    pair: tuple[str, str],
    register: Register,
    sites: tuple[int, int],
    static_zz: np.ndarray,
) -> Gate:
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
    f_left = (1 - coupling.cz_error * 4 / 3) / _f_of_decay(device, pair, coupling.cz_ns)
    action = math.pi * register.term("cz", *sites) - coupling.cz_ns * static_zz
    if 0 < f_left < 1:
        action -= math.log(f_left) * register.term("depolarizing", *sites)
    return Gate(duration_ns=coupling.cz_ns, action=action)


def decay(device: Device, name: str, register: Register, site: int) -> np.ndarray:
    """The Liouvillian of one qubit's T1 and Tφ."""
    relaxation = relaxation_rate(device, name) * register.term("relaxation", site)
    return relaxation + dephasing_rate(device, name) * register.term("dephasing", site)


def _f_of_decay(device: Device, pair: tuple[str, str], duration_ns: float) -> float:
    """The RB decay rate f of a CZ that suffers from T1 and Tφ alone."""
    register = Register(2)
    ideal = math.pi * register.term("cz", 0, 1)
    losses = sum(decay(device, name, register, site) for site, name in enumerate(pair))
    error = exponential(-ideal) @ exponential(ideal + duration_ns * losses)
    return (np.trace(error).real - 1) / 15
