"""How a number of a device is declared: once, for device files, fits and updates alike."""

import dataclasses
import math
from typing import Any, Literal

Kind = Literal["lifetime", "duration", "frequency", "angle", "chance", "infidelity", "number"]
_UNITS = {"lifetime": "ns", "duration": "ns", "frequency": "MHz"}
_PER_REPORTED_UNIT = {"us": 1e3, "khz": 1e-3}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Field:
    """One number of a `Qubit` or a `Coupling`. Bounds and scale are in its `unit`."""

    name: str  # the attribute, such as detuning_mhz
    qubit_count: int  # 1 on a qubit, 2 on a coupling
    default: float | None
    key: str  # in a device file, such as detuning
    kind: Kind
    low: float = -math.inf
    high: float = math.inf
    open: bool = False  # the bounds themselves are not allowed
    scale: float = 0.0  # a typical error, or share of a lifetime; 0 for what is never fitted
    reported: str = ""  # in results, such as detuning_khz
    mirror: str = ""  # the attribute that takes its place when a pair is named the other way
    corrects: str = ""  # for the setting of a knob, the attribute of the error that it acts on

    @property
    def unit(self) -> str:
        return _UNITS.get(self.kind, "")

    @property
    def per_reported(self) -> float:
        """A reported value times this is the attribute's."""
        return _PER_REPORTED_UNIT.get(self.reported.rpartition("_")[2], 1.0)


def declared(key: str, kind: Kind, default: float | None = 0.0, **more: Any) -> Any:
    """A dataclass attribute that is a `Field`."""
    return dataclasses.field(default=default, metadata={"key": key, "kind": kind, **more})


def fields_of(holder: type, qubit_count: int) -> dict[str, Field]:
    """The declared attributes of a dataclass, by their names."""
    return {
        f.name: Field(name=f.name, qubit_count=qubit_count, default=f.default, **f.metadata)  # type: ignore[arg-type]
        for f in dataclasses.fields(holder)
        if f.metadata
    }
