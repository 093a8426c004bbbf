"""device.toml, the project's own device file."""

from typing import Annotated, Any, Self

import tomli_w
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from device_models._io.errors import InputError
from device_models._io.toml import FrequencyMhz, TimeNs, did_you_mean, validated
from device_models._io.units import format_frequency, format_time
from device_models.devices.device import Coupling, Device, Qubit
from device_models.devices.exchange import zz_from_exchange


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
Number = Annotated[float, Field(strict=True)]
ReadoutError = Annotated[tuple[float, float], BeforeValidator(_both_readout_errors)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class _QubitEntry(_Entry):
    t1: Lifetime | None = None
    t2: Lifetime | None = None
    t_phi: Lifetime | None = None
    x90_duration: TimeNs | None = None
    readout_error: ReadoutError = (0.0, 0.0)
    thermal_population: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    frequency: Annotated[FrequencyMhz, Field(gt=0)] | None = None
    anharmonicity: FrequencyMhz | None = None
    detuning: FrequencyMhz = 0.0
    amplitude_error: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    drag: Number = 0.5
    assumptions: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _one_way_to_dephase(self) -> Self:
        if self.t_phi is not None and self.t2 is not None:
            raise ValueError("give t2 or t_phi, not both: 1/t2 = 1/(2 t1) + 1/t_phi")
        if self.t_phi is not None and self.t1 is None:
            raise ValueError("t_phi needs t1 as well")
        return self

    def qubit(self) -> Qubit:
        t2_ns = 1 / (0.5 / self.t1 + 1 / self.t_phi) if self.t1 and self.t_phi else self.t2
        return Qubit(
            t1_ns=self.t1,
            t2_ns=t2_ns,
            x90_ns=self.x90_duration,
            readout_error=self.readout_error,
            thermal_population=self.thermal_population,
            frequency_mhz=self.frequency,
            anharmonicity_mhz=self.anharmonicity,
            detuning_mhz=self.detuning,
            amplitude_error=self.amplitude_error,
            drag=self.drag,
            assumptions=self.assumptions,
        )


class _CouplingEntry(_Entry):
    qubits: list[str]
    chi: FrequencyMhz | None = None
    zz: FrequencyMhz | None = None
    exchange: FrequencyMhz | None = None
    cz_duration: TimeNs | None = None
    cz_error: Annotated[Number, Field(ge=0, le=0.8)] = 0.0  # no two-qubit channel is worse

    @model_validator(mode="after")
    def _a_pair_with_one_rate(self) -> Self:
        if len(self.qubits) != 2 or self.qubits[0] == self.qubits[1]:
            raise ValueError(f"qubits should name two different qubits, not {self.qubits[:5]}")
        if [self.chi, self.zz, self.exchange].count(None) < 2:
            raise ValueError("give only one of chi, zz (which is 2·chi) and exchange")
        return self


class _DeviceFile(_Entry):
    name: str | None = None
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
        couplings[frozenset(entry.qubits)] = Coupling(
            qubits=(first, second),
            zz_mhz=_zz_mhz(entry, qubits, place),
            cz_ns=entry.cz_duration,
            cz_error=entry.cz_error,
        )
    return Device(qubits=qubits, couplings=tuple(couplings.values()), name=file.name or source)


def _zz_mhz(entry: _CouplingEntry, qubits: dict[str, Qubit], place: str) -> float:
    if entry.exchange is None:
        return 2 * entry.chi if entry.chi is not None else entry.zz or 0.0
    a, b = (qubits[name] for name in entry.qubits)
    if not (a.frequency_mhz and b.frequency_mhz and a.anharmonicity_mhz and b.anharmonicity_mhz):
        raise InputError(f"{place}: exchange needs the frequency and anharmonicity of both qubits")
    try:
        return zz_from_exchange(
            (a.frequency_mhz, b.frequency_mhz),
            (a.anharmonicity_mhz, b.anharmonicity_mhz),
            entry.exchange,
        )
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def device_to_toml(device: Device) -> str:
    """The text of a device.toml that loads as an equal device."""
    document: dict[str, Any] = {
        "name": device.name,
        "qubits": {name: _qubit_keys(qubit) for name, qubit in device.qubits.items()},
    }
    # tomli_w would fold short couplings into one inline list; people edit them as blocks.
    blocks = [f"\n[[couplings]]\n{tomli_w.dumps(_coupling_keys(c))}" for c in device.couplings]
    return tomli_w.dumps(document) + "".join(blocks)


def _qubit_keys(qubit: Qubit) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for key, field, write in (
        ("t1", "t1_ns", format_time),
        ("t2", "t2_ns", format_time),
        ("x90_duration", "x90_ns", format_time),
        ("readout_error", "readout_error", lambda pair: [float(p) for p in pair]),
        ("thermal_population", "thermal_population", float),
        ("frequency", "frequency_mhz", format_frequency),
        ("anharmonicity", "anharmonicity_mhz", format_frequency),
        ("detuning", "detuning_mhz", format_frequency),
        ("amplitude_error", "amplitude_error", float),
        ("drag", "drag", float),
        ("assumptions", "assumptions", list),
    ):
        if getattr(qubit, field) != getattr(Qubit, field):
            keys[key] = write(getattr(qubit, field))
    return keys


def _coupling_keys(coupling: Coupling) -> dict[str, Any]:
    keys: dict[str, Any] = {"qubits": coupling.qubits, "zz": format_frequency(coupling.zz_mhz)}
    if coupling.cz_ns is not None:
        keys["cz_duration"] = format_time(coupling.cz_ns)
    if coupling.cz_error:
        keys["cz_error"] = float(coupling.cz_error)
    return keys
