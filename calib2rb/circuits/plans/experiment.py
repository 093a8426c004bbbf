"""An experiment's settings: how each is read and written back, and the checks of every protocol."""

import inspect
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
import pydantic
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from calib2rb.circuits.gates import Gate, parse_gate
from calib2rb.core.data import Group
from device_models._io.documents import FrequencyMhz, TimeNs
from device_models._io.errors import InputError, naming
from device_models._io.units import format_frequency, format_time
from device_models.channels import noise
from device_models.channels.channel import Channel
from device_models.devices.device import Coupling, Device, TwoQubitGate

DEFAULT_PROTOCOL = "2rb"
MAX_QUBITS = 1_000
MAX_LENGTH = 1_000_000
MAX_SHOTS = 1_000_000_000
_TICK_TOLERANCE = 1e-6  # of a tick; a clock such as 32/9 ns has no exact float
_LEAST_CONTRAST = 0.1  # of a readout; at this a qubit needs a hundred times the shots
_BROKEN_GATE_ERROR = 0.75  # that of a gate which leaves nothing of the state
_NOISE_MODELS: dict[str, Callable[..., Channel]] = {
    "e1": noise.e1,
    "e2": noise.e2,
    "depolarizing": noise.depolarizing,
    "amplitude_damping": noise.amplitude_damping,
    "rotation": noise.rotation,
    "ptm": Channel.from_ptm,
}


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"should be a name in quotes, not {value!r}")
    name = str(value).strip()
    if not 0 < len(name) <= 200 or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise InputError(f"a name has 1 to 200 characters on one line, unlike {name[:60]!r}")
    return name


def _device(value: Any) -> Device:
    if not isinstance(value, Device):
        raise InputError(f"should be the path of a device file, not {value!r}")
    return value


def _injected(value: Any) -> Channel:
    if isinstance(value, Channel):
        return value
    if not isinstance(value, dict) or str(value.get("model")) not in _NOISE_MODELS:
        raise InputError(
            f'should be a table such as {{model = "e1", p = 0.02, q = 0.98}}; '
            f"the models are {', '.join(_NOISE_MODELS)}"
        )
    build = _NOISE_MODELS[value["model"]]
    try:
        return build(**{key: item for key, item in value.items() if key != "model"})
    except (TypeError, AttributeError):
        keys = ", ".join(inspect.signature(build).parameters)
        raise InputError(f"the model {value['model']} takes {keys}, not {value}") from None


def _positive(time_ns: float) -> float:
    if time_ns <= 0:
        raise InputError("should be longer than 0 ns")
    return time_ns


def _as_groups(value: Any) -> Any:
    """A flat list of names is one group."""
    flat = isinstance(value, list | tuple) and not any(isinstance(v, list | tuple) for v in value)
    return [value] if flat and value else value


_OPAQUE = pydantic.WithJsonSchema({})
_WRITE_GATE = PlainSerializer(lambda g: g.name or np.asarray(g.unitary).astype(str).tolist())
_WRITE_CHANNEL = PlainSerializer(lambda channel: {"model": "ptm", "ptm": channel.ptm.tolist()})
Name = Annotated[str, PlainValidator(_name), _OPAQUE]
Names = Annotated[tuple[Name, ...], Field(min_length=1)]
Groups = Annotated[tuple[Names, ...], Field(min_length=1), pydantic.BeforeValidator(_as_groups)]
Count = Annotated[int, Field(strict=True, ge=1)]  # strict, or `true` would count as 1
Length = Annotated[Count, Field(le=MAX_LENGTH)]
Probability = Annotated[float, Field(ge=0, le=1, strict=True)]
Choice = Literal["all", "pairs"]
Frame = Literal["bare", "dressed"]
Frequency = Annotated[FrequencyMhz, PlainSerializer(format_frequency)]
Time = Annotated[TimeNs, PlainSerializer(format_time)]
Span = Annotated[Time, pydantic.AfterValidator(_positive)]
Delays = Annotated[tuple[Time, ...], Field(min_length=1, max_length=10_000)]
# A run keeps its devices in files of their own.
DeviceField = Annotated[Device, PlainValidator(_device), PlainSerializer(lambda d: d.name), _OPAQUE]
GateField = Annotated[Gate, PlainValidator(parse_gate), _WRITE_GATE, _OPAQUE]
ChannelField = Annotated[Channel, PlainValidator(_injected), _WRITE_CHANNEL, _OPAQUE]


