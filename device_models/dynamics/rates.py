"""From a device's calibration to the rates of its Lindblad equation, in 1/ns and rad/ns."""

import math
import warnings

from device_models._io.errors import InputError, QubitWarning
from device_models.devices.device import FIELDS, Device

RAD_PER_NS_PER_MHZ = 2e-3 * math.pi


class MissingValue(InputError):
    """The device lacks a value that the model needs. Its argument may be a `QubitWarning`."""


def required(device: Device, name: str, field: str) -> float:
    """A value of a qubit that the model cannot do without."""
    value = getattr(device.qubit(name), field)
    if value is None:
        cause = f"the model needs its {FIELDS[field].key}"
        raise MissingValue(QubitWarning(device.name, name, cause))
    return value


def relaxation_rate(device: Device, name: str) -> float:
    """1/T1."""
    return _inverse(device, name, "t1_ns")


def dephasing_rate(device: Device, name: str) -> float:
    """1/Tφ = 1/T2 − 1/(2·T1), or 0 with a warning where the measured T2 exceeds 2·T1."""
    transverse, limit = _inverse(device, name, "t2_ns"), relaxation_rate(device, name) / 2
    if transverse < limit * (1 - 1e-9):
        cause = "T2 is above 2·T1, so no pure dephasing is assumed"
        warnings.warn(QubitWarning(device.name, name, cause), stacklevel=2)
    return max(transverse - limit, 0.0)


def anharmonicity(device: Device, name: str) -> float:
    value = required(device, name, "anharmonicity_mhz")
    if value == 0:
        raise InputError(f"{device.name}: qubit {name!r}: shaped pulses need anharmonicity ≠ 0")
    return RAD_PER_NS_PER_MHZ * value


def warn_of_assumptions(device: Device, name: str) -> None:
    for assumption in device.qubit(name).assumptions:
        warnings.warn(QubitWarning(device.name, name, assumption), stacklevel=2)


def _inverse(device: Device, name: str, field: str) -> float:
    time_ns = required(device, name, field)
    if not time_ns > 0:
        raise InputError(f"{device.name}: qubit {name!r}: {field} must be positive, got {time_ns}")
    return 1 / time_ns


def zz_rate(device: Device, first: str, second: str) -> float:
    """ζ = E₁₁ − E₁₀ − E₀₁ + E₀₀."""
    coupling = device.coupling(first, second)
    return RAD_PER_NS_PER_MHZ * coupling.zz_mhz if coupling else 0.0
