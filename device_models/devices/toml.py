"""device.toml, the project's own device file."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import pydantic
import tomli_w
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from device_models._io.errors import InputError, naming
from device_models._io.toml import FrequencyMhz, TimeNs, did_you_mean, validated
from device_models._io.units import format_frequency, format_time
from device_models.devices.device import (
    COUPLING_FIELDS,
    KNOBS,
    QUBIT_FIELDS,
    Coupling,
    Device,
    KnobEffects,
    Qubit,
    Sense,
    TwoQubitGate,
)
from device_models.devices.exchange import zz_from_exchange
from device_models.devices.fields import Field


def _positive(time_ns: float) -> float:
    if time_ns == 0:
        raise ValueError("must be longer than zero")
    return time_ns


def _both_readout_errors(value: Any) -> Any:
    if not isinstance(value, list):
        value = [value, value]
    if len(value) != 2:
        raise ValueError(f"give one probability or [P(1|0), P(0|1)], not {len(value)} values")
    for error in value:
        if type(error) not in (int, float) or not 0 <= error <= 1:
            raise ValueError(f"should be a probability from 0 to 1, not {error!r}")
    return value


Lifetime = Annotated[TimeNs, AfterValidator(_positive)]
ReadoutError = Annotated[tuple[float, float], BeforeValidator(_both_readout_errors)]
_NUMBER = Annotated[float, pydantic.Field(strict=True)]
_TYPES = {"lifetime": Lifetime, "duration": TimeNs, "frequency": FrequencyMhz}
_WRITERS = {"ns": format_time, "MHz": format_frequency, "": float}
_CHOICES = ("gate", "control", "leaking", "cz_follows_z")  # of a coupling, which are no numbers


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


def _entry_of(fields: Mapping[str, Field]) -> Any:
    """A table with a key for each field, and one for the effects of their knobs."""
    knobs = [name for name, term in KNOBS.items() if term.name in fields]

    def listed(table: dict[str, dict[str, float]]) -> KnobEffects:
        for name in (*table, *(name for row in table.values() for name in row)):
            if name not in knobs:
                raise ValueError(f"unknown knob {name[:60]!r}; choose from {', '.join(knobs)}")
        return tuple((turned, *each) for turned, row in table.items() for each in row.items())

    factor = Annotated[float, pydantic.Field(strict=True, ge=-1e6, le=1e6)]
    effects = Annotated[dict[str, dict[str, factor]], AfterValidator(listed)]
    keys: dict[str, Any] = {"knob_effects": (effects, ())}
    for field in fields.values():
        bounds = zip(
            ("gt", "lt") if field.open else ("ge", "le"), (field.low, field.high), strict=True
        )
        limits: dict[str, Any] = {name: bound for name, bound in bounds if math.isfinite(bound)}
        checked = Annotated[_TYPES.get(field.kind, _NUMBER), pydantic.Field(**limits)]  # type: ignore[valid-type]
        keys[field.key] = checked, None
    return pydantic.create_model("_Fields", __base__=_Entry, **keys)


def _given(entry: _Entry, fields: Mapping[str, Field]) -> dict[str, Any]:
    keys = {name: field.key for name, field in fields.items()} | {"knob_effects": "knob_effects"}
    return {n: getattr(entry, key) for n, key in keys.items() if key in entry.model_fields_set}


class _QubitEntry(_entry_of(QUBIT_FIELDS)):  # type: ignore[misc]
    t_phi: Lifetime | None = None
    readout_error: ReadoutError = (0.0, 0.0)
    working: pydantic.StrictBool = True
    assumptions: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _one_way_to_dephase(self) -> Self:
        if self.t_phi is not None and self.t2 is not None:
            raise ValueError("give t2 or t_phi, not both: 1/t2 = 1/(2 t1) + 1/t_phi")
        if self.t_phi is not None and self.t1 is None:
            raise ValueError("t_phi needs t1 as well")
        return self

    def qubit(self) -> Qubit:
        values = _given(self, QUBIT_FIELDS)
        if self.t_phi:
            values["t2_ns"] = 1 / (0.5 / self.t1 + 1 / self.t_phi)
        values |= {"readout_error": self.readout_error, "working": self.working}
        return Qubit(assumptions=self.assumptions, **values)


class _CouplingEntry(_entry_of(COUPLING_FIELDS)):  # type: ignore[misc]
    qubits: list[str]
    gate: TwoQubitGate = "cz"
    control: str | None = None
    leaking: str | None = None
    cz_follows_z: pydantic.StrictBool = False
    chi: FrequencyMhz | None = None
    exchange: FrequencyMhz | None = None

    @model_validator(mode="after")
    def _a_pair_with_one_rate(self) -> Self:
        if len(self.qubits) != 2 or self.qubits[0] == self.qubits[1]:
            raise ValueError(f"qubits should name two different qubits, not {self.qubits[:5]}")
        for key in "control", "leaking":
            if (name := getattr(self, key)) not in (None, *self.qubits):
                raise ValueError(f"{key} should be one of {self.qubits}, not {name!r}")
        if [self.chi, self.zz, self.exchange].count(None) < 2:
            raise ValueError("give only one of chi, zz (which is 2·chi) and exchange")
        return self


class _DeviceFile(_Entry):
    name: str | None = None
    virtual_z: Sense | None = None
    qubits: dict[str, _QubitEntry]
    couplings: list[_CouplingEntry] = []


def device_from_toml(document: dict[str, Any], source: str) -> Device:
    """The device that a parsed device.toml describes."""
    file = validated(_DeviceFile, document, source)
    qubits = {name: entry.qubit() for name, entry in file.qubits.items()}
    couplings: dict[frozenset[str], Coupling] = {}
    for number, entry in enumerate(file.couplings, 1):
        place = f"{source}: couplings[{number}]"
        for name in entry.qubits:
            if name not in qubits:
                raise InputError(f"{place}: unknown qubit {name!r}{did_you_mean(name, qubits)}")
        first, second = entry.qubits
        if frozenset(entry.qubits) in couplings:
            raise InputError(f"{place}: {first} and {second} are already coupled above")
        values = _given(entry, COUPLING_FIELDS)
        values["zz_mhz"] = _zz_mhz(entry, qubits, place)
        values |= {key: getattr(entry, key) for key in _CHOICES}
        couplings[frozenset(entry.qubits)] = Coupling(qubits=(first, second), **values)
    return Device(
        qubits=qubits,
        couplings=tuple(couplings.values()),
        name=file.name or source,
        virtual_z=file.virtual_z,
    )


def _zz_mhz(entry: _CouplingEntry, qubits: dict[str, Qubit], place: str) -> float:
    if entry.exchange is None:
        return 2 * entry.chi if entry.chi is not None else entry.zz or 0.0
    a, b = (qubits[name] for name in entry.qubits)
    if not (a.frequency_mhz and b.frequency_mhz and a.anharmonicity_mhz and b.anharmonicity_mhz):
        raise InputError(f"{place}: exchange needs the frequency and anharmonicity of both qubits")
    with naming(place):
        return zz_from_exchange(
            (a.frequency_mhz, b.frequency_mhz),
            (a.anharmonicity_mhz, b.anharmonicity_mhz),
            entry.exchange,
        )


def device_to_toml(device: Device) -> str:
    """The text of a device.toml that loads as an equal device."""
    document: dict[str, Any] = {
        "name": device.name,
        **({"virtual_z": device.virtual_z} if device.virtual_z else {}),
        "qubits": {name: _qubit_keys(qubit) for name, qubit in device.qubits.items()},
    }
    # tomli_w would fold short couplings into one inline list; people edit them as blocks.
    blocks = [
        "\n[[couplings]]\n" + tomli_w.dumps(_coupling_keys(each)).replace("\n[", "\n[couplings.")
        for each in device.couplings
    ]
    return tomli_w.dumps(document) + "".join(blocks)


def _changed(holder: Qubit | Coupling, fields: Mapping[str, Field]) -> dict[str, Any]:
    values = {field: getattr(holder, name) for name, field in fields.items()}
    keys: dict[str, Any]
    keys = {f.key: _WRITERS[f.unit](value) for f, value in values.items() if value != f.default}
    for turned, acts_as, factor in holder.knob_effects:
        keys.setdefault("knob_effects", {}).setdefault(turned, {})[acts_as] = float(factor)
    return keys


def _qubit_keys(qubit: Qubit) -> dict[str, Any]:
    keys = _changed(qubit, QUBIT_FIELDS)
    if any(qubit.readout_error):
        keys["readout_error"] = [float(error) for error in qubit.readout_error]
    if not qubit.working:
        keys["working"] = False
    return keys | ({"assumptions": qubit.assumptions} if qubit.assumptions else {})


def _coupling_keys(coupling: Coupling) -> dict[str, Any]:
    keys = {"qubits": coupling.qubits, "zz": "0 kHz"} | {k: getattr(coupling, k) for k in _CHOICES}
    return {
        key: value for key, value in keys.items() if value != getattr(Coupling, key, None)
    } | _changed(coupling, COUPLING_FIELDS)
