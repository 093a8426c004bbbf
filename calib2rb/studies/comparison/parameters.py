"""The values of a device that a fit may change, named as in the device file."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from calib2rb.studies.comparison.sweep import Sweep
from device_models._io.errors import InputError
from device_models._io.toml import did_you_mean
from device_models.devices.device import Device
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ, required


@dataclass(frozen=True, kw_only=True)
class Parameter:
    name: str
    nominal: float
    scale: float  # a change with a marked effect; a share of the value if that is `logarithmic`
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    logarithmic: bool = False
    # F, u and H hardly feel the sense of a rotation, so x can pass for 2·centre − x.
    centres: tuple[float, ...] = ()
    change: Callable[[Device, float], Device] = lambda device, _: device

    def value(self, steps: float) -> float:
        """Fits count in steps of `scale` from the nominal value."""
        shift = steps * self.scale
        return self.nominal * math.exp(shift) if self.logarithmic else self.nominal + shift

    def steps(self, value: float) -> float:
        shift = math.log(value / self.nominal) if self.logarithmic else value - self.nominal
        return shift / self.scale


def device_parameters(device: Device, sweep: Sweep) -> dict[str, Parameter]:
    """Everything that acts on the sweep's qubits, by names such as Q1.detuning and Q1-Q2.zz."""
    group, found = sweep.qubits, {}
    infidelity, turn_mhz = _sizes(device, sweep)

    def add(owners: tuple[str, ...], key: str, field: str, **options: Any) -> None:
        holder = device.qubit(*owners) if len(owners) == 1 else device.coupling(*owners)
        replaced: Any = Device.with_qubit if len(owners) == 1 else Device.with_coupling
        name = f"{'-'.join(owners)}.{key}"
        found[name] = Parameter(
            name=name,
            nominal=getattr(holder, field),
            unit={"ns": "ns", "mhz": "MHz"}.get(field.rpartition("_")[2], ""),
            change=lambda device, value: replaced(device, *owners, **{field: value}),
            **options,
        )

    for name in group:
        own, qubit = partial(add, (name,)), device.qubit(name)
        all_zz = sum(c.zz_mhz for c in device.couplings if name in c.qubits)
        still = {0.0 if setting.frame == "dressed" else all_zz / 2 for setting in sweep.settings}
        own("detuning", "detuning_mhz", scale=turn_mhz, centres=tuple(sorted(still)))
        turn = {"scale": infidelity**0.5, "low": -0.9, "high": 0.9, "centres": (0.0,)}
        own("amplitude_error", "amplitude_error", **turn)
        own("x90_duration", "x90_ns", scale=1 + required(device, name, "x90_ns") / 4, low=0.0)
        own("drag", "drag", scale=0.5, centres=(0.5,))
        for key, time_ns in ("t1", qubit.t1_ns), ("t2", qubit.t2_ns):
            if time_ns and math.isfinite(time_ns):
                limits = {"low": time_ns / 100, "high": time_ns * 100}
                own(key, f"{key}_ns", scale=0.3, logarithmic=True, **limits)
    for coupling in device.couplings:
        if set(coupling.qubits) & set(group):
            add(coupling.qubits, "zz", "zz_mhz", scale=turn_mhz, centres=(0.0,))
        if set(coupling.qubits) == set(group):
            add(coupling.qubits, "cz_error", "cz_error", scale=infidelity / 10, low=0.0, high=0.7)
    for name in device.neighbours(group):
        if device.qubit(name).t1_ns:
            add((name,), "thermal_population", "thermal_population", scale=0.03, low=0.0, high=0.5)
    return found


def find_parameter(name: str, known: dict[str, Parameter]) -> Parameter:
    """By its full name, or by a key such as "detuning" where only one has it."""
    owner, _, key = name.rpartition(".")
    spellings = name, "-".join(owner.split("-")[::-1]) + f".{key}"
    matches = [full for full in known if full in spellings or full.endswith(f".{name}")]
    if len(matches) != 1:
        choices = ", ".join(matches or known)
        raise InputError(f"cannot fit {name!r}{did_you_mean(name, known)}; choose from {choices}")
    return known[matches[0]]


def _sizes(device: Device, sweep: Sweep) -> tuple[float, float]:
    """A typical infidelity, and a frequency whose rotation would cause a part of it."""
    losses = 1 - sweep.values[sweep.known]
    infidelity = float(np.clip(np.median(np.abs(losses)) / 2, 1e-6, 0.05))
    pulses_ns = 2 * required(device, sweep.qubits[0], "x90_ns") * len(sweep.qubits) ** 2
    element_ns = max(pulses_ns + max(s.delay_ns for s in sweep.settings), 1.0)
    return infidelity, infidelity**0.5 / (RAD_PER_NS_PER_MHZ * element_ns)
