"""What a protocol declares, and every protocol by name. The families are sequences and traces."""

import importlib
import pkgutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from calib2rb.circuits.compiler import element_ns
from calib2rb.circuits.designs.catalog import warn_if_too_low
from calib2rb.circuits.explicit import ExplicitCircuits
from calib2rb.circuits.gates import Gate
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Block
from calib2rb.circuits.plans.points import Point, cases_of, in_turns
from calib2rb.circuits.sequences import Recipe
from calib2rb.core.data import Group, SequenceCounts, Trace
from calib2rb.core.result import Result
from calib2rb.models.moments.pairs import PAIR_BASES
from calib2rb.readers.tables.decays import second_order_counts
from calib2rb.readers.tables.groups import Labels
from calib2rb.readers.tables.signals import traces
from calib2rb.runs.protocols import catalog
from calib2rb.runs.protocols.from_device import (
    Predictions,
    Values,
    element_figures,
    predict_element,
)
from calib2rb.runs.protocols.rows import Reading, Row
from device_models._io.errors import InputError, did_you_mean
from device_models._io.units import format_time
from device_models.devices.device import Device

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TableReader = Callable[..., Sequence[tuple[Labels, Any]]]  # takes a `Table`, and `pool`


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """What both families declare. A hook's default suits a protocol that has nothing to add."""

    name: str
    title: str

    # Experiment files. A protocol with new keys declares them in a subclass of `Experiment`.
    settings: type[Experiment] = Experiment
    keys: tuple[str, ...] = ()  # the fields of `Experiment` that it takes, and others refuse
    group_sizes: tuple[int, ...] = (1, 2)  # empty: any list of qubits, taken one by one
    check: Callable[[Experiment], None] = lambda _: None  # raises InputError

    # Circuits. `split` turns one condition into the points that are played: arms, layers or turns.
    cases: Callable[[Experiment], list[tuple[Point, tuple[float, ...]]]] = cases_of
    split: Callable[[Experiment, Point], list[Point]] = lambda _, point: [point]
    has_germs: bool = False  # which `planning.tuneup` chooses, and only a diagnosis can fit
    after_element: Callable[[Experiment, Point], tuple[float, Gate | None]] = lambda _, point: (
        point.delay_ns or 0.0,  # the wait in ns, and a gate that follows it
        None,
    )

    # Tables. Of a family's protocols, the one that `recognise` rates highest is taken.
    read: TableReader
    recognise: Callable[[set[str]], int] = lambda _: 0  # takes the names of the columns

    # Estimates.
    estimator: Callable[..., Result]  # takes the data, and the `options` that were given
    data: tuple[type, ...]  # what it takes
    options: tuple[str, ...] = ()  # of `estimate`
    checks_leakage: bool = False  # whether a pair's run is diagnosed, to tell leakage from decay
    headline: tuple[str, ...]  # the estimates that a summary shows
    # Further rows that follow from all of a run's together, such as one for a whole chain.
    overall: Callable[[Experiment, Sequence[Row]], Sequence[Row]] = lambda *_: ()
    predict: Callable[[Experiment, Device, Point, Group], Predictions] = lambda *_: {}
    plot: "Callable[[Result, Axes | None], Axes]" = Result.plot
    # What `update` may write. It takes the device to be updated, and the one that was run on.
    readings: Callable[[Row, Device, Device], Iterable[Reading]] | None = None

    def explicit_blocks(self, experiment: Experiment, point: Point) -> list[Block]:
        """What a point plays besides the random sequences of its `lengths`."""
        return []


