"""A device as frozen data. Times are in nanoseconds and frequencies in cycles (value/2π)."""

import inspect
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

from device_models._io.errors import InputError
from device_models._io.units import fold
from device_models.devices.fields import Field
from device_models.devices.terms import TERMS

TwoQubitGate = Literal["cz", "ecr", "sqrt_iswap"]
# Turning the first knob by 1 acts as turning the second by the factor would on an ideal machine.
KnobEffects = tuple[tuple[str, str, float], ...]
Sense = Literal["standard", "mirrored"]
Holder = TypeVar("Holder", bound=type)

_SETTINGS = [term.setting for term in TERMS if term.knob]
_OTHER_NUMBERS = (
    Field("frequency_mhz", "frequency", default=None, low=0, open=True),
    Field("anharmonicity_mhz", "frequency", default=None),
    Field("stray_drive_1", "number", qubit_count=2, low=-1, high=1),
    Field("stray_drive_2", "number", qubit_count=2, low=-1, high=1),
    Field("stray_phase_rad", "angle", qubit_count=2),
)
FIELDS = {field.name: field for field in (*TERMS, *_SETTINGS, *_OTHER_NUMBERS)}
QUBIT_FIELDS = {name: field for name, field in FIELDS.items() if field.qubit_count == 1}
COUPLING_FIELDS = {name: field for name, field in FIELDS.items() if field.qubit_count == 2}
# The terms by their names in a device, in a fit, in a diagnosis, and in any result.
ERRORS = {term.name: term for term in TERMS}
FITTED = {term.fitted: term for term in TERMS if term.prior}
ESTIMATED = {term.quantity: term for term in TERMS if term.cause and term.prior}
KNOBS = {term.knob.name: term for term in TERMS if term.knob}
REPORTED = {term.reported: term for term in TERMS if term.reported}


def _with_all_fields(holder: Holder) -> Holder:
    """Adds the attributes that a class does not spell out for type checkers."""
    holder.__doc__ = inspect.cleandoc(holder.__doc__ or "")
    for name, field in (QUBIT_FIELDS if holder.__name__ == "Qubit" else COUPLING_FIELDS).items():
        if name not in holder.__annotations__:
            holder.__annotations__[name] = float | None if field.default is None else float
            holder.__doc__ += f"\n    {name}: {field.meaning}"
            setattr(holder, name, field.default)
    return holder


@dataclass(frozen=True, kw_only=True)
@_with_all_fields
class Qubit:
    """One qubit's calibration. None is a missing value, which is an error only when it is used.

    Args:
        t1_ns: The lifetime of |1⟩.
        t2_ns: The lifetime of a superposition, as an echo measures it.
        x90_ns: The duration of an X90.
        readout_error: P(1|0) and P(0|1).
        thermal_population: Of |1⟩ when a circuit starts.
        frequency_mhz: From |0⟩ to |1⟩.
        anharmonicity_mhz: The frequency from |1⟩ to |2⟩, minus that.
        detuning_mhz: Qubit minus oscillator, on top of what the frame gives.
        amplitude_error: An X90 rotates by (1 + this)·π/2.
        drag: The DRAG coefficient of shaped pulses.
        pulse_phase_rad: An X90 acts as Rz(this)·X90·Rz(this), which is what a wrong DRAG does.
        leakage: The chance per X90 that |1⟩ goes to |2⟩.
        leak_decay: |2⟩ relaxes this many times as fast as |1⟩.
        frequency_spread_mhz: The standard deviation of the detuning from shot to shot.
        x90_error: The X90's average gate infidelity, apart from the errors above.
        oscillator_shift_mhz: A correction to set on the controller, as are the next two. The
            errors above are those that are then left.
        amplitude_correction: The X90's amplitude is to be multiplied by 1 + this.
        pulse_z_rad: A virtual Z to put on each side of every X90.
        knob_effects: What `calibrate` learned of the knobs: (turned, acts as, factor) for each.
        working: False keeps it out of a run on the whole device.
        assumptions: What a reader filled in or doubted; told when the qubit is used.
    """

    t1_ns: float | None = None
    t2_ns: float | None = None
    x90_ns: float | None = None
    readout_error: tuple[float, float] = (0.0, 0.0)
    thermal_population: float = 0.0
    frequency_mhz: float | None = None
    anharmonicity_mhz: float | None = None
    detuning_mhz: float = 0.0
    amplitude_error: float = 0.0
    drag: float = 0.5
    pulse_phase_rad: float = 0.0
    leakage: float = 0.0
    leak_decay: float = 2.0
    frequency_spread_mhz: float = 0.0
    x90_error: float = 0.0
    oscillator_shift_mhz: float = 0.0
    amplitude_correction: float = 0.0
    pulse_z_rad: float = 0.0
    knob_effects: KnobEffects = ()
    working: bool = True
    assumptions: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
