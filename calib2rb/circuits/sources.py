"""What a block can hold: random sequences, or explicit gate lists such as a trace or a germ."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from calib2rb.circuits.compilation.compiler import Compiler
from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.groups import FiniteGroup
from calib2rb.circuits.designs.one_pulse import ONE_PULSE, one_pulse_design
from calib2rb.circuits.gates import Gate, Native, delay_gate
from calib2rb.circuits.plans.plan import Arrays, CircuitSource, Record
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Piece, Programs, Stage, Step, fixed, singly
from calib2rb.circuits.pulses import Pulse, Pulses
from calib2rb.circuits.sequences import Draws, Recipe, first_gates, frame_images, last_gates
from calib2rb.core.data import Group

_RECIPES = TypeAdapter(list[Recipe])
_PARTS = ("preparation", "germ", "ending")


@dataclass(frozen=True, eq=False)
class RandomSequences(CircuitSource):
    """Random sequences of one length. Groups that have fewer settings than others repeat them."""

    kind = "random"

    draws: tuple[Draws, ...]  # for each group
    settings: tuple[int, int]  # preparations, bases
    wait_ns: float = 0.0  # after every element
    gate: Gate | None = None  # interleaved after that wait
    natives: Mapping[Group, Native] = field(default_factory=dict)  # of its pairs

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.draws[0].rows), *self.settings

    @property
    def length(self) -> int:
        return self.draws[0].rows.shape[1]

    @property
    def label(self) -> str:
        return f"length {self.length:,}"

    @property
    def waits_ns(self) -> list[float]:
        return [self.wait_ns, self.gate.wait_ns if self.gate else 0.0]

    def with_waits(self, played_ns: Callable[[float], float]) -> Self:
        gate = self.gate
        if gate and gate.wait_ns:
            gate = delay_gate(played_ns(gate.wait_ns))
        return replace(self, wait_ns=played_ns(self.wait_ns), gate=gate)

    def __getitem__(self, sequences: slice | np.ndarray) -> Self:
        return replace(self, draws=tuple(group[sequences] for group in self.draws))

    def programs(self, point: Point) -> Programs:
        """Every element is followed by its wait, even one of no duration, which marks its end."""
        sequences, preparations, bases = self.shape
        compiler, gate = Compiler(self.natives), self.gate
        wait = fixed(point.driven, Step("wait", point.groups, self.wait_ns))
        after = wait if gate is None else wait + _interleaved(compiler, point, gate)
        designs = [draws.recipe.design for draws in self.draws]
        layered = designs[0].kind == ONE_PULSE

        def end(gates: list[np.ndarray], settings: int, then: Piece, layer: bool = False) -> Stage:
            each = [g[:, np.arange(settings) % g.shape[1]].reshape(-1, *g.shape[2:]) for g in gates]
            picks = np.arange(sequences * settings).reshape(sequences, settings)
            if layer:
                return Stage(compiler.layers(point.groups, list(map(_numbers, each))) + then, picks)
            return Stage(compiler.elements(point.groups, each, designs) + then, picks)

        unitaries = [
            compiler.layer_gate(group) if layered else compiler.unitary_of(gate, group)
            for group in point.groups
        ]
        body, picks = self._body(compiler, point, designs)
        return Programs(
            driven=point.driven,
            excited=point.excited,
            first=end([first_gates(draws) for draws in self.draws], preparations, after, layered),
            body=Stage(body + after, picks),
            last=end(list(map(last_gates, self.draws, unitaries)), bases, wait),
            random=True,
        )

    def _body(
        self, compiler: Compiler, point: Point, designs: list[Design]
    ) -> tuple[Piece, np.ndarray]:
        """The elements between the end gates, and where each is played."""
        drawn, design = self.draws[0].rows[:, 1:], designs[0]
        if len(designs) == 1 and isinstance(design, FiniteGroup) and design.size <= drawn.size:
            rows, picks = [np.arange(design.size)[:, None]], drawn[..., 0].astype(np.int32)
        else:
            rows = [draws.rows[:, 1:].reshape(-1, draws.rows.shape[2]) for draws in self.draws]
            picks = np.arange(len(rows[0]), dtype=np.int32).reshape(len(drawn), drawn.shape[1])
        if design.kind == ONE_PULSE:
            return compiler.layers(point.groups, [own[:, 0] for own in rows]), picks
        return compiler.drawn_elements(point.groups, designs, rows), picks

    def ideal_outcomes(self, point: Point) -> list[np.ndarray]:
        found = []
        for draws in self.draws:
            recipe, (start, end) = draws.recipe, frame_images(draws)
            prepared = start[:, np.arange(self.shape[1]) % recipe.preparations]
            returns = [recipe.inverted and set(basis) == {"Z"} for basis in recipe.bases]
            outcome = np.take_along_axis(end, prepared, axis=1)[:, :, None, None]
            found.append(
                np.resize(returns, self.shape[2])[:, None] & (outcome == np.arange(recipe.dim))
            )
        return found

    def numbered_elements(self) -> tuple[Self, list[np.ndarray]] | None:
        designs = [draws.recipe.design for draws in self.draws]
        if not all(isinstance(design, FiniteGroup) and design.dim == 2 for design in designs):
            return None
        rows = np.array([0, *range(designs[0].size or 0)]).reshape(1, -1, 1)
        whole = tuple(replace(draws[:1], rows=rows) for draws in self.draws)
        return replace(self, draws=whole), [draws.rows[:, 1:, 0] for draws in self.draws]

    def stored(self, key: str) -> tuple[Record, Arrays]:
        gate = self.gate
        arrays: dict[str, np.ndarray] = {}
        for group, draws in enumerate(self.draws):
            arrays |= {f"rows_{key}_{group}": draws.rows, f"frames_{key}_{group}": draws.frames}
        record = {
            "recipes": [asdict(draws.recipe) for draws in self.draws],
            "settings": self.settings,
            "wait_ns": self.wait_ns,
            "gate": gate and [gate.name, _as_parts(gate.unitary), gate.wait_ns],
            "natives": list(self.natives.items()),
        }
        return record, arrays

    @classmethod
    def restored(cls, record: Record, arrays: Arrays, key: str) -> Self:
        gate = None
        if record["gate"]:
            name, parts, wait_ns = record["gate"]
            gate = Gate(name, parts and np.array(parts[0]) + 1j * np.array(parts[1]), wait_ns)
        natives = {tuple(pair): Native(*native) for pair, native in record["natives"]}
        draws = stored_draws(record["recipes"], arrays, key)
        return cls(draws, tuple(record["settings"]), record["wait_ns"], gate, natives)


@dataclass(frozen=True, eq=False)
class ExplicitCircuits(CircuitSource):
    """A preparation, a germ that is repeated, and an ending, in variants of their virtual Z gates.

    An angle of the preparation is broadcast to (sequences, preparations), one of the germ to
    (sequences,), and one of the ending to (sequences, bases). A trace is all preparation.
    """

    kind = "explicit"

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
        first, body, last = (_stage(point, *part) for part in self._parts())
        # One pick over and over, which takes no memory, and which a player may raise to a power.
        picks = np.broadcast_to(body.picks[:, None], (self.sequences, self.repeats))
        return Programs(point.driven, point.excited, first, body._replace(picks=picks), last)

    def ideal_outcomes(self, point: Point) -> list[np.ndarray]:
        if self.expected is None:
            return []
        each = np.broadcast_to(self.expected[:, None], (*self.shape, self.expected.shape[-1]))
        return [each] * len(point.groups)

    def stored(self, key: str) -> tuple[Record, Arrays]:
        listed = self._changed(lambda p, _: p._replace(angles_rad=_as_list(p.angles_rad)))
        columns = {name: _as_list(values) for name, values in self.columns.items()}
        return vars(listed) | {"columns": columns, "expected": _as_list(self.expected)}, {}

    @classmethod
    def restored(cls, record: Record, arrays: Arrays, key: str) -> Self:
        fields: dict[str, Any] = {
            part: tuple(Pulse(kind, tuple(qubits), *rest) for kind, qubits, *rest in record[part])
            for part in _PARTS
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
        parts = (tuple(change(p, shape) for p in pulses) for pulses, shape in self._parts())
        return replace(self, **dict(zip(_PARTS, parts, strict=True)))  # type: ignore[arg-type]


SOURCES: dict[str, type[CircuitSource]] = {s.kind: s for s in (RandomSequences, ExplicitCircuits)}


def stored_draws(recipes: list[Record], arrays: Arrays, key: str) -> tuple[Draws, ...]:
    return tuple(
        Draws(recipe, arrays[f"rows_{key}_{group}"], arrays[f"frames_{key}_{group}"])
        for group, recipe in enumerate(_RECIPES.validate_python(recipes))
    )


def _as_list(values: Any) -> Any:
    return np.asarray(values).tolist()


def _as_parts(matrix: np.ndarray | None) -> list | None:
    return None if matrix is None else [matrix.real.tolist(), matrix.imag.tolist()]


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


def _numbers(unitaries: np.ndarray) -> np.ndarray:
    """Which elements of `one_pulse_design` these are, up to phase."""
    elements = one_pulse_design(unitaries.shape[-1] // 2).elements
    return np.abs(np.tensordot(unitaries, elements.conj(), ((1, 2), (1, 2)))).argmax(axis=1)


def _interleaved(compiler: Compiler, point: Point, gate: Gate) -> Piece:
    wait = fixed(point.driven, Step("wait", point.groups, gate.wait_ns))
    if gate.unitary is None:
        return wait
    if gate.name == "x90":
        return fixed(point.driven, Step("x90", singly(point.driven))) + wait
    if all(len(g) == 2 and compiler.natives[g].gate == gate.name for g in point.groups):
        return fixed(point.driven, *compiler.entangling_steps(point.groups)) + wait
    return compiler.elements(point.groups, [gate.unitary[None]] * len(point.groups)) + wait
