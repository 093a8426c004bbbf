"""IBM's backend properties, as `backend.properties().to_dict()` gives them."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from device_models._io.errors import InputError
from device_models._io.toml import validated
from device_models._io.units import frequency_power, time_power
from device_models.devices.device import Device
from device_models.devices.ibm import IbmGate, IbmQubit, Pair, ibm_device


class _Value(BaseModel):
    name: str
    unit: str = ""
    value: float | None = None


class _Gate(BaseModel):
    gate: str
    qubits: list[int]
    parameters: list[_Value] = []


class _Properties(BaseModel):
    qubits: list[list[_Value]]
    gates: list[_Gate] = []
    general: list[_Value] = []


class _Values:
    """A list of named values, looked up in the project's units."""

    def __init__(self, values: list[_Value], place: str) -> None:
        self._by_name = {value.name: value for value in values}
        self._place = place

    def get(self, name: str, power_of: Callable[[str], int | None] = {"": 0}.get) -> float | None:
        entry = self._by_name.get(name)
        if entry is None or entry.value is None or not math.isfinite(entry.value):
            return None
        power = power_of(entry.unit)
        if power is None:
            raise InputError(f"{self._place}: {name} cannot have the unit {entry.unit!r}")
        return entry.value * 10.0**power


def device_from_ibm_json(document: dict[str, Any], source: str) -> Device:
    properties = validated(_Properties, document, source)
    x90: dict[int, _Values] = {}
    gates = []
    for gate in properties.gates:
        values = _Values(gate.parameters, f"{source}: gate {gate.gate} on {gate.qubits}")
        if gate.gate in ("sx", "u2") and len(gate.qubits) == 1:  # u2 is one pulse as well
            x90[gate.qubits[0]] = values
        elif len(gate.qubits) == 2:
            # Any two-qubit gate shows a coupling, but only these are played as CZ or ECR.
            error = values.get("gate_error") if gate.gate in ("cz", "cx", "ecr") else None
            pair = (gate.qubits[0], gate.qubits[1])
            gates.append(IbmGate(gate.gate, pair, error, values.get("gate_length", time_power)))
    qubits = {
        q: _qubit(_Values(values, f"{source}: qubit {q}"), x90.get(q, _Values([], source)))
        for q, values in enumerate(properties.qubits)
    }
    return ibm_device(qubits, gates, _zz_mhz(_Values(properties.general, source), gates), source)


def _qubit(values: _Values, x90: _Values) -> IbmQubit:
    return IbmQubit(
        t1_ns=values.get("T1", time_power),
        t2_ns=values.get("T2", time_power),
        x90_ns=x90.get("gate_length", time_power),
        x90_error=x90.get("gate_error"),
        frequency_mhz=values.get("frequency", frequency_power),
        anharmonicity_mhz=values.get("anharmonicity", frequency_power),
        p10=values.get("prob_meas1_prep0"),
        p01=values.get("prob_meas0_prep1"),
        readout_error=values.get("readout_error"),
        operational=values.get("operational") != 0 and x90.get("gate_error") != 1,
    )


def _zz_mhz(general: _Values, gates: list[IbmGate]) -> dict[Pair, float]:
    """Names such as zz_1213 have no separator, so they are matched against the coupled pairs."""
    pairs_named: dict[str, set[Pair]] = defaultdict(set)
    for gate in gates:
        low, high = sorted(gate.pair)
        pairs_named[f"zz_{low}{high}"].add((low, high))
        pairs_named[f"zz_{high}{low}"].add((low, high))
    rates = {}
    for name, pairs in pairs_named.items():
        # A name that fits two pairs can only be the one whose lower qubit comes first.
        fitting = [p for p in pairs if len(pairs) == 1 or name == f"zz_{p[0]}{p[1]}"]
        if len(fitting) == 1 and (rate := general.get(name, frequency_power)):
            rates[fitting[0]] = rate
    return rates
