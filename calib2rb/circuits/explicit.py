"""Circuits that are given gate by gate, such as a trace or a repeated germ."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.circuits.gates import Native
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Piece, Programs, Stage, Step, singly
from calib2rb.core.data import Arrays, Group, Record


class Pulse(NamedTuple):
    """One time step of an explicit circuit, or a layer of virtual Z gates, which takes no time."""

    kind: Literal["x90", "z", "wait", "cz", "ecr", "sqrt_iswap"]
    # A wait is on all that are driven. Two-qubit gates take them two by two, the control first.
    qubits: Group = ()
    angles_rad: ArrayLike = 0.0  # of a virtual Z: one, or one for each variant
    wait_ns: float = 0.0


Pulses = tuple[Pulse, ...]


def x90(qubits: Group) -> Pulses:
    return (Pulse("x90", qubits),)


def z(qubits: Group, angles_rad: ArrayLike) -> Pulses:
    return (Pulse("z", qubits, angles_rad),)


def wait(ns: float) -> Pulses:
    return (Pulse("wait", wait_ns=ns),)


def flip(qubits: Group, flipped: ArrayLike = True) -> Pulses:
    """Two pulses either way, so that all variants take the same time."""
    return x90(qubits) + z(qubits, np.where(flipped, 0, np.pi)) + x90(qubits)


@dataclass(frozen=True, eq=False)
class ExplicitCircuits:
    """A `CircuitSource` of a preparation, a repeated germ and an ending, in variants of their Z.

    An angle of the preparation is broadcast to (sequences, preparations), one of the germ to
    (sequences,), and one of the ending to (sequences, bases). A trace is all preparation.
    """

    kind = "explicit"
    natives: ClassVar[Mapping[Group, Native]] = {}  # nothing is compiled

    preparation: Pulses = ()
    germ: Pulses = ()
    repeats: int = 0
    ending: Pulses = ()
    _: KW_ONLY
    sequences: int = 1
    preparations: int = 1
    bases: int = 1
    name: str = ""  # of the germ, or a trace's delay
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)  # of a `Trace`, by preparation
    expected: np.ndarray | None = None  # (preparations, outcomes), True where a group should end

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.sequences, self.preparations, self.bases

    @property
    def length(self) -> int:
        return self.repeats

    @property
    def label(self) -> str:
        return f"{self.repeats:,} × {self.name}" if self.germ else self.name

    @property
    def waits_ns(self) -> list[float]:
        return [pulse.wait_ns for pulse in self.preparation + self.germ + self.ending]

    def with_waits(self, played_ns: Callable[[float], float]) -> Self:
        return self._changed(lambda pulse, _: pulse._replace(wait_ns=played_ns(pulse.wait_ns)))

    def __getitem__(self, sequences: slice | np.ndarray) -> Self:
        def chosen(pulse: Pulse, shape: tuple[int, ...]) -> Pulse:
            if not np.ndim(pulse.angles_rad):
                return pulse
            return pulse._replace(angles_rad=np.broadcast_to(pulse.angles_rad, shape)[sequences])

        return replace(self._changed(chosen), sequences=len(np.arange(self.sequences)[sequences]))

    def programs(self, point: Point) -> Programs:
        first, germ, last = (_stage(point, *part) for part in self._parts())
        # One pick over and over, which takes no memory, and which a simulator may raise to a power.
        picks = np.broadcast_to(germ.picks[:, None], (self.sequences, self.repeats))
        return Programs(point.driven, point.excited, first, Stage(germ.piece, picks), last)

    def ideal_outcomes(self, point: Point) -> list[np.ndarray]:
        if self.expected is None:
            return []
        each = np.broadcast_to(self.expected[:, None], (*self.shape, self.expected.shape[-1]))
        return [each] * len(point.groups)

    def numbered_elements(self) -> None:
        return None

    def stored(self, key: str) -> tuple[Record, Arrays]:
        plain = self._changed(lambda p, _: p._replace(angles_rad=np.asarray(p.angles_rad).tolist()))
        columns = {name: np.asarray(values).tolist() for name, values in self.columns.items()}
        expected = np.asarray(self.expected).tolist()
        return vars(plain) | {"columns": columns, "expected": expected}, {}

    @classmethod
    def restored(cls, record: Record, arrays: Arrays, key: str) -> Self:
        fields: dict[str, Any] = {
            part: tuple(Pulse(kind, tuple(qubits), *rest) for kind, qubits, *rest in record[part])
            for part in ("preparation", "germ", "ending")
        }
        fields["columns"] = {name: np.array(values) for name, values in record["columns"].items()}
        fields["expected"] = record["expected"] and np.array(record["expected"])
        return cls(**record | fields)

    def _parts(self) -> list[tuple[Pulses, tuple[int, ...]]]:
        """Each with the shape of its angles."""
        return [
            (self.preparation, (self.sequences, self.preparations)),
            (self.germ, (self.sequences,)),
            (self.ending, (self.sequences, self.bases)),
        ]

    def _changed(self, change: Callable[[Pulse, tuple[int, ...]], Pulse]) -> Self:
        first, germ, last = (tuple(change(p, shape) for p in part) for part, shape in self._parts())
        return replace(self, preparation=first, germ=germ, ending=last)


def _stage(point: Point, pulses: Pulses, shape: tuple[int, ...]) -> Stage:
    picks = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    virtual_zs = [pulse for pulse in pulses if pulse.kind == "z"]
    angles_rad = np.zeros((picks.size, len(virtual_zs), len(point.driven)))
    for number, pulse in enumerate(virtual_zs):
        own = np.broadcast_to(pulse.angles_rad, shape).reshape(-1, 1)
        angles_rad[:, number] = own * np.isin(point.driven, pulse.qubits)
    return Stage(Piece(tuple(_step(point, pulse) for pulse in pulses), angles_rad), picks)


def _step(point: Point, pulse: Pulse) -> Step:
    if pulse.kind == "wait":
        return Step("wait", point.groups, pulse.wait_ns)
    if pulse.kind in ("z", "x90"):
        return Step(pulse.kind, singly(pulse.qubits))
    return Step(pulse.kind, tuple(zip(pulse.qubits[::2], pulse.qubits[1::2], strict=True)))
