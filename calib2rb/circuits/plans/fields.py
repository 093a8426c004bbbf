"""The kinds of value in an experiment file, each with the way it is read and written back."""

import inspect
import re
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
)

from calib2rb.circuits.gates import Gate, gate_from_matrix, gate_from_text
from device_models._io.errors import InputError
from device_models._io.toml import FrequencyMhz, TimeNs
from device_models._io.units import format_frequency, format_time
from device_models.channels import noise
from device_models.channels.channel import Channel
from device_models.devices.device import Device

_NOISE_MODELS: dict[str, Any] = {
    "e1": noise.e1,
    "e2": noise.e2,
    "depolarizing": noise.depolarizing,
    "amplitude_damping": noise.amplitude_damping,
    "rotation": noise.rotation,
    "ptm": Channel.from_ptm,
}
_OPAQUE = WithJsonSchema({})


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def whole(low: int, high: int | None = None) -> Any:
    """Bounds on an integer. Strict, or `true` would count as 1."""
    return Field(strict=True, ge=low, le=high)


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


def _gate(value: Any) -> Gate:
    return gate_from_text(value) if isinstance(value, str) else gate_from_matrix(value)


def _write_gate(gate: Gate) -> Any:
    return gate.name or np.asarray(gate.unitary).astype(str).tolist()


Name = Annotated[str, PlainValidator(_name), _OPAQUE]
Probability = Annotated[float, Field(ge=0, le=1, strict=True)]
Time = Annotated[TimeNs, PlainSerializer(format_time)]
Frequency = Annotated[FrequencyMhz, PlainSerializer(format_frequency)]
# A run keeps its devices in files of their own.
DeviceField = Annotated[Device, PlainValidator(_device), PlainSerializer(lambda d: d.name), _OPAQUE]
GateField = Annotated[Gate, PlainValidator(_gate), PlainSerializer(_write_gate), _OPAQUE]
InjectedField = Annotated[
    Channel,
    PlainValidator(_injected),
    PlainSerializer(lambda channel: {"model": "ptm", "ptm": channel.ptm.tolist()}),
    _OPAQUE,
]
