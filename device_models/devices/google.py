"""Google's calibration JSON, as `cirq.to_json(calibration)` writes it."""

import cmath
import math
from collections import defaultdict
from typing import Any

from pydantic import BaseModel, Field

from device_models._io.documents import validated
from device_models._io.errors import InputError
from device_models.devices.device import FIELDS, Coupling, Device, Qubit, TwoQubitGate

# The files hold no durations. These are the ones in cirq-google's noise models.
X90_NS = 25.0
_GATES: dict[TwoQubitGate, tuple[str, float]] = {"cz": ("CZ", 42.0), "sqrt_iswap": ("√iSWAP", 32.0)}

_T1 = "single_qubit_idle_t1_micros"
_READOUT = ("single_qubit_p00_error", "single_qubit_p11_error")
_INCOHERENT = "single_qubit_rb_incoherent_error_per_gate"
_PAULI = "single_qubit_rb_pauli_error_per_gate"
_CYCLES = {f"two_qubit_parallel_{g}_gate_xeb_pauli_error_per_cycle": g for g in _GATES}
_ANGLE = "two_qubit_parallel_{}_gate_xeb_entangler_{}_error_per_cycle"
_ANGLES = {_ANGLE.format(gate, angle) for gate in _GATES for angle in ("theta", "phi")}


class _Value(BaseModel):
    number: float | None = Field(None, alias="doubleVal", allow_inf_nan=False)


class _Metric(BaseModel):
    name: str
    targets: list[str] = []
    values: list[_Value] = []


class _Snapshot(BaseModel):
    metrics: list[_Metric]


class _Calibration(BaseModel):
    metrics: _Snapshot


def device_from_google(document: dict[str, Any], source: str) -> Device:
    """Qubits are named row_column, such as 4_5."""
    found: dict[tuple[str, ...], dict[str, float]] = defaultdict(dict)
    for metric in validated(_Calibration, document, source).metrics.metrics:
        targets = tuple(sorted(target.removeprefix("q") for target in metric.targets))
        if metric.values and (value := metric.values[0].number) is not None:
            is_error = metric.name in (*_READOUT, _PAULI, *_CYCLES)
            is_wild = metric.name in _ANGLES and abs(value) > math.pi
            if (is_error and not 0 <= value <= 1) or (metric.name == _T1 and value < 0) or is_wild:
                place = f"{source}: {metric.name} of {'-'.join(targets)}"
                raise InputError(f"{place}: {value:g} is not a possible value")
            found[targets][metric.name] = value
    singles = {targets[0]: metrics for targets, metrics in found.items() if len(targets) == 1}
    pairs = [(t[0], t[1]) for t in found if len(t) == 2 and t[0] != t[1] and {*t} <= singles.keys()]
    couplings = {pair: _coupling(pair, found[pair], singles) for pair in pairs}
    gate_of = {name: c.gate for pair, c in couplings.items() if c.cz_ns for name in pair}
    qubits = {name: _qubit(metrics, gate_of.get(name)) for name, metrics in singles.items()}
    return Device(qubits=qubits, couplings=tuple(couplings.values()), name=source)


def _qubit(metrics: dict[str, float], gate: TwoQubitGate | None) -> Qubit:
    durations = f"X90 = {X90_NS:g} ns" + (", {} = {:g} ns".format(*_GATES[gate]) if gate else "")
    assumptions = [f"the file gives no durations and no ZZ, so {durations} and no ZZ are assumed"]
    t1_ns = metrics.get(_T1, 0) * 1000 or None
    t2_ns = None
    if t1_ns and _INCOHERENT in metrics:
        # A gate of length t has the incoherent error t/(3·T1) + t/(3·Tφ).
        dephasing_rate = 3 * metrics[_INCOHERENT] / X90_NS - 1 / t1_ns
        if dephasing_rate > 0:
            t2_ns = 1 / (0.5 / t1_ns + dephasing_rate)
            assumptions.append("the file gives no T2, so it is derived from the incoherent error")
        else:
            t2_ns = 2 * t1_ns
            assumptions.append("T1 explains all of the incoherent error, so T2 = 2·T1 is assumed")
    if _PAULI not in metrics:
        assumptions.append("the file gives no RB error, so an X90 is assumed to err only by decay")
    if not all(name in metrics for name in _READOUT):
        assumptions.append("the file lacks a readout error, which is assumed to be 0")
    return Qubit(
        t1_ns=t1_ns,
        t2_ns=t2_ns,
        x90_ns=X90_NS,
        x90_error=min(metrics.get(_PAULI, 0.0) / 1.5, FIELDS["x90_error"].high),
        readout_error=(metrics.get(_READOUT[0], 0.0), metrics.get(_READOUT[1], 0.0)),
        assumptions=tuple(assumptions),
    )


def _coupling(
    pair: tuple[str, str], metrics: dict[str, float], singles: dict[str, dict[str, float]]
) -> Coupling:
    if (cycle := next((name for name in _CYCLES if name in metrics), None)) is None:
        return Coupling(qubits=pair)
    # A cycle holds a one-qubit gate on each qubit. The average error is 4/5 of the Pauli error.
    pauli_error = metrics[cycle] - sum(singles[name].get(_PAULI, 0.0) for name in pair)
    gate = _CYCLES[cycle]
    # As in Cirq's noise model, FSim(θ, φ) follows the gate, and counts towards the cycle's error.
    theta, phi = (metrics.get(_ANGLE.format(gate, angle), 0.0) for angle in ("theta", "phi"))
    pauli_error -= 1 - abs(1 + 2 * math.cos(theta) + cmath.exp(-1j * phi)) ** 2 / 16
    swap: dict[str, Any] = {"iswap_angle_rad": -theta}
    if gate == "cz":
        swap = {"cz_swap_rad": theta, "cz_follows_z": bool(theta)}
    return Coupling(
        qubits=pair,
        gate=gate,
        cz_ns=_GATES[gate][1],
        cz_error=0.8 * max(pauli_error, 0.0),
        cz_phase_rad=-phi,
        **swap,
    )
