"""An experiment's settings, with the checks that hold in every protocol."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from calib2rb.circuits.plans.fields import (
    DeviceField,
    Frequency,
    GateField,
    InjectedField,
    Name,
    Probability,
    Settings,
    Time,
    whole,
)
from calib2rb.circuits.plans.limits import Limits
from calib2rb.circuits.plans.whole_device import Choice, candidates
from calib2rb.core.data import Group
from device_models._io.errors import InputError, naming
from device_models.devices.device import TwoQubitGate

Frame = Literal["bare", "dressed"]
Delays = Annotated[tuple[Time, ...], Field(min_length=1, max_length=10_000)]
DEFAULT_PROTOCOL = "2rb"
MAX_QUBITS = 1_000
MAX_LENGTH = 1_000_000
MAX_SHOTS = 1_000_000_000


def _as_groups(value: Any) -> Any:
    """A flat list of names is one group."""
    flat = isinstance(value, list | tuple) and not any(isinstance(v, list | tuple) for v in value)
    return [value] if flat and value else value


Groups = Annotated[
    tuple[Annotated[tuple[Name, ...], Field(min_length=1)], ...],
    Field(min_length=1),
    BeforeValidator(_as_groups),
]


class Case(Settings):
    """One of several conditions in a run. What it leaves out comes from the experiment."""

    name: Name
    frame: Frame | None = None
    delays_ns: Delays | None = Field(default=None, alias="delays")
    groups: Groups | None = Field(default=None, alias="qubits")
    excited: tuple[Name, ...] = ()  # idle qubits that are flipped to |1⟩ at the start


class Simulation(Settings):
    """The truth that the simulated device plays. Analysis never sees it."""

    device: DeviceField | None = None  # default: the experiment's
    pulses: Literal["square", "drag", "instant"] = "square"
    planted: InjectedField | None = (
        None  # a gate-independent channel in place of the device's noise
    )
    readout_error: Probability | tuple[Probability, Probability] | None = None
    thermal_population: Probability | None = None

    def check_planted_fits(self, group: Group) -> None:
        if self.planted is not None and self.planted.dim != 2 ** len(group):
            raise InputError(
                f"simulation.planted: the channel has dimension {self.planted.dim}, "
                f"but {'-'.join(group)} has {2 ** len(group)}"
            )


class Experiment(Settings):
    """What to run. Build one with `experiment` or `load_experiment`."""

    protocol: str = DEFAULT_PROTOCOL
    device: DeviceField | None = None
    groups: Groups = Field(alias="qubits")
    chosen_by: Choice | None = None  # the word that stood for `qubits`; "pairs" play in layers
    delays_ns: Delays | None = Field(default=None, alias="delays")
    frame: Frame = "dressed"
    cases: tuple[Case, ...] = ()
    crosstalk: bool = False
    lengths: tuple[Annotated[int, whole(1, MAX_LENGTH)], ...] | None = Field(
        default=None, min_length=1
    )
    sequences: Annotated[int, whole(1)] | None = None
    shots: Annotated[int, whole(1, MAX_SHOTS)] | None = None
    seed: Annotated[int, whole(0)] = 0
    design: Literal["icosahedral", "clifford", "clifford-uc", "inductive", "haar"] | None = None
    order: Annotated[int, whole(1, 4)] | None = None
    gate: GateField | None = None
    two_qubit_gate: TwoQubitGate | None = None  # default: `gate` if native, or each coupling's own
    compilation: Literal[1, 2] = 2  # 1 leaves the pulses of a two-qubit Clifford to rounding
    bases: Literal["XYZ", "Z"] = "XYZ"
    preparations: Literal["all", "zero"] = "all"
    detuning_mhz: Frequency | None = Field(default=None, alias="detuning")
    echo: bool = False
    target_h_error: Annotated[float, Field(gt=0, lt=1)] | None = None
    budget_circuits: Annotated[int, whole(1)] | None = None
    budget_shots: Annotated[int, whole(1)] | None = None
    budget_ns: Time | None = Field(default=None, alias="budget_time")
    shot_overhead_ns: Time = Field(250_000.0, alias="shot_overhead")
    limits: Limits = Limits()
    pilot: str | None = None
    notes: str = Field("", max_length=100_000)
    simulation: Simulation = Simulation()

    @property
    def has_budget(self) -> bool:
        """Whether the run's circuits, shots or time are limited."""
        return any((self.budget_circuits, self.budget_shots, self.budget_ns is not None))

    @property
    def skipped(self) -> dict[Group, str]:
        """The qubits or pairs that "all" or "pairs" leaves out, each with the reason."""
        found = candidates(self.device, self.chosen_by) if self.device and self.chosen_by else {}
        return {group: reason for group, reason in found.items() if reason}

    @property
    def assumptions(self) -> dict[str, Group]:
        """What was assumed in reading the device file, each with the qubits that it concerns."""
        found: dict[str, Group] = {}
        for name in dict.fromkeys(name for _, group in self.named_groups() for name in group):
            for text in self.device.qubit(name).assumptions if self.device else ():
                found[text] = (*found.get(text, ()), name)
        return found

    def named_groups(self) -> Iterator[tuple[str, Group]]:
        """List the qubit groups, those of the cases too.

        Yields:
            The key that names a group in the file, and the group.
        """
        yield from (("qubits", group) for group in self.groups)
        for number, case in enumerate(self.cases, 1):
            yield from ((f"cases[{number}]", group) for group in case.groups or ())

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.crosstalk and (self.cases or self.device is None):
            raise InputError("crosstalk: needs a device, to find the neighbours, and no cases")
        goals = [self.target_h_error, self.budget_shots, self.budget_ns]
        if sum(goal is not None for goal in goals) > 1:
            raise InputError("give only one of target_h_error, budget_shots and budget_time")
        if self.budget_circuits and self.sequences:
            raise InputError("budget_circuits: it takes the place of sequences; give only one")
        _refuse_repeats("lengths", self.lengths or ())
        _refuse_repeats("cases", (case.name for case in self.cases))
        _refuse_repeats("delays", self.delays_ns or (), " ns")
        if self.chosen_by == "pairs" and (self.cases or self.crosstalk):
            raise InputError('qubits: "pairs" has a case for each layer, and takes no other cases')
        for together in [(g,) for g in self.groups] if self.chosen_by == "pairs" else [self.groups]:
            self._check_qubits("qubits", together, ())
        for number, case in enumerate(self.cases, 1):
            _refuse_repeats(f"cases[{number}].delays", case.delays_ns or (), " ns")
            self._check_qubits(f"cases[{number}]", case.groups or self.groups, case.excited)
        return self

    @model_validator(mode="after")
    def _choose_the_two_qubit_gate(self) -> Self:
        """The device is given it too, so that whatever is predicted from it has that gate."""
        if self.gate and self.gate.name in get_args(TwoQubitGate):
            object.__setattr__(self, "two_qubit_gate", self.two_qubit_gate or self.gate.name)
        if self.device and self.two_qubit_gate:
            object.__setattr__(self, "device", self.device.with_two_qubit_gate(self.two_qubit_gate))
        return self

    def _check_qubits(self, key: str, groups: tuple[Group, ...], excited: Group) -> None:
        names = [*(name for group in groups for name in group), *excited]
        if len(names) > MAX_QUBITS:
            raise InputError(f"{key}: {len(names):,} qubits; the limit is {MAX_QUBITS:,}")
        _refuse_repeats(key, names)
        for device in filter(None, (self.device, self.simulation.device)):
            with naming(key):
                for name in names:
                    device.qubit(name)


def _refuse_repeats(key: str, values: Iterable[object], unit: str = "") -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{key}: {value!r}{unit} is listed {count} times")
