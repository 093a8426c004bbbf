"""A device as frozen data. Times are in nanoseconds and frequencies in cycles (value/2π)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from device_models._io.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Qubit:
    """One qubit's calibration. None is a missing value, which is an error only when it is used."""

    t1_ns: float | None = None
    t2_ns: float | None = None
    x90_ns: float | None = None
    readout_error: tuple[float, float] = (0.0, 0.0)  # P(1|0), P(0|1)
    thermal_population: float = 0.0  # of |1⟩ when a circuit starts
    frequency_mhz: float | None = None
    anharmonicity_mhz: float | None = None
    detuning_mhz: float = 0.0  # qubit minus oscillator, on top of what the frame gives
    amplitude_error: float = 0.0  # an X90 turns by (1 + this)·π/2
    drag: float = 0.5
    assumptions: tuple[str, ...] = ()  # what a reader filled in or doubted; told when it is used


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """Two neighbours: H/ħ = (χ/2) Z⊗Z with zz = 2χ, and their CZ if they have one."""

    qubits: tuple[str, str]
    zz_mhz: float = 0.0
    cz_ns: float | None = None
    cz_error: float = 0.0  # average gate infidelity


@dataclass(frozen=True, kw_only=True)
class Device:
    """Named qubits and the couplings between them."""

    qubits: Mapping[str, Qubit]
    couplings: tuple[Coupling, ...] = ()
    name: str = "device"

    def qubit(self, name: str) -> Qubit:
        if name not in self.qubits:
            known = ", ".join(list(self.qubits)[:8]) + (", …" if len(self.qubits) > 8 else "")
            raise InputError(f"{self.name}: unknown qubit {name!r}; its qubits are {known}")
        return self.qubits[name]

    def coupling(self, first: str, second: str) -> Coupling | None:
        return next((c for c in self.couplings if set(c.qubits) == {first, second}), None)

    def neighbours(self, names: Iterable[str]) -> tuple[str, ...]:
        """The qubits outside `names` that are coupled to one of them."""
        inside = set(names)
        touching = (q for c in self.couplings if inside & set(c.qubits) for q in c.qubits)
        return tuple(dict.fromkeys(q for q in touching if q not in inside))

    def with_qubit(self, name: str, /, **changes: Any) -> "Device":
        """A copy in which some values of one qubit are replaced."""
        return replace(self, qubits={**self.qubits, name: replace(self.qubit(name), **changes)})

    def with_coupling(self, first: str, second: str, /, **changes: Any) -> "Device":
        """A copy in which some values of one coupling are replaced. It is added if need be."""
        for name in (first, second):
            self.qubit(name)
        if first == second:
            raise InputError(f"{self.name}: qubit {first!r} cannot be coupled to itself")
        old = self.coupling(first, second) or Coupling(qubits=(first, second))
        couplings = {c.qubits: c for c in self.couplings} | {old.qubits: replace(old, **changes)}
        return replace(self, couplings=tuple(couplings.values()))
