"""device.toml, the project's own device file."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import pydantic
import tomli_w
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from device_models._io.documents import FrequencyMhz, TimeNs, validated
from device_models._io.errors import InputError, did_you_mean, naming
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
    errors = value if isinstance(value, list) else [value, value]
    if len(errors) != 2:
        raise ValueError(f"give one probability or [P(1|0), P(0|1)], not {len(errors)} values")
    for error in errors:
        if type(error) not in (int, float) or not 0 <= error <= 1:
            raise ValueError(f"should be a probability from 0 to 1, not {error!r}")
    return errors


Lifetime = Annotated[TimeNs, AfterValidator(_positive)]
ReadoutError = Annotated[tuple[float, float], BeforeValidator(_both_readout_errors)]
_Factor = Annotated[float, pydantic.Field(strict=True, ge=-1e6, le=1e6)]
_TYPES = {"lifetime": Lifetime, "duration": TimeNs, "frequency": FrequencyMhz}
_WRITERS = {"ns": format_time, "MHz": format_frequency, "": float}


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


def _entry_of(fields: Mapping[str, Field]) -> Any:
    """A table that reads each field from its key, and the effects of their knobs."""
    knobs = [name for name, term in KNOBS.items() if term.name in fields]

    def flattened(table: dict[str, dict[str, float]]) -> KnobEffects:
        for name in (*table, *(name for row in table.values() for name in row)):
            if name not in knobs:
                raise ValueError(f"unknown knob {name[:60]!r}; choose from {', '.join(knobs)}")
        return tuple((knob, *each) for knob, row in table.items() for each in row.items())

    effects = Annotated[dict[str, dict[str, _Factor]], AfterValidator(flattened)]
    keys: dict[str, Any] = {"knob_effects": (effects, ())}
    for name, f in fields.items():
        bounds = {"gt": f.low, "lt": f.high} if f.open else {"ge": f.low, "le": f.high}
        limits: dict[str, Any] = {side: x for side, x in bounds.items() if math.isfinite(x)}
        kind: Any = Annotated[_TYPES.get(f.kind, pydantic.StrictFloat), pydantic.Field(**limits)]
        keys[name] = kind, pydantic.Field(f.default, alias=f.key)
    return pydantic.create_model("_Fields", __base__=_Entry, **keys)


class _QubitEntry(_entry_of(QUBIT_FIELDS)):  # type: ignore[misc]
    t_phi: Lifetime | None = None
    readout_error: ReadoutError = (0.0, 0.0)
    working: pydantic.StrictBool = True
    assumptions: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _one_way_to_dephase(self) -> Self:
        if self.t_phi and self.t2_ns:
            raise ValueError("give t2 or t_phi, not both: 1/t2 = 1/(2 t1) + 1/t_phi")
        if self.t_phi and not self.t1_ns:
            raise ValueError("t_phi needs t1 as well")
        return self

    def qubit(self) -> Qubit:
        values = dict(self)
        if t_phi_ns := values.pop("t_phi"):
            values["t2_ns"] = 1 / (0.5 / self.t1_ns + 1 / t_phi_ns)
        return Qubit(**values)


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
        if len({"chi", "zz_mhz", "exchange"} & self.model_fields_set) > 1:
            raise ValueError("give only one of chi, zz (which is 2·chi) and exchange")
        return self

    def coupling(self, a: Qubit, b: Qubit) -> Coupling:
        values: dict[str, Any] = dict(self, qubits=tuple(self.qubits))
        if chi_mhz := values.pop("chi"):
            values["zz_mhz"] = 2 * chi_mhz
        if (exchange_mhz := values.pop("exchange")) is not None:
            frequencies: Any = a.frequency_mhz, b.frequency_mhz
            anharmonicities: Any = a.anharmonicity_mhz, b.anharmonicity_mhz
            if not all(frequencies + anharmonicities):
                raise InputError("exchange needs the frequency and anharmonicity of both qubits")
            values["zz_mhz"] = zz_from_exchange(frequencies, anharmonicities, exchange_mhz)
        return Coupling(**values)


class _DeviceFile(_Entry):
    name: str | None = None
    virtual_z: Sense | None = None
    qubits: dict[str, _QubitEntry]
    couplings: list[_CouplingEntry] = []


def device_from_toml(document: dict[str, Any], source: str) -> Device:
    file = validated(_DeviceFile, document, source)
    qubits = {name: entry.qubit() for name, entry in file.qubits.items()}
    by_pair: dict[frozenset[str], Coupling] = {}
    for number, entry in enumerate(file.couplings, 1):
        with naming(f"{source}: couplings[{number}]"):
            for name in entry.qubits:
                if name not in qubits:
                    raise InputError(f"unknown qubit {name!r}{did_you_mean(name, qubits)}")
            if frozenset(entry.qubits) in by_pair:
                raise InputError(f"{' and '.join(entry.qubits)} are already coupled above")
            by_pair[frozenset(entry.qubits)] = entry.coupling(*(qubits[q] for q in entry.qubits))
    name, couplings = file.name or source, tuple(by_pair.values())
    return Device(qubits=qubits, couplings=couplings, name=name, virtual_z=file.virtual_z)


def device_to_toml(device: Device) -> str:
    """The text of a device.toml that loads as an equal device."""
    qubits = {name: _qubit_keys(qubit) for name, qubit in device.qubits.items()}
    document = {"name": device.name, **_choices(device, "virtual_z"), "qubits": qubits}
    text = tomli_w.dumps(document)
    for c in device.couplings:  # as blocks, which people edit; tomli_w would fold short ones
        keys = {"qubits": c.qubits, "zz": "0 kHz"}
        keys |= _choices(c, "gate", "control", "leaking", "cz_follows_z")
        block = tomli_w.dumps(keys | _numbers(c, COUPLING_FIELDS))
        text += "\n[[couplings]]\n" + block.replace("\n[", "\n[couplings.")
    return text


def _qubit_keys(qubit: Qubit) -> dict[str, Any]:
    keys = _numbers(qubit, QUBIT_FIELDS)
    if any(qubit.readout_error):
        keys["readout_error"] = [float(error) for error in qubit.readout_error]
    if not qubit.working:
        keys["working"] = False
    return keys | ({"assumptions": qubit.assumptions} if qubit.assumptions else {})


def _choices(holder: object, *names: str) -> dict[str, Any]:
    """Those of some attributes that differ from their defaults."""
    return {n: getattr(holder, n) for n in names if getattr(holder, n) != getattr(type(holder), n)}


def _numbers(holder: Qubit | Coupling, fields: Mapping[str, Field]) -> dict[str, Any]:
    changed = ((fields[name], value) for name, value in _choices(holder, *fields).items())
    keys: dict[str, Any] = {field.key: _WRITERS[field.unit](value) for field, value in changed}
    for knob, acts_as, factor in holder.knob_effects:
        keys.setdefault("knob_effects", {}).setdefault(knob, {})[acts_as] = float(factor)
    return keys
