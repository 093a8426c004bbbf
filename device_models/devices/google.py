"""Google's calibration JSON, as `cirq.to_json(calibration)` writes it."""

from collections import defaultdict
from typing import Any

from pydantic import BaseModel, Field

from device_models._io.errors import InputError
from device_models._io.toml import validated
from device_models.devices.device import Coupling, Device, Qubit

# The files hold no durations. These are the ones in cirq-google's noise models.
X90_NS = 25.0
CZ_NS = 42.0

_T1 = "single_qubit_idle_t1_micros"
_READOUT = ("single_qubit_p00_error", "single_qubit_p11_error")
_INCOHERENT = "single_qubit_rb_incoherent_error_per_gate"
_PAULI = "single_qubit_rb_pauli_error_per_gate"
_CZ_CYCLE = "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"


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
            is_error = metric.name in (*_READOUT, _PAULI, _CZ_CYCLE)
            if (is_error and not 0 <= value <= 1) or (metric.name == _T1 and value < 0):
                place = f"{source}: {metric.name} of {'-'.join(targets)}"
                raise InputError(f"{place}: {value:g} is not a possible value")
            found[targets][metric.name] = value
    singles = {targets[0]: metrics for targets, metrics in found.items() if len(targets) == 1}
    pairs = [(t[0], t[1]) for t in found if len(t) == 2 and t[0] != t[1] and {*t} <= singles.keys()]
    couplings = {pair: _coupling(pair, found[pair], singles) for pair in pairs}
    with_cz = {name for pair, c in couplings.items() if c.cz_ns for name in pair}
    qubits = {name: _qubit(metrics, name in with_cz) for name, metrics in singles.items()}
    return Device(qubits=qubits, couplings=tuple(couplings.values()), name=source)


def _qubit(metrics: dict[str, float], has_cz: bool) -> Qubit:
    durations = f"X90 = {X90_NS:g} ns" + (f", CZ = {CZ_NS:g} ns" if has_cz else "")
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
    if not all(name in metrics for name in _READOUT):
        assumptions.append("the file lacks a readout error, which is assumed to be 0")
    return Qubit(
        t1_ns=t1_ns,
        t2_ns=t2_ns,
        x90_ns=X90_NS,
        readout_error=(metrics.get(_READOUT[0], 0.0), metrics.get(_READOUT[1], 0.0)),
        assumptions=tuple(assumptions),
    )


def _coupling(
    pair: tuple[str, str], metrics: dict[str, float], singles: dict[str, dict[str, float]]
) -> Coupling:
    if _CZ_CYCLE not in metrics:
        return Coupling(qubits=pair)
    # A cycle holds a one-qubit gate on each qubit. The average error is 4/5 of the Pauli error.
    pauli_error = metrics[_CZ_CYCLE] - sum(singles[name].get(_PAULI, 0.0) for name in pair)
    return Coupling(qubits=pair, cz_ns=CZ_NS, cz_error=0.8 * max(pauli_error, 0.0))
