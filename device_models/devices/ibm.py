"""IBM's backend properties and Qiskit's targets, and what to assume where a value is missing."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from device_models._io.documents import validated
from device_models._io.errors import InputError
from device_models._io.units import frequency_power, time_power
from device_models.devices.device import FIELDS, Coupling, Device, Qubit

# Typical of the devices whose files give no durations.
ASSUMED_X90_NS, ASSUMED_TWO_QUBIT_NS = 35.6, 400.0
_WORST = 0.8  # the infidelity of any two-qubit channel; IBM writes 1 for a stale calibration

Pair = tuple[int, int]
# Those that are given, by their names in the properties, in ns and MHz. A qubit's include its sx's.
Values = dict[str, float]
Units = Mapping[str, Callable[[str], int | None]]  # for each name, from its unit to a power of ten

_READOUT = "prob_meas1_prep0", "prob_meas0_prep1", "readout_error"
_NO_UNIT = {"": 0}.get
_GATE: Units = {"gate_error": _NO_UNIT, "gate_length": time_power}
_QUBIT: Units = {
    **dict.fromkeys(("T1", "T2"), time_power),
    **dict.fromkeys(("frequency", "anharmonicity"), frequency_power),
    **dict.fromkeys((*_READOUT, "operational"), _NO_UNIT),
}


class Gate(NamedTuple):
    name: str
    pair: Pair
    infidelity: float | None = None
    duration_ns: float | None = None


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


def is_instance(value: object, module: str, name: str) -> bool:
    """Whoever holds an object of a vendor's package has imported that, so this need not."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_qiskit_backend(value: object) -> bool:
    return is_instance(value, "qiskit.providers", "BackendV2")


def has_target(value: object) -> bool:
    return is_qiskit_backend(value) or is_instance(value, "qiskit.transpiler", "Target")


def device_from_target(source: Any) -> Device:
    """A target lacks ZZ, anharmonicity and each state's readout error; its backend may add them."""

    def entries(known: Any, **given: tuple[str, str]) -> list[dict[str, Any]]:
        found = ((name, getattr(known, own, None), unit) for name, (own, unit) in given.items())
        return [{"name": n, "value": v, "unit": unit} for n, v, unit in found if v is not None]

    target = getattr(source, "target", source)
    properties = source.properties() if hasattr(source, "properties") else None
    stated = properties.to_dict() if properties else {}
    qubits, gates, extras = [], [], dict(enumerate(stated.get("qubits", [])))
    for q in range(target.num_qubits or 0):
        known = target.qubit_properties[q] if target.qubit_properties else None
        measure = target["measure"].get((q,)) if "measure" in target else None
        own = entries(known, T1=("t1", "s"), T2=("t2", "s"), frequency=("frequency", "Hz"))
        # Of two values of one name, the later counts.
        qubits.append([*extras.get(q, []), *own, *entries(measure, readout_error=("error", ""))])
    for name in target.operation_names:
        for operands, known in target[name].items():
            if known and operands:
                parameters = entries(known, gate_error=("error", ""), gate_length=("duration", "s"))
                gates.append({"gate": name, "qubits": list(operands), "parameters": parameters})
    document = {"qubits": qubits, "gates": gates, "general": stated.get("general", [])}
    return device_from_ibm_json(document, str(getattr(source, "name", "target")))


def device_from_ibm_json(document: dict[str, Any], source: str) -> Device:
    """As `backend.properties().to_dict()` gives it."""
    properties = validated(_Properties, document, source)
    x90: dict[int, Values] = defaultdict(dict)
    gates: list[Gate] = []
    for each in properties.gates:
        place = f"{source}: gate {each.gate} on {each.qubits}"
        match each.gate, each.qubits:
            case "sx" | "u2", [qubit]:  # u2 is one pulse as well
                x90[qubit] = _values(each.parameters, _GATE, place)
            case name, [a, b]:  # any such gate shows a coupling, but not all can be played
                units = _GATE if name in ("cz", "cx", "ecr") else {"gate_length": time_power}
                given = _values(each.parameters, units, place)
                gates.append(Gate(name, (a, b), given.get("gate_error"), given.get("gate_length")))
    qubits = {
        q: _values(entries, _QUBIT, f"{source}: qubit {q}") | x90[q]
        for q, entries in enumerate(properties.qubits)
    }
    pairs = _pairs_by_zz_name(gate.pair for gate in gates)
    rates = _values(properties.general, dict.fromkeys(pairs, frequency_power), source)
    return ibm_device(qubits, gates, {pairs[n]: zz for n, zz in rates.items() if zz}, source)


def _values(entries: list[_Value], units: Units, place: str) -> Values:
    found, by_name = {}, {entry.name: entry for entry in entries}
    for entry in (by_name[name] for name in units if name in by_name):
        if entry.value is not None and math.isfinite(entry.value):
            if (power := units[entry.name](entry.unit)) is None:
                raise InputError(f"{place}: {entry.name} cannot have the unit {entry.unit!r}")
            found[entry.name] = entry.value * 10.0**power
    return found