@dataclass(frozen=True, kw_only=True)
class SequenceProtocol(Protocol):
    """Random sequences of a design's elements, at several lengths."""

    order: int = 1  # t, the highest power of a probability that it averages; or its default
    inverted: bool = True  # whether a sequence ends with its inverse
    aim: str = "F"  # the estimate that a budget is spent on
    diagnosed_unasked: tuple[int, ...] = (1, 2)  # by `run` and `report`, in groups of these sizes
    comparable: bool = False  # whether its F, u and H are those that `compare` models
    # Where it compares two arms: the protocol of each at an order. Its data is then a pair.
    arm: "Callable[[int], SequenceProtocol] | None" = None
    # For planning: how long an element lasts, and its F and u on a group, with a delay in ns.
    element_ns: Callable[[Device, Sequence[Group]], float] = element_ns
    element_figures: Callable[[Device, Point, Group, float], Values] = element_figures

    read: TableReader = second_order_counts
    data: tuple[type, ...] = (SequenceCounts,)
    headline: tuple[str, ...] = ("F", "u", "H")
    predict: Callable[[Experiment, Device, Point, Group], Predictions] = predict_element

    def recipe(
        self,
        qubits: int,
        *,
        order: int | None = None,
        kind: str | None = None,
        bases: tuple[str, ...] | None = None,
        only_from_zero: bool = False,
    ) -> Recipe:
        """What is run on a group of so many qubits. `kind` names a design."""
        t = order or self.order
        all_bases = ("X", "Y", "Z") if qubits == 1 else PAIR_BASES
        needed = 2 * t if self.inverted else t  # the inverse holds each element a second time
        four_design = "icosahedral" if qubits == 1 else "clifford-uc"
        recipe = Recipe(
            kind=kind or {2: "clifford", 4: four_design}.get(needed, "inductive"),
            dim=2**qubits,
            design_order=needed,
            # Averaged over all preparations, survival decays to 1/d whatever the readout error.
            preparations=1 if only_from_zero else 2**qubits,
            bases=bases or (all_bases if t > 1 else ("Z" * qubits,)),
            inverted=self.inverted,
            framed=qubits == 2 and needed == 4,
        )
        warn_if_too_low(recipe.design, needed, self.name)
        return recipe


@dataclass(frozen=True, kw_only=True)
class TraceProtocol(Protocol):
    """Fixed pulses around a delay that is swept."""

    script: Callable[[Experiment, Point, float], ExplicitCircuits]  # at a delay in ns
    delays_ns: Callable[[Experiment, Device, Point], tuple[float, ...]]  # if none are given

    group_sizes: tuple[int, ...] = ()
    split: Callable[[Experiment, Point], list[Point]] = in_turns
    read: TableReader = traces
    data: tuple[type, ...] = (Trace,)

    def explicit_blocks(self, experiment: Experiment, point: Point) -> list[Block]:
        """One for each delay. The signal is the first qubit's P(1)."""
        named = (
            replace(self.script(experiment, point, ns), name=f"delay {format_time(ns)}")
            for ns in point.trace_delays_ns
        )
        return [Block(point, source, point.shots) for source in named]


def refuse_keys(experiment: Experiment, what: str, *keys: str) -> None:
    for key in keys:
        if attrgetter(key)(experiment):
            raise InputError(f"{key}: does not apply to {what}")


@cache
def protocols() -> dict[str, Protocol]:
    """By name. Each file in `catalog` declares one, as `PROTOCOL`."""
    files = pkgutil.iter_modules(catalog.__path__, f"{catalog.__name__}.")
    found = (importlib.import_module(file.name).PROTOCOL for file in files)
    return {protocol.name: protocol for protocol in sorted(found, key=lambda each: each.name)}


def protocol_named(name: object) -> Protocol:
    if not isinstance(name, str) or name not in protocols():
        hint = did_you_mean(str(name), protocols()) or f"; choose from {', '.join(protocols())}"
        raise InputError(f"unknown protocol {str(name)[:60]!r}{hint}")
    return protocols()[name]


def sequence_protocol(name: object) -> SequenceProtocol:
    if not isinstance(protocol := protocol_named(name), SequenceProtocol):
        others = names_where(lambda other: isinstance(other, SequenceProtocol))
        raise InputError(f"the protocol must be one of {others}; {name} has no random sequences")
    return protocol


def names_where(holds: Callable[[Protocol], object]) -> str:
    """Some protocols' names, for a message."""
    return ", ".join(name for name, protocol in protocols().items() if holds(protocol))
