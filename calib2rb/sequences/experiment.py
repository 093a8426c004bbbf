"""An experiment's settings, from a TOML file or from Python, with the same keys in both."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from calib2rb.sequences.fields import (
    DeviceField,
    Frequency,
    GateField,
    Name,
    PlantedField,
    Probability,
    Settings,
    Time,
    whole,
)
from device_models._io.errors import InputError, naming
from device_models._io.toml import read_toml, validated
from device_models.devices.device import Device
from device_models.devices.load import load_device
from device_models.devices.names import resolve_qubit

Group = tuple[str, ...]
Frame = Literal["bare", "dressed"]
Delays = Annotated[tuple[Time, ...], Field(min_length=1, max_length=10_000)]
MAX_QUBITS = 1_000
MAX_LENGTH = 1_000_000
MAX_SHOTS = 1_000_000_000

# The keys that mean something to some protocols only.
_PROTOCOLS_OF_KEY = {
    "gate": ("interleaved",),
    "order": ("interleaved", "trb"),
    "bases": ("2rb",),
    "preparations": ("rb",),
    "crosstalk": ("2rb",),
    "detuning_mhz": ("ramsey", "zz"),
    "echo": ("zz",),
}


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
    planted: PlantedField | None = None  # a gate-independent channel in place of the device's noise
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

    protocol: Literal[
        "2rb", "rb", "interleaved", "unitarity", "trb", "t1", "ramsey", "echo", "zz"
    ] = "2rb"
    device: DeviceField | None = None
    groups: Groups = Field(alias="qubits")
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
    bases: Literal["XYZ", "Z"] = "XYZ"
    preparations: Literal["all", "zero"] = "all"
    detuning_mhz: Frequency | None = Field(default=None, alias="detuning")
    echo: bool = False
    target_h_error: Annotated[float, Field(gt=0, lt=1)] | None = None
    budget_shots: Annotated[int, whole(1)] | None = None
    budget_ns: Time | None = Field(default=None, alias="budget_time")
    shot_overhead_ns: Time = Field(250_000.0, alias="shot_overhead")
    pilot: str | None = None
    notes: str = Field("", max_length=100_000)
    simulation: Simulation = Simulation()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, protocols in _PROTOCOLS_OF_KEY.items():
            field = Experiment.model_fields[key]
            if self.protocol not in protocols and getattr(self, key) != field.default:
                raise InputError(
                    f"{field.alias or key}: applies to the protocol {' or '.join(protocols)}, "
                    f"not to {self.protocol}"
                )
        if self.crosstalk and (self.cases or self.device is None):
            raise InputError("crosstalk: needs a device, to find the neighbours, and no cases")
        goals = [self.target_h_error, self.budget_shots, self.budget_ns]
        if sum(goal is not None for goal in goals) > 1:
            raise InputError("give only one of target_h_error, budget_shots and budget_time")
        if (
            self.protocol == "interleaved"
            and self.gate is None
            and not (self.delays_ns or self.cases)
        ):
            raise InputError('gate: interleaved RB needs one, such as "x90", or else delays')
        _refuse_repeats("lengths", self.lengths or ())
        _refuse_repeats("cases", (case.name for case in self.cases))
        _refuse_repeats("delays", self.delays_ns or (), " ns")
        self._check_qubits("qubits", self.groups, ())
        for number, case in enumerate(self.cases, 1):
            _refuse_repeats(f"cases[{number}].delays", case.delays_ns or (), " ns")
            self._check_qubits(f"cases[{number}]", case.groups or self.groups, case.excited)
        return self

    def _check_qubits(self, key: str, groups: tuple[Group, ...], excited: Group) -> None:
        names = [*(name for group in groups for name in group), *excited]
        if len(names) > MAX_QUBITS:
            raise InputError(f"{key}: {len(names):,} qubits; the limit is {MAX_QUBITS:,}")
        _refuse_repeats(key, names)
        sizes = {"zz": (2,), "trb": (1,)}.get(self.protocol, (1, 2))
        for group in groups:
            if len(group) not in sizes and self.protocol not in ("t1", "ramsey", "echo"):
                raise InputError(
                    f"{key}: {self.protocol} runs on groups of {' or '.join(map(str, sizes))} "
                    f"qubit(s), not {len(group)}; to run qubits side by side write "
                    f'[["{group[0]}"], …]'
                )
        if self.bases == "Z" and any(len(group) == 2 for group in groups):
            raise InputError('bases: "Z" is for single qubits; a pair needs all its settings for u')
        if self.gate is not None and self.gate.unitary is not None:
            size = len(self.gate.unitary) // 2
            if any(len(group) != size for group in groups):
                raise InputError(f"gate: acts on {size} qubit(s), unlike a group in {key}")
        for device in filter(None, (self.device, self.simulation.device)):
            with naming(key):
                for name in names:
                    device.qubit(name)


def _refuse_repeats(key: str, values: Iterable[object], unit: str = "") -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{key}: {value!r}{unit} is listed {count} times")


def experiment(**settings: Any) -> Experiment:
    """An experiment from the keys of an experiment file.

    `device` may also be a `Device`, `simulation.planted` a `Channel`, and `gate` a matrix.
    """
    return _build(_plain(settings), Path(), "experiment")


def load_experiment(path: str | Path) -> Experiment:
    """Read an experiment file. The paths in it are relative to the file."""
    return _build(read_toml(path), Path(path).parent, str(path))


def _build(settings: dict[str, Any], folder: Path, source: str) -> Experiment:
    for table in (settings, settings.get("simulation")):
        if isinstance(table, dict) and isinstance(table.get("device"), str | Path):
            path = folder / table["device"]
            if not path.exists():
                raise InputError(f"{source}: device: there is no file {str(path)!r}")
            table["device"] = load_device(path)
    if isinstance(settings.get("pilot"), str | Path):
        settings["pilot"] = str(folder / settings["pilot"])
    if isinstance(device := settings.get("device"), Device):
        cases = settings.get("cases")
        for table in (settings, *(cases if isinstance(cases, list) else ())):
            for key in table.keys() & {"qubits", "excited"} if isinstance(table, dict) else ():
                table[key] = _spelled_as_in(device, table[key])
    return validated(Experiment, settings, source)


def _spelled_as_in(device: Device, names: Any) -> Any:
    if isinstance(names, list):
        return [_spelled_as_in(device, name) for name in names]
    try:
        return resolve_qubit(device, str(names))
    except InputError:
        return names  # validation reports it, with its key


def _plain(value: Any) -> Any:
    """A copy in the types that TOML gives."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
