"""The tune-up: germs that amplify each miscalibration, beside a few random sequences.

`planning.tuneup` chooses the circuits, and the diagnosis fits them all together.
"""

from dataclasses import replace
from itertools import combinations
from typing import Annotated, Any

import lazy_loader
from pydantic import PlainValidator, WithJsonSchema

from calib2rb.circuits.gates import natives_of
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point, cases_of
from calib2rb.circuits.sequences import Recipe
from calib2rb.core.data import Group
from calib2rb.runs.protocols.protocol import SequenceProtocol, refuse_keys
from device_models._io.errors import InputError
from device_models._io.units import parse_frequency_mhz
from device_models.devices.fields import ErrorTerm
from device_models.devices.terms import TERMS

nx = lazy_loader.load("networkx")  # slow to import, and every command reads the catalog
ZZ_CASE = "neighbours in |1⟩"
Sizes = float | dict[str, float | str]  # a multiple of the defaults, or some of them by key


def amplified_terms() -> list[ErrorTerm]:
    """The miscalibrations that a repeated germ amplifies."""
    return [t for t in TERMS if t.signed and t.prior and t.generator and not t.on_demand]


def size_in(sizes: Sizes | None, term: ErrorTerm, default: float) -> float:
    """What `capture` or `precision` says of a term, in the term's unit."""
    if not isinstance(sizes, dict):
        return default * (sizes or 1)
    size = sizes.get(term.key, default)
    return parse_frequency_mhz(size) if isinstance(size, str) else size


def _checked_sizes(sizes: Any) -> Sizes | None:
    def is_positive(size: Any) -> bool:
        return type(size) in (int, float) and 1e-12 < size < 1e3

    if sizes is None or is_positive(sizes):
        return sizes
    if not isinstance(sizes, dict):
        raise InputError(
            f'should be a multiple of the defaults, or a table such as {{detuning = "20 kHz"}}, '
            f"not {str(sizes)[:60]!r}"
        )
    terms = {term.key: term for term in amplified_terms()}
    for key, size in sizes.items():
        if key not in terms:
            raise InputError(f"unknown key {str(key)[:60]!r}; choose from {', '.join(terms)}")
        has_unit = terms[key].kind == "frequency"
        if isinstance(size, str) != has_unit or not is_positive(size_in(sizes, terms[key], 0)):
            wanted = 'frequency such as "20 kHz"' if has_unit else "number"
            raise InputError(f"{key} should be a positive {wanted}, not {str(size)[:60]!r}")
    return sizes


SizesField = Annotated[Any, PlainValidator(_checked_sizes), WithJsonSchema({})]


class TuneupSettings(Experiment):
    """An experiment with the tune-up's own keys."""

    capture: SizesField = None  # how far each miscalibration may be from the device file's
    precision: SizesField = None  # the 1σ uncertainty that is wanted of each


class _Tuneup(SequenceProtocol):
    def recipe(self, qubits: int, **options: Any) -> Recipe:
        """A further sequence checks the model better than a further preparation."""
        return replace(super().recipe(qubits, **options), preparations=1)


def _check(experiment: Experiment) -> None:
    what = "a tune-up, which plans from the device"
    if experiment.delays_ns or any(case.delays_ns for case in experiment.cases):
        raise InputError(f"delays: does not apply to {what}")
    refuse_keys(experiment, what, "target_h_error", "pilot", "simulation.planted")


def _cases(experiment: Experiment) -> list[tuple[Point, tuple[float, ...]]]:
    """Pairs need more turns than the layers in which they share no qubit, so all start as one."""
    return cases_of(experiment.model_copy(update={"chosen_by": None}))


def _split(experiment: Experiment, point: Point) -> list[Point]:
    """Coupled groups take turns, since a superposed neighbour would dephase a long wait.

    Those in one turn are also of one kind, because they play the same germs.
    """
    device, natives = experiment.device, natives_of(experiment.device, point.groups)
    graph = nx.empty_graph(point.groups)
    for group in point.groups:
        near = {*group, *(device.neighbours(group) if device else ())}
        others = (g for g in point.groups if g != group and not near.isdisjoint(g))
        graph.add_edges_from((group, other) for other in others)
    kind = {group: natives[group].gate if group in natives else "" for group in point.groups}
    turns = [
        replace(point, groups=tuple(group for group in turn if kind[group] == each))
        for turn in _colours(graph)
        for each in dict.fromkeys(map(kind.get, turn))
    ]
    if experiment.chosen_by == "pairs":
        return [replace(turn, case=f"layer {k}") for k, turn in enumerate(turns, 1)]
    if experiment.limits.no_waits:
        return turns
    return turns + _zz_points(experiment, [turn for turn in turns if len(turn.groups[0]) == 1])


def _zz_points(experiment: Experiment, turns: list[Point]) -> list[Point]:
    """Each coupling between two single qubits, from one end, as its one excited neighbour."""
    device, found = experiment.device, []
    left = {name for turn in turns for name in turn.driven}
    near = {name: device.neighbours([name]) if device else () for name in left}
    for turn in sorted(turns, key=lambda turn: max(len(near[name]) for name in turn.driven)):
        left -= set(turn.driven)
        unmeasured = {name: [q for q in near[name] if q in left] for name in turn.driven}
        graph = nx.Graph()
        for own in unmeasured.values():
            graph.add_nodes_from(own)
            graph.add_edges_from(combinations(own, 2))
        for excited in _colours(graph):
            groups = tuple((q,) for q, own in unmeasured.items() if set(own) & set(excited))
            case = ", ".join(filter(None, (turn.case, ZZ_CASE)))
            flipped: Group = tuple(dict.fromkeys((*turn.excited, *excited)))
            found.append(replace(turn, case=case, groups=groups, excited=flipped))
    return found


def _colours(graph: Any) -> list[list]:
    """Few sets of nodes, none with an edge inside it. A graph without odd cycles gets two."""
    colour = nx.greedy_color(graph, "DSATUR")
    return [[node for node in graph if colour[node] == k] for k in sorted(set(colour.values()))]


def _no_estimator(*_: Any, **__: Any) -> Any:
    raise InputError("a tune-up is fitted with its circuits, so it needs a run and not a table")


PROTOCOL = _Tuneup(
    name="tuneup",
    title="Tune-up",
    settings=TuneupSettings,
    check=_check,
    cases=_cases,
    split=_split,
    order=2,
    has_germs=True,
    read=_no_estimator,
    estimator=_no_estimator,
    predict=lambda *_: {},
)
