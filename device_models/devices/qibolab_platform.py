"""A Qibolab platform as a device. Its qubit 0 is "Q0", and a name such as "A1" stays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from device_models._io.errors import InputError
from device_models.devices.device import Coupling, Device, Qubit, resolve_qubit
from device_models.devices.ibm import is_instance

_TYPICAL_NS = 30e3
_ASSUMED = "the platform states no T1 and T2, so 30 µs is assumed; a device file can give them"


def is_platform(value: object) -> bool:
    return is_instance(value, "qibolab", "Platform")


def platform_qubit(platform: Any, name: str, qubit_map: Mapping[str, Any] | None = None) -> Any:
    """The platform's ID of the qubit that a name, or its entry in the map, stands for."""
    ids = {_name(own): own for own in platform.qubits}
    named = Device(qubits=dict.fromkeys(ids, Qubit()), name=platform.name)
    return ids[resolve_qubit(named, str((qubit_map or {}).get(name, name)))]


def device_from_platform(platform: Any, qubit_map: Mapping[str, Any] | None = None) -> Device:
    """Qubits without an X90 are left out, as is one whose name the map has given to another."""
    mapped = {platform_qubit(platform, name, qubit_map): name for name in qubit_map or {}}
    names = {own: _name(own) for own in platform.qubits if _name(own) not in mapped.values()}
    natives = platform.natives
    names = {
        own: name
        for own, name in (names | mapped).items()
        if (gates := natives.single_qubit.get(own)) and (gates.RX90 or gates.RX)
    }
    if not names:
        raise InputError(f"{platform.name}: no qubit has the native gate RX or RX90")
    couplings = {
        frozenset(pair): Coupling(
            qubits=(names[pair[0]], names[pair[1]]), cz_ns=gates.CZ.duration if gates.CZ else None
        )
        for pair, gates in sorted(natives.two_qubit.items(), key=lambda each: bool(each[1].CZ))
        if names.keys() >= set(pair)
    }
    qubits = {name: _qubit(platform, own) for own, name in names.items()}
    return Device(qubits=qubits, couplings=tuple(couplings.values()), name=platform.name)


def _name(own: int | str) -> str:
    return f"Q{own}" if str(own).isdecimal() else str(own)


def _qubit(platform: Any, own: int | str) -> Qubit:
    """Coherence and readout are known only to Qibocal's kind of platform."""
    gates = platform.natives.single_qubit[own]
    qubit = Qubit(
        x90_ns=(gates.RX90 or gates.RX).duration,
        frequency_mhz=platform.config(platform.qubits[own].drive).frequency / 1e6,
    )
    known = getattr(getattr(platform, "calibration", None), "single_qubits", {}).get(own)
    if known and known.qubit.frequency_01 and known.qubit.frequency_12:
        anharmonicity_hz = known.qubit.frequency_12 - known.qubit.frequency_01
        qubit = replace(qubit, anharmonicity_mhz=anharmonicity_hz / 1e6)
    if known and known.readout.fidelity:  # which is 1 − P(1|0) − P(0|1)
        qubit = replace(qubit, readout_error=((1 - known.readout.fidelity) / 2,) * 2)
    if known and known.t1 and known.t1[0] and (t2 := known.t2_spin_echo or known.t2) and t2[0]:
        return replace(qubit, t1_ns=known.t1[0], t2_ns=min(t2[0], 2 * known.t1[0]))
    return replace(qubit, t1_ns=_TYPICAL_NS, t2_ns=_TYPICAL_NS, assumptions=(_ASSUMED,))
