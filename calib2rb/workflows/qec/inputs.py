"""The qubits and pairs that stand for a code's, with every value filled in and its origin named."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from calib2rb.analysis.gate_sets.physical_parameters import USUAL_NS
from calib2rb.core.data import Group
from calib2rb.workflows.qec.machine import DiagnosedDevice
from device_models._io.errors import InputError
from device_models.devices.device import COUPLING_FIELDS, FIELDS, Coupling, Device
from device_models.devices.terms import PAIR_GATES, TERMS, X90

MEASURED, FILE, GIVEN, ASSUMED = "measured", "device file", "given", "assumed"
# What can be given, and what is assumed if nothing gives it. A gate's error of 0 leaves it with
# that of T1 and T2 alone. The durations are usual for transmons.
ASSUMPTIONS: dict[str, float | None] = {
    **dict.fromkeys(("t1_ns", "t2_ns")),
    **USUAL_NS,
    **dict.fromkeys(("x90_error", "cz_error", "readout_error", "thermal_population"), 0.0),
    "readout_ns": 1000.0,
    "reset_ns": 0.0,
}
# The rotations that any qubit or gate may have. A code's qubits are taken to have no ZZ.
_ROTATIONS = [
    term
    for term in TERMS
    if term.vanishes and term.kind != "chance" and term.name != "zz_mhz"
    if term.gates in ((), X90, PAIR_GATES) and not term.on_demand
]
_BROKEN = 0.75  # the infidelity of a two-qubit gate that leaves nothing


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Each operation of the code has the mean noise of these qubits, or of these pairs."""

    qubits: Group
    pairs: tuple[Group, ...]
    left_out: Group  # qubits without T1 or T2, and pairs whose gate is broken
    given: Mapping[str, float]

    def value(self, name: str) -> Any:
        return self.given.get(name, ASSUMPTIONS[name])

    def filled(self, device: Device) -> Device:
        """Without ZZ. Where there is no pair, each qubit is paired with a twin."""
        qubits = {}
        for name in dict.fromkeys([*self.qubits, *(q for pair in self.pairs for q in pair)]):
            qubit = self._filled(device.qubit(name))
            if "readout_error" in self.given:
                qubit = replace(qubit, readout_error=(qubit.readout_error,) * 2)
            qubits[name] = replace(qubit, assumptions=())
        couplings = [device.coupling(*pair) for pair in self.pairs]
        if not self.pairs:
            couplings = [Coupling(qubits=pair) for pair in self.played_pairs]
            qubits |= {twin: qubits[name] for name, twin in self.played_pairs}
        plain = (replace(self._filled(c), zz_mhz=0.0, gate="cz", control=None) for c in couplings)
        return Device(qubits=qubits, couplings=tuple(plain), name=device.name)

    @property
    def played_pairs(self) -> tuple[Any, ...]:
        return self.pairs or tuple((name, f"twin of {name}") for name in self.qubits)

    def _filled(self, holder: Any) -> Any:
        own = [name for name in ASSUMPTIONS if hasattr(holder, name)]
        open_ = [name for name in own if name in self.given or getattr(holder, name) is None]
        return replace(holder, **{name: self.value(name) for name in open_})


def sample_of(
    machine: DiagnosedDevice, qubits: Sequence[str] | None, given: Mapping[str, float]
) -> Sample:
    """The pairs are those among the qubits, or else those that have one of them."""
    _check(given)
    device = machine.device()
    chosen = tuple(dict.fromkeys([qubits] if isinstance(qubits, str) else qubits or machine.qubits))

    def usable(name: str) -> bool:
        return all(f in given or getattr(device.qubit(name), f) for f in ("t1_ns", "t2_ns"))

    if not (kept := tuple(filter(usable, chosen))):
        raise InputError(
            f"{device.name}: neither the data nor a device file gives T1 and T2 of "
            f"{', '.join(chosen[:8])}; give them with --t1 and --t2"
        )
    couplings = [c for c in device.couplings if all(map(usable, c.qubits))]
    near = [c for c in couplings if set(c.qubits) <= set(kept)]
    near = near or [c for c in couplings if set(c.qubits) & set(kept)]
    near = [c for c in near if c.cz_ns is not None] or near
    broken = [c for c in near if given.get("cz_error", c.cz_error) >= _BROKEN]
    return Sample(
        qubits=kept,
        pairs=tuple(c.qubits for c in near if c not in broken),
        left_out=(*(q for q in chosen if q not in kept), *("-".join(c.qubits) for c in broken)),
        given=given,
    )


def origins_of(machine: DiagnosedDevice, sample: Sample) -> dict[str, list[str]]:
    """For each origin, the values that it gives for at least one qubit or pair."""
    measured, found = machine.measured(), defaultdict(list)
    fitted = {qubits for _, qubits in measured}  # a rotation that they leave open is assumed

    def origins(name: str) -> Iterator[str]:
        if name in sample.given or name in ("readout_ns", "reset_ns"):
            yield GIVEN if name in sample.given else ASSUMED
            return
        groups = sample.pairs if name in COUPLING_FIELDS else [(q,) for q in sample.qubits]
        if not groups and name in ASSUMPTIONS:
            yield ASSUMED
        for group in groups:
            if (name, frozenset(group)) in measured:
                yield MEASURED
            elif _is_stated(machine.file, name, group):
                yield FILE
            elif name in ASSUMPTIONS or frozenset(group) in fitted:
                yield ASSUMED

    for name in (*ASSUMPTIONS, *(term.name for term in _ROTATIONS)):
        for origin in set(origins(name)):
            found[origin].append(name)
    return {origin: found[origin] for origin in (MEASURED, FILE, GIVEN, ASSUMED) if found[origin]}


def _is_stated(file: Device, name: str, group: Group) -> bool:
    """A file cannot tell an error of zero from one that it leaves out."""
    if name == "readout_error":
        return any(file.qubit(*group).readout_error)
    return file.value(FIELDS[name], group) not in (None, FIELDS[name].default)


def check_duration(name: str, value: float) -> None:
    if not 0 <= value < math.inf:
        raise InputError(f"{name} must be finite and not negative, got {value}")


def _check(given: Mapping[str, float]) -> None:
    for name, value in given.items():
        if name not in ASSUMPTIONS:
            raise InputError(f"{name!r} cannot be given; choose from {', '.join(ASSUMPTIONS)}")
        highest = _BROKEN if name == "cz_error" else 0.5
        if name in ("t1_ns", "t2_ns"):
            if not value > 0:
                raise InputError(f"{name} must be positive, got {value}")
        elif name.endswith("_ns"):
            check_duration(name, value)
        elif not 0 <= value < highest:
            raise InputError(f"{name} must be at least 0 and below {highest}, got {value}")
