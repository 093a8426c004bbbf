"""What IBM's JSON and CSV files share: their values, and what to assume where one is missing."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from device_models._io.errors import InputError
from device_models.devices.device import FIELDS, Coupling, Device, Qubit

# Typical of the devices whose files give no durations.
ASSUMED_X90_NS = 35.6
ASSUMED_TWO_QUBIT_NS = 400.0
_WORST_GATE_ERROR = 0.8  # of any two-qubit channel; IBM writes 1 for a stale calibration

Pair = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class IbmQubit:
    t1_ns: float | None
    t2_ns: float | None
    x90_ns: float | None
    x90_error: float | None
    frequency_mhz: float | None
    anharmonicity_mhz: float | None
    p10: float | None  # P(1|0)
    p01: float | None
    readout_error: float | None
    operational: bool


@dataclass(frozen=True)
class IbmGate:
    name: str
    pair: Pair
    error: float | None
    duration_ns: float | None


def ibm_device(
    qubits: Mapping[int, IbmQubit],
    gates: Iterable[IbmGate],
    zz_mhz: Mapping[Pair, float],
    source: str,
) -> Device:
    """Name the qubits Q0, Q1, … and couple them. `zz_mhz` is as in the file, by sorted pair."""
    on_pair: dict[Pair, list[IbmGate]] = defaultdict(list)
    for gate in gates:
        # People delete rows from the CSV, and leave the neighbours that point to them.
        if gate.pair[0] != gate.pair[1] and all(q in qubits for q in gate.pair):
            on_pair[min(gate.pair), max(gate.pair)].append(gate)
    couplings = []
    assumed: dict[int, list[str]] = defaultdict(list)
    for pair in sorted(on_pair):
        sign_known = all(qubits[q].frequency_mhz for q in pair)
        coupling, assumptions = _coupling(pair, on_pair[pair], zz_mhz.get(pair), sign_known)
        couplings.append(coupling)
        for q in pair:
            assumed[q] += assumptions
    named = {f"Q{q}": _qubit(qubits[q], assumed[q], f"{source}: qubit {q}") for q in sorted(qubits)}
    return Device(qubits=named, couplings=tuple(couplings), name=source)


def _coupling(
    pair: Pair, gates: list[IbmGate], zz_mhz: float | None, sign_known: bool
) -> tuple[Coupling, list[str]]:
    assumptions = []
    if not zz_mhz:  # whole files are filled with zeros, which mean "not reported"
        assumptions.append("the file gives no ZZ with a neighbour, so none is assumed")
    elif not sign_known:
        assumptions.append("the sign of ZZ is assumed to be as on IBM's fixed-coupling devices")
    usable = [g for g in gates if g.error is not None and 0 <= g.error <= _WORST_GATE_ERROR]
    cz_ns, cz_error = None, 0.0
    native: dict[str, Any] = {}
    if directed := sorted((g for g in gates if g.name == "ecr"), key=lambda g: g not in usable):
        native = {"gate": "ecr", "control": f"Q{directed[0].pair[0]}"}
    if usable:
        gate = min(usable, key=lambda g: (g.name != "cz", g.error, g.duration_ns or 0))
        cz_ns, cz_error = gate.duration_ns or ASSUMED_TWO_QUBIT_NS, gate.error or 0.0
        if gate.name == "cz":
            native = {}
        if not gate.duration_ns:
            played = "an ECR" if native else "a CZ"
            assumptions.append(
                f"{played} is assumed to last {cz_ns:g} ns, with the {gate.name}'s error"
            )
        elif gate.name == "cx":
            assumptions.append("a CZ is assumed to have the cx's duration and error")
    elif any(gate.error == 1 for gate in gates):
        assumptions.append("a two-qubit gate's calibration is stale, so that pair has none")
    # IBM's zz is −(E₁₁ − E₁₀ − E₀₁ + E₀₀), as its own frequencies and couplings show.
    zeta_mhz = -zz_mhz if zz_mhz else 0.0
    names = (f"Q{pair[0]}", f"Q{pair[1]}")
    coupling = Coupling(qubits=names, zz_mhz=zeta_mhz, cz_ns=cz_ns, cz_error=cz_error, **native)
    return coupling, assumptions


def _qubit(given: IbmQubit, from_couplings: list[str], place: str) -> Qubit:
    for time_ns in (given.t1_ns, given.t2_ns, given.x90_ns):
        if time_ns is not None and time_ns < 0:
            raise InputError(f"{place}: a time of {time_ns:g} ns is negative")
    for error in (given.p10, given.p01, given.readout_error):
        if error is not None and not 0 <= error <= 1:
            raise InputError(f"{place}: a readout error of {error:g} is not a probability")
    x90_error = given.x90_error or 0.0
    if not 0 <= x90_error <= 1:
        raise InputError(f"{place}: an sx error of {x90_error:g} is not a probability")
    assumptions = []
    if not given.operational:
        assumptions.append("IBM marks it as not operational or its calibration as stale")
    if not given.x90_ns:
        assumptions.append(f"the file gives no X90 duration, so {ASSUMED_X90_NS} ns is assumed")
    if not given.x90_error:
        assumptions.append("the file gives no sx error, so an X90 is assumed to err only by decay")
    if given.p10 is not None and given.p01 is not None:
        readout = (given.p10, given.p01)
    elif given.readout_error is not None:
        readout = (given.readout_error, given.readout_error)
        assumptions.append("the file gives one readout error, which is assumed for both states")
    else:
        readout = (0.0, 0.0)
        assumptions.append("the file gives no readout error, so none is assumed")
    return Qubit(  # IBM writes 0 for what it did not measure
        t1_ns=given.t1_ns or None,
        t2_ns=given.t2_ns or None,
        x90_ns=given.x90_ns or ASSUMED_X90_NS,
        x90_error=0.0 if x90_error == 1 else min(x90_error, FIELDS["x90_error"].high),
        readout_error=readout,
        frequency_mhz=given.frequency_mhz or None,
        anharmonicity_mhz=given.anharmonicity_mhz or None,
        working=given.operational,
        assumptions=tuple(dict.fromkeys(assumptions + from_couplings)),
    )