@_with_all_fields
class Coupling:
    """Two neighbours: H/ħ = (χ/2) Z⊗Z with zz = 2χ, and their gate if they have one.

    The values named after the CZ are those of whichever two-qubit gate is played.

    Args:
        qubits: Their names.
        gate: Their native two-qubit gate.
        control: Of an ECR; None if either qubit will do.
        leaking: The qubit that a CZ's leakage takes to |2⟩. By default it is the one with the
            higher frequency, or else the second.
        cz_follows_z: Whether the controller lets a CZ's swap and leakage feel virtual Z gates.
        zz_mhz: How far one's frequency rises when the other is in |1⟩.
        cz_ns: The gate's duration; None if they have none.
        cz_error: Its average gate infidelity, apart from the phases below.
        cz_z1_rad: a of a gate that is followed by diag(1, e^(ib), e^(ia), e^(i(a + b + φ))).
        cz_z2_rad: b of it.
        cz_phase_rad: φ of it.
        cz_z1_correction_rad: What to add to a on the controller; a is what is then left.
        cz_z2_correction_rad: The same for b.
        cz_phase_correction_rad: The same for φ.
        cz_leakage: The chance per CZ that |11⟩ goes to |02⟩ or |20⟩.
        stray_drive_1: The share of each pulse of the second qubit that reaches the first.
        stray_drive_2: The same from the first to the second.
        stray_phase_rad: The phase that such a pulse gains on its way.
        knob_effects: As a qubit's.
    """

    qubits: tuple[str, str]
    gate: TwoQubitGate = "cz"
    control: str | None = None
    leaking: str | None = None
    cz_follows_z: bool = False
    zz_mhz: float = 0.0
    cz_ns: float | None = None
    cz_error: float = 0.0
    cz_z1_rad: float = 0.0
    cz_z2_rad: float = 0.0
    cz_phase_rad: float = 0.0
    cz_z1_correction_rad: float = 0.0
    cz_z2_correction_rad: float = 0.0
    cz_phase_correction_rad: float = 0.0
    cz_leakage: float = 0.0
    stray_drive_1: float = 0.0
    stray_drive_2: float = 0.0
    stray_phase_rad: float = 0.0
    knob_effects: KnobEffects = ()


@dataclass(frozen=True, kw_only=True)
class Device:
    """Named qubits and the couplings between them.

    Args:
        qubits: By their names.
        couplings: Between neighbours.
        name: What messages and reports call it.
        virtual_z: "standard", or "mirrored" if the controller's Rz(θ) is Rz(−θ). None is not
            known, and is taken as standard.
    """

    qubits: Mapping[str, Qubit]
    couplings: tuple[Coupling, ...] = ()
    name: str = "device"
    virtual_z: Sense | None = None

    def __hash__(self) -> int:
        return hash(frozenset(self.qubits))

    def qubit(self, name: str) -> Qubit:
        """Look up a qubit. An unknown one is an InputError.

        Args:
            name: As the device spells it.

        Returns:
            Its calibration.
        """
        if name not in self.qubits:
            known = ", ".join(list(self.qubits)[:8]) + (", …" if len(self.qubits) > 8 else "")
            raise InputError(f"{self.name}: unknown qubit {name!r}; its qubits are {known}")
        return self.qubits[name]

    def coupling(self, first: str, second: str) -> Coupling | None:
        """Look up a coupling.

        Args:
            first: A qubit's name.
            second: Another; the order does not matter.

        Returns:
            Their coupling, or None.
        """
        return self._partners.get(first, {}).get(second, (0, None))[1]

    def neighbours(self, names: Iterable[str]) -> tuple[str, ...]:
        """Look up the neighbours of some qubits.

        Args:
            names: Those qubits.

        Returns:
            The qubits outside `names` that are coupled to one of them.
        """
        inside = set(names)
        touching = (q for c in self._touching(inside) for q in c.qubits)
        return tuple(dict.fromkeys(q for q in touching if q not in inside))

    def around(self, names: Sequence[str]) -> "Device":
        """Cut out all that some qubits feel.

        Args:
            names: Those qubits.

        Returns:
            A device of them, their neighbours, and the couplings that touch them.
        """
        qubits = {name: self.qubit(name) for name in (*names, *self.neighbours(names))}
        return replace(self, qubits=qubits, couplings=self._touching(names))

    def _touching(self, names: Iterable[str]) -> tuple[Coupling, ...]:
        found = dict(each for name in names for each in self._partners.get(name, {}).values())
        return tuple(found[number] for number in sorted(found))

    @cached_property
    def _partners(self) -> dict[str, dict[str, tuple[int, Coupling]]]:
        """Each qubit's couplings with their places, so that a lookup need not scan them all."""
        found: dict[str, dict[str, tuple[int, Coupling]]] = {}
        for number, coupling in enumerate(self.couplings):
            for name, other in coupling.qubits, coupling.qubits[::-1]:
                found.setdefault(name, {}).setdefault(other, (number, coupling))
        return found

    def with_qubit(self, name: str, /, **changes: Any) -> "Device":
        """Replace some values of one qubit.

        Args:
            name: The qubit's name.
            **changes: Fields of `Qubit`.

        Returns:
            A changed copy.
        """
        return replace(self, qubits={**self.qubits, name: replace(self.qubit(name), **changes)})

    def with_coupling(self, first: str, second: str, /, **changes: Any) -> "Device":
        """Replace some values of one coupling, which is added if need be.

        Args:
            first: A qubit's name; `cz_z1_rad` is that of this one.
            second: The other's.
            **changes: Fields of `Coupling`.

        Returns:
            A changed copy.
        """
        for name in (first, second):
            self.qubit(name)
        if first == second:
            raise InputError(f"{self.name}: qubit {first!r} cannot be coupled to itself")
        old = self.coupling(first, second) or Coupling(qubits=(first, second))
        changes = {_as_stored(old, first, name): value for name, value in changes.items()}
        couplings = {c.qubits: c for c in self.couplings} | {old.qubits: replace(old, **changes)}
        return replace(self, couplings=tuple(couplings.values()))

    def with_two_qubit_gate(self, gate: TwoQubitGate) -> "Device":
        """Let every pair play one gate, with the duration and errors of its own.

        Args:
            gate: Its name, such as "ecr".

        Returns:
            A changed copy.
        """
        return replace(self, couplings=tuple(replace(c, gate=gate) for c in self.couplings))

    def value(self, field: Field, qubits: Sequence[str]) -> float | None:
        """Look up one number.

        Args:
            field: Its declaration.
            qubits: One name, or two in the order that the field refers to.

        Returns:
            The value, or None if the device lacks it.
        """
        if field.qubit_count == 1:
            return getattr(self.qubit(*qubits), field.name)
        if (coupling := self.coupling(*qubits)) is None:
            return None
        return getattr(coupling, _as_stored(coupling, qubits[0], field.name))

    def with_value(self, field: Field, qubits: Sequence[str], value: float) -> "Device":
        """Replace one number.

        Args:
            field: Its declaration.
            qubits: As in `value`.
            value: In the field's unit.

        Returns:
            A changed copy.
        """
        change: Any = self.with_qubit if field.qubit_count == 1 else self.with_coupling
        return change(*qubits, **{field.name: value})