def _pairs_by_zz_name(pairs: Iterable[Pair]) -> dict[str, Pair]:
    """Names such as zz_1213 have no separator, so they are matched against the coupled pairs."""
    named: dict[str, set[Pair]] = defaultdict(set)
    for low, high in map(sorted, pairs):
        named[f"zz_{low}{high}"].add((low, high))
        named[f"zz_{high}{low}"].add((low, high))
    for name, own in named.items():
        if len(own) > 1:  # it can then only be the one whose lower qubit comes first
            own -= {(low, high) for low, high in own if name != f"zz_{low}{high}"}
    return {name: min(own) for name, own in named.items() if len(own) == 1}


def ibm_device(
    qubits: Mapping[int, Values], gates: list[Gate], zz_mhz: Mapping[Pair, float], source: str
) -> Device:
    """Name the qubits Q0, Q1, … and couple them. `zz_mhz` is as in the file, by sorted pair."""
    on_pair: dict[Pair, list[Gate]] = defaultdict(list)
    for gate in gates:
        low, high = sorted(gate.pair)
        if low < high and low in qubits and high in qubits:  # people delete rows from the CSV
            on_pair[low, high].append(gate)
    couplings = []
    assumed: dict[int, list[str]] = defaultdict(list)
    for pair in sorted(on_pair):
        sign_known = all(qubits[q].get("frequency") for q in pair)
        coupling, assumptions = _coupling(pair, on_pair[pair], zz_mhz.get(pair), sign_known)
        couplings.append(coupling)
        for q in pair:
            assumed[q] += assumptions
    named = {f"Q{q}": _qubit(qubits[q], assumed[q], f"{source}: qubit {q}") for q in sorted(qubits)}
    return Device(qubits=named, couplings=tuple(couplings), name=source)


def _coupling(
    pair: Pair, gates: list[Gate], zz_mhz: float | None, sign_known: bool
) -> tuple[Coupling, list[str]]:
    assumed = []
    if not zz_mhz:  # whole files are filled with zeros, which mean "not reported"
        assumed.append("the file gives no ZZ with a neighbour, so none is assumed")
    elif not sign_known:
        assumed.append("the sign of ZZ is assumed to be as on IBM's fixed-coupling devices")
    # IBM's zz is −(E₁₁ − E₁₀ − E₀₁ + E₀₀), as its own frequencies and couplings show.
    values: dict[str, Any] = {"zz_mhz": -zz_mhz} if zz_mhz else {}
    usable = [g for g in gates if g.infidelity is not None and 0 <= g.infidelity <= _WORST]
    directed = [g for g in (*usable, *gates) if g.name == "ecr"]
    if directed and not any(g.name == "cz" for g in usable):
        values |= {"gate": "ecr", "control": f"Q{directed[0].pair[0]}"}
    if usable:
        best = min(usable, key=lambda g: (g.name != "cz", g.infidelity, g.duration_ns or 0))
        values |= {"cz_ns": best.duration_ns or ASSUMED_TWO_QUBIT_NS, "cz_error": best.infidelity}
        if not best.duration_ns:
            played, time_ns = "an ECR" if "gate" in values else "a CZ", values["cz_ns"]
            assumed.append(
                f"{played} is assumed to last {time_ns:g} ns, with the {best.name}'s error"
            )
        elif best.name == "cx":
            assumed.append("a CZ is assumed to have the cx's duration and error")
    elif any(gate.infidelity == 1 for gate in gates):
        assumed.append("a two-qubit gate's calibration is stale, so that pair has none")
    return Coupling(qubits=(f"Q{pair[0]}", f"Q{pair[1]}"), **values), assumed


def _qubit(given: Values, from_couplings: list[str], place: str) -> Qubit:
    for time_ns in (given.get(name, 0) for name in ("T1", "T2", "gate_length")):
        if time_ns < 0:
            raise InputError(f"{place}: a time of {time_ns:g} ns is negative")
    for name in *_READOUT, "gate_error":
        if not 0 <= given.get(name, 0) <= 1:
            what = "a readout error" if name in _READOUT else "an sx error"
            raise InputError(f"{place}: {what} of {given[name]:g} is not a probability")
    infidelity, assumed = given.get("gate_error", 0.0), []
    if not (working := given.get("operational") != 0 and infidelity != 1):
        assumed.append("IBM marks it as not operational or its calibration as stale")
    if not given.get("gate_length"):
        assumed.append(f"the file gives no X90 duration, so {ASSUMED_X90_NS} ns is assumed")
    if not infidelity:
        assumed.append("the file gives no sx error, so an X90 is assumed to err only by decay")
    up, down, either = map(given.get, _READOUT)
    if up is None or down is None:
        up = down = either or 0.0
        assumed.append(
            "the file gives no readout error, so none is assumed"
            if either is None
            else "the file gives one readout error, which is assumed for both states"
        )
    return Qubit(  # IBM writes 0 for what it did not measure
        t1_ns=given.get("T1") or None,
        t2_ns=given.get("T2") or None,
        x90_ns=given.get("gate_length") or ASSUMED_X90_NS,
        x90_error=0.0 if infidelity == 1 else min(infidelity, FIELDS["x90_error"].high),
        readout_error=(up, down),
        frequency_mhz=given.get("frequency") or None,
        anharmonicity_mhz=given.get("anharmonicity") or None,
        working=working,
        assumptions=tuple(dict.fromkeys(assumed + from_couplings)),
    )