class Settings(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Limits(Settings):
    """The table `limits` of an experiment. None is no limit, or a cost that is not known."""

    clock_ns: Span | None = Field(default=None, alias="clock")  # every wait is a multiple of it
    no_waits: bool | None = Field(default=None, strict=True)  # a tune-up then plans none

    # One circuit.
    max_length: Count | None = None  # in random elements
    max_moments: Count | None = None
    max_gates: Count | None = None
    max_duration_ns: Span | None = Field(default=None, alias="max_duration")
    # A vendor's estimate: what we choose keeps to it, and what the user chose only gets a warning.
    advised_duration_ns: Span | None = Field(default=None, alias="advised_duration")

    # One job, summed over its circuits.
    job_templates: Count | None = None  # circuits of one shape, which differ only in their angles
    job_circuits: Count | None = None
    job_shots: Count | None = None
    job_angles: Count | None = None
    job_instructions: Count | None = None  # on one qubit, as `Size` counts them

    # Time that is charged on top of the shots. Theirs is the experiment's `shot_overhead`.
    job_overhead_ns: Time | None = Field(default=None, alias="job_overhead")
    circuit_overhead_ns: Time | None = Field(default=None, alias="circuit_overhead")

    def within(self, other: "Limits") -> Self:
        """The stricter of each pair of limits, and these costs where they are given."""
        merged = {}
        for name, own in self:
            given = [value for value in (own, getattr(other, name)) if value is not None]
            strictest = min if name.startswith(("max", "advised", "job")) else max
            is_cost = name.endswith("overhead_ns")
            merged[name] = (given[0] if is_cost else strictest(given)) if given else None
        clock_ns = merged["clock_ns"]
        if clock_ns and not (self.is_on_clock(clock_ns) and other.is_on_clock(clock_ns)):
            clocks = " and ".join(format_time(each.clock_ns or 0) for each in (self, other))
            raise InputError(f"limits.clock: of {clocks}, neither is a multiple of the other")
        return self.model_copy(update=merged)

    def is_on_clock(self, wait_ns: float) -> bool:
        """Whether a wait is a whole number of ticks."""
        ticks = wait_ns / self.clock_ns if self.clock_ns else 0
        return abs(ticks - round(ticks)) < _TICK_TOLERANCE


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
    planted: ChannelField | None = None  # gate-independent, in place of the device's noise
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
    lengths: tuple[Length, ...] | None = Field(default=None, min_length=1)
    sequences: Count | None = None
    shots: Annotated[Count, Field(le=MAX_SHOTS)] | None = None
    seed: int = Field(default=0, strict=True, ge=0)
    design: Literal["icosahedral", "clifford", "clifford-uc", "inductive", "haar"] | None = None
    order: Annotated[Count, Field(le=4)] | None = None
    gate: GateField | None = None
    two_qubit_gate: TwoQubitGate | None = None  # default: `gate` if native, or each coupling's own
    compilation: Literal[1, 2] = 2  # 1 leaves the pulses of a two-qubit Clifford to rounding
    bases: Literal["XYZ", "Z"] = "XYZ"
    preparations: Literal["all", "zero"] = "all"
    detuning_mhz: Frequency | None = Field(default=None, alias="detuning")
    echo: bool = False
    target_h_error: Annotated[float, Field(gt=0, lt=1)] | None = None
    budget_circuits: Count | None = None
    budget_shots: Count | None = None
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


def candidates(device: Device, choice: Choice) -> dict[Group, str]:
    """Every qubit or every coupled pair, with the reason to skip it, which is "" if it works."""
    qubits, faults = device.qubits, {}
    # A file that gives no lifetimes at all says nothing against its qubits.
    timed = any(qubit.t1_ns and qubit.t2_ns for qubit in qubits.values())
    for name, qubit in qubits.items():
        if not qubit.working:
            faults[name] = "marked as not working"
        elif timed and not (qubit.t1_ns and qubit.t2_ns):
            faults[name] = "no T1 or no T2 was measured"
        elif abs(1 - sum(qubit.readout_error)) < _LEAST_CONTRAST:
            faults[name] = "the readout hardly tells |0⟩ from |1⟩"
    if choice == "all":
        return {(name,): faults.get(name, "") for name in qubits}

    def fault(coupling: Coupling) -> str:
        if not faults.keys().isdisjoint(coupling.qubits):
            return "one of the qubits does not work"
        stale = coupling.cz_ns is None or coupling.cz_error >= _BROKEN_GATE_ERROR
        return "no calibrated two-qubit gate" * stale

    return {coupling.qubits: fault(coupling) for coupling in device.couplings}


def _refuse_repeats(key: str, values: Iterable[object], unit: str = "") -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{key}: {value!r}{unit} is listed {count} times")