def holder_of(device: Device, qubits: Sequence[str]) -> Qubit | Coupling | None:
    return device.qubit(*qubits) if len(qubits) == 1 else device.coupling(*qubits)


def half_zz_mhz(couplings: Iterable[Coupling], name: str) -> float:
    """How far a qubit's bare frequency lies above its dressed one."""
    return sum(c.zz_mhz for c in couplings if name in c.qubits) / 2


def as_seen(device: Device) -> Device:
    """The device with a standard virtual Z that gives the same counts in every circuit."""
    if device.virtual_z != "mirrored":
        return device

    def reversed_(holder: Any) -> Any:
        names = (term.name for term in TERMS if term.reverses and hasattr(holder, term.name))
        return replace(holder, **{name: -getattr(holder, name) for name in names})

    qubits = {name: reversed_(qubit) for name, qubit in device.qubits.items()}
    couplings = tuple(map(reversed_, device.couplings))
    return replace(device, qubits=qubits, couplings=couplings, virtual_z="standard")


def leaking_qubit(device: Device, coupling: Coupling) -> str:
    first, second = (device.qubit(name).frequency_mhz for name in coupling.qubits)
    return coupling.leaking or coupling.qubits[not (first and second and first > second)]


def _as_stored(coupling: Coupling, first: str, name: str) -> str:
    """The coupling's attribute for `name` of a pair that begins with `first`."""
    mirror = name in COUPLING_FIELDS and COUPLING_FIELDS[name].mirror
    return mirror if mirror and first != coupling.qubits[0] else name


def resolve_qubit(device: Device, name: str) -> str:
    """The device's own name for a qubit: `0` and `q0` find `Q0`, and `q(4, 5)` finds `4_5`.

    The exact name always wins, and a loose one must fit only one qubit.
    """
    if name not in device.qubits:
        fitting = [known for known in device.qubits if _loosely(known) == _loosely(name)]
        if len(fitting) == 1:
            return fitting[0]
    device.qubit(name)  # refuses an unknown name
    return name


def _loosely(name: str) -> str:
    numbered = re.fullmatch(r"q?[_ (\[]?(\d{1,9})(?:(?:_|, ?)(\d{1,9}))?[)\]]?", fold(name))
    return "_".join(str(int(n)) for n in numbered.groups() if n) if numbered else fold(name)


def with_cold(device: Device, names: Collection[str]) -> Device:
    """The device with those of these qubits that it has starting in |0⟩."""
    for name, qubit in device.qubits.items():
        if qubit.thermal_population and name in names:
            device = device.with_qubit(name, thermal_population=0.0)
    return device
