"""Random sequences of one length, stored as indices.

Preparations, bases and frames are folded into the first and last gates, at no cost.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache, reduce
from itertools import permutations, product
from typing import Self

import numpy as np
from pydantic import TypeAdapter

from calib2rb.circuits.compiler import Compiler
from calib2rb.circuits.designs.base import Design
from calib2rb.circuits.designs.catalog import design
from calib2rb.circuits.designs.groups import ONE_PULSE, FiniteGroup, one_pulse_design
from calib2rb.circuits.gates import Gate, Native, delay_gate
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Piece, Programs, Stage, Step, fixed, singly
from calib2rb.core.data import Arrays, Group, Record

# The bases are reached by the rotation X→Y→Z→X. Whatever the noise of the last gate does to the
# measured axis, it then does to all three alike, and the sums over bases stay single exponentials.
_CYCLE = np.array([[1 - 1j, -1 - 1j], [1 - 1j, 1 + 1j]]) / 2
_TO_Z = {"Z": np.eye(2), "Y": _CYCLE, "X": _CYCLE @ _CYCLE}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Each random sequence is run from every preparation and measured in every basis."""

    kind: str  # of the design
    dim: int
    design_order: int  # that the protocol needs
    preparations: int  # the first so many computational states
    bases: tuple[str, ...]
    inverted: bool = True
    framed: bool = False  # random frames at both ends; see `monomials`

    @property
    def design(self) -> Design:
        if self.kind == ONE_PULSE:
            return one_pulse_design(self.dim // 2)
        order = self.design_order if self.kind == "inductive" else None
        return design(self.kind, dim=self.dim, order=order)


@dataclass(frozen=True, eq=False)
class Draws:
    """The sequences of one group of qubits."""

    recipe: Recipe
    rows: np.ndarray  # (sequences, length, width): elements of the recipe's design
    frames: np.ndarray  # (sequences, 2): indices of the `monomials` at the start and at the end

    def __getitem__(self, sequences: slice | np.ndarray) -> Self:
        return replace(self, rows=self.rows[sequences], frames=self.frames[sequences])


@dataclass(frozen=True, eq=False)
class RandomSequences:
    """A `CircuitSource`. Groups that have fewer settings than others repeat them."""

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
        compiler, groups = Compiler(self.natives), point.groups
        designs = [draws.recipe.design for draws in self.draws]
        starts = [_repeated(first_gates(draws), preparations) for draws in self.draws]
        if designs[0].kind == ONE_PULSE:
            first = compiler.drawn_elements(groups, list(map(_one_pulse_rows, starts)), designs)
            last_of_groups = map(last_gates, self.draws, map(compiler.layer_gate, groups))
        else:
            first = compiler.elements(groups, starts, designs)
            between = [compiler.unitary_of(self.gate, group) for group in groups]
            last_of_groups = map(last_gates, self.draws, between)
        last = compiler.elements(groups, [_repeated(g, bases) for g in last_of_groups], designs)

        drawn, shared = self.draws[0].rows[:, 1:], designs[0]
        if len(groups) == 1 and isinstance(shared, FiniteGroup) and shared.size <= drawn.size:
            rows, picks = [np.arange(shared.size)[:, None]], drawn[..., 0].astype(np.int32)
        else:
            rows = [draws.rows[:, 1:].reshape(-1, draws.rows.shape[2]) for draws in self.draws]
            picks = np.arange(len(rows[0]), dtype=np.int32).reshape(drawn.shape[:2])
        body = compiler.drawn_elements(groups, rows, designs)

        wait = fixed(point.driven, Step("wait", groups, self.wait_ns))
        after = wait + _interleaved(compiler, point, self.gate) if self.gate else wait
        return Programs(
            point.driven,
            point.excited,
            Stage(first + after, np.arange(len(starts[0])).reshape(sequences, preparations)),
            Stage(body + after, picks),
            Stage(last + wait, np.arange(sequences * bases).reshape(sequences, bases)),
            random=True,
        )

    def ideal_outcomes(self, point: Point) -> list[np.ndarray]:
        (_, preparations, bases), found = self.shape, []
        for draws in self.draws:
            recipe, (start, end) = draws.recipe, _frame_images(draws)
            prepared = start[:, np.arange(preparations) % recipe.preparations]
            returns = [recipe.inverted and set(basis) == {"Z"} for basis in recipe.bases]
            outcome = np.take_along_axis(end, prepared, axis=1)[:, :, None, None]
            found.append(np.resize(returns, (bases, 1)) & (outcome == np.arange(recipe.dim)))
        return found

    def numbered_elements(self) -> tuple[Self, list[np.ndarray]] | None:
        """If all come from one table: a sequence of its rows, and those each qubit plays."""
        designs = [draws.recipe.design for draws in self.draws]
        if not all(isinstance(design, FiniteGroup) and design.dim == 2 for design in designs):
            return None
        rows = np.array([0, *range(designs[0].radix)]).reshape(1, -1, 1)
        whole = tuple(replace(draws[:1], rows=rows) for draws in self.draws)
        return replace(self, draws=whole), [draws.rows[:, 1:, 0] for draws in self.draws]

    def stored(self, key: str) -> tuple[Record, Arrays]:
        arrays: dict[str, np.ndarray] = {}
        for group, draws in enumerate(self.draws):
            arrays |= {f"rows_{key}_{group}": draws.rows, f"frames_{key}_{group}": draws.frames}
        gate, parts = self.gate, None
        if gate and gate.unitary is not None:
            parts = [gate.unitary.real.tolist(), gate.unitary.imag.tolist()]
        record = {
            "recipes": [asdict(draws.recipe) for draws in self.draws],
            "settings": self.settings,
            "wait_ns": self.wait_ns,
            "gate": gate and [gate.name, parts, gate.wait_ns],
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


_RECIPES = TypeAdapter(list[Recipe])


def stored_draws(recipes: list[Record], arrays: Arrays, key: str) -> tuple[Draws, ...]:
    return tuple(
        Draws(recipe, arrays[f"rows_{key}_{group}"], arrays[f"frames_{key}_{group}"])
        for group, recipe in enumerate(_RECIPES.validate_python(recipes))
    )


def draw(
    recipe: Recipe, length: int, sequences: int, rng: np.random.Generator, *, shared: bool = False
) -> Draws:
    """Independent sequences. `shared` says that other groups run in the same circuits.

    Those get a frame at the start in any protocol, so that a neighbour's preparation is not tied
    to the target's and a reversed bit order shows in the counts.
    """
    rows = recipe.design.draw(rng, (sequences, length))
    frames = np.zeros((sequences, 2), dtype=np.uint16)
    ends = 2 if recipe.framed else int(shared and recipe.preparations > 1)
    if ends:
        choices = _frames(recipe.dim, only_flips=recipe.kind == ONE_PULSE)
        frames[:, :ends] = choices[rng.integers(len(choices), size=(sequences, ends))]
    return Draws(recipe, rows, frames)


@cache
def _frames(dim: int, *, only_flips: bool) -> np.ndarray:
    """Indices of `monomials`. Only flips fold into a gate of one pulse."""
    flips = np.eye(dim)[np.arange(dim) ^ np.arange(dim)[:, None]]
    is_flip = (monomials(dim)[:, None] == flips).all(axis=(2, 3)).any(axis=1)
    return np.flatnonzero(is_flip | (not only_flips))


@cache
def monomials(dim: int) -> np.ndarray:
    """Cliffords that permute the computational states, the identity first.

    On a pair these are all 768. As random frames they make every Pauli of a basis see the same
    preparation and readout error, which keeps each decay a single exponential.
    """
    phases = [(1, 1)]
    if dim == 4:
        quarters = product(range(4), range(4), (0, 2))
        phases = [(1, 1j**b, 1j**a, 1j ** (a + b + cz)) for a, b, cz in quarters]  # type: ignore[misc]
    orders = permutations(range(dim))
    return np.array([np.diag(p)[list(order)] for order in orders for p in phases], dtype=complex)


def _frame_images(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Where each sequence's two frames send each computational state: twice (sequences, dim)."""
    images = np.abs(monomials(draws.recipe.dim)).argmax(axis=1)
    return images[draws.frames[:, 0]], images[draws.frames[:, 1]]


def without_frames(counts: np.ndarray, draws: Draws) -> np.ndarray:
    """Counts (sequences, preparations, bases, dim), relabelled as if there had been no frames."""
    if not draws.frames.any():
        return counts
    start, end = _frame_images(draws)
    counts = np.take_along_axis(counts, end[:, None, None, :], axis=3)
    return np.take_along_axis(counts, np.argsort(start)[:, :, None, None], axis=1)


def first_gates(draws: Draws) -> np.ndarray:
    """(sequences, preparations, d, d): flip, frame, and the first random element."""
    recipe = draws.recipe
    framed = recipe.design.unitaries(draws.rows[:, 0]) @ monomials(recipe.dim)[draws.frames[:, 0]]
    flipped_columns = np.arange(recipe.preparations)[:, None] ^ np.arange(recipe.dim)
    return framed[:, :, flipped_columns].swapaxes(1, 2)


def last_gates(draws: Draws, interleaved: np.ndarray | None = None) -> np.ndarray:
    """(sequences, bases, d, d): the inverse, the change of basis, and the frame."""
    recipe = draws.recipe
    gates = monomials(recipe.dim)[draws.frames[:, 1], None] @ _basis_changes(recipe.bases)
    if recipe.inverted:
        return gates @ _product(draws, interleaved).conj().mT[:, None]
    return gates


@cache
def _basis_changes(bases: tuple[str, ...]) -> np.ndarray:
    return np.array([reduce(np.kron, (_TO_Z[letter] for letter in basis)) for basis in bases])


def _product(draws: Draws, interleaved: np.ndarray | None) -> np.ndarray:
    design = draws.recipe.design
    if isinstance(design, FiniteGroup) and design.dim == 2 and interleaved is None:
        return design.elements[_chain(draws.rows[..., 0], lambda a, b: design.products[a, b])]
    factors = design.unitaries(draws.rows)
    total = _chain(factors if interleaved is None else interleaved @ factors, np.matmul)
    # One Newton step removes the rounding that a long product gathers.
    return total @ (3 * np.eye(design.dim) - total.conj().mT @ total) / 2


def _chain(factors: np.ndarray, multiply: Callable[..., np.ndarray]) -> np.ndarray:
    """The time-ordered product along axis 1, by halving: few NumPy calls however long it is."""
    while (count := factors.shape[1]) > 1:
        pairs = multiply(factors[:, 1::2], factors[:, : count - 1 : 2])
        factors = np.concatenate([pairs, factors[:, -1:]], axis=1) if count % 2 else pairs
    return factors[:, 0]


def _repeated(gates: np.ndarray, settings: int) -> np.ndarray:
    """From (sequences, a group's own settings, d, d) to (sequences · settings, d, d)."""
    return gates[:, np.arange(settings) % gates.shape[1]].reshape(-1, *gates.shape[2:])


def _one_pulse_rows(unitaries: np.ndarray) -> np.ndarray:
    elements = one_pulse_design(unitaries.shape[-1] // 2).elements
    overlaps = np.tensordot(unitaries, elements.conj(), ((1, 2), (1, 2)))
    return np.abs(overlaps).argmax(axis=1, keepdims=True)


def _interleaved(compiler: Compiler, point: Point, gate: Gate) -> Piece:
    wait = fixed(point.driven, Step("wait", point.groups, gate.wait_ns))
    if gate.unitary is None:
        return wait
    if gate.name == "x90":
        return fixed(point.driven, Step("x90", singly(point.driven))) + wait
    if all(len(g) == 2 and compiler.natives[g].gate == gate.name for g in point.groups):
        return fixed(point.driven, *compiler.entangling_steps(point.groups)) + wait
    return compiler.elements(point.groups, [gate.unitary[None]] * len(point.groups)) + wait
