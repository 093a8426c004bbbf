"""The values of a device that a fit may change, named as in the device file."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib2rb.circuits.compilation.compiler import element_ns
from calib2rb.workflows.comparison.sweep import Sweep
from device_models._io.errors import InputError
from device_models._io.toml import did_you_mean
from device_models.devices.device import ERRORS, Device, half_zz_mhz
from device_models.devices.fields import ErrorTerm
from device_models.devices.terms import TERMS
from device_models.dynamics.gates import coherence_limit
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """An error of some qubits as a sweep is fitted for it, or an argument of a user's model."""

    name: str
    nominal: float
    scale: float  # a change with a marked effect; of a lifetime, a share of its rate
    term: ErrorTerm | None = None
    qubits: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    # F, u and H hardly feel the sense of a rotation, so x can pass for 2·centre − x.
    centres: tuple[float, ...] = ()

    @property
    def unit(self) -> str:
        return self.term.unit if self.term else ""

    @property
    def lifetime(self) -> bool:
        """It is then fitted as a rate, in which the errors are linear."""
        return self.term is not None and self.term.kind == "lifetime"

    @property
    def key(self) -> str:
        return self.name.rpartition(".")[2]

    def value(self, steps: float) -> float:
        """Fits count in steps of `scale` from the nominal value."""
        shift = steps * self.scale
        return self.nominal / (1 - shift) if self.lifetime else self.nominal + shift

    def steps(self, value: float) -> float:
        return (1 - self.nominal / value if self.lifetime else value - self.nominal) / self.scale


def device_parameters(device: Device, sweep: Sweep) -> dict[str, Parameter]:
    """Everything that acts on the sweep's qubits, by names such as Q1.detuning and Q1-Q2.zz."""
    group, thermal = sweep.qubits, ERRORS["thermal_population"]
    own = [term for term in TERMS if term.qubit_count == 1 and term != thermal]
    places: list[tuple[ErrorTerm, tuple[str, ...]]] = [(t, (name,)) for name in group for t in own]
    for coupling in device.couplings:
        inside = [t for t in TERMS if t.qubit_count == 2 and t.belongs_to(coupling.gate)]
        terms = ([], [ERRORS["zz_mhz"]], inside)[len(set(coupling.qubits) & set(group))]
        places += [(term, coupling.qubits) for term in terms]
    places += [(thermal, (name,)) for name in device.neighbours(group) if device.qubit(name).t1_ns]
    found = (_parameter(device, sweep, term, owners) for term, owners in places if term.scale)
    return {parameter.name: parameter for parameter in found if parameter}


def _parameter(
    device: Device, sweep: Sweep, term: ErrorTerm, owners: tuple[str, ...]
) -> Parameter | None:
    """An error, with the scale that it has in this sweep."""
    nominal = device.value(term, owners)
    if nominal is None or not math.isfinite(nominal):
        return None
    infidelity, rotation_mhz = _sizes(device, sweep)
    centres = {term.default}
    if term.name == "detuning_mhz":
        bare_mhz = half_zz_mhz(device.couplings, owners[0])
        centres = {0.0 if setting.frame == "dressed" else bare_mhz for setting in sweep.settings}
    signed = {"centres": tuple(sorted(centres))} if term.low < 0 else {}  # type: ignore[type-var]
    # A fit would stick beyond 1/Tφ = 0 or below a gate's coherence limit, where no model changes.
    longest_ns = 100 * nominal
    if term.key == "t2":
        longest_ns = min(longest_ns, 2 * (device.qubit(*owners).t1_ns or math.inf))
    least = coherence_limit(device, owners) if term.kind == "infidelity" else 0.0
    by_kind: dict[str, dict[str, Any]] = {
        "lifetime": {"low": nominal / 100, "high": longest_ns},
        "duration": {"scale": 1 + nominal / 4},
        "frequency": {"scale": rotation_mhz},
        "angle": {"scale": infidelity**0.5, "low": 0.9 * term.low, "high": 0.9 * term.high},
        "infidelity": {"scale": infidelity / 10, "low": least, "high": 0.875 * term.high},
    }
    declared = {"scale": term.scale, "low": term.low, "high": term.high}
    return Parameter(
        name=f"{'-'.join(owners)}.{term.key}",
        nominal=nominal,
        term=term,
        qubits=owners,
        **(declared | signed | by_kind.get(term.kind, {})),  # type: ignore[arg-type]
    )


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
    longest_ns = max(
        element_ns(device, [sweep.qubits]) + max(s.delay_ns for s in sweep.settings), 1.0
    )
    return infidelity, infidelity**0.5 / (RAD_PER_NS_PER_MHZ * longest_ns)
