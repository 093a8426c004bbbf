"""The physical model: the gates of a `Device` whose errors are the unknowns.

The propagators are those of `device_models`' System, which also simulates and predicts. A spread of
the frequency makes the model a mixture of gate sets, one for each node of a quadrature.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np

from calib2rb.analysis.gate_sets.dataset import Circuits
from calib2rb.analysis.gate_sets.fit import GateModel, likelihood_of
from calib2rb.analysis.gate_sets.mean_field import mean_field_likelihood
from calib2rb.analysis.gate_sets.physical_parameters import SPAM, VARIANCE, PhysicalParameters
from calib2rb.models.simulation.gates import RealSystem
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.stats.likelihood import Likelihood, joined
from device_models.devices.device import Device
from device_models.devices.memory import memory_of
from device_models.dynamics.neighbours import with_cold
from device_models.dynamics.spread import normal_nodes
from device_models.dynamics.system import System, build_system

Rule = tuple[np.ndarray, np.ndarray]  # nodes in standard deviations, and their weights
STEADY: Rule = np.zeros(1), np.ones(1)
_TWO: Rule = np.array([-1.0, 1.0]), np.array([0.5, 0.5])
_NUDGE = 1e-7  # of a width, to see how a gate's entries follow a parameter
# The change of any entry after which slopes are worked out anew, and rough ones.
_CARRIED_UP_TO = {False: 0.05, True: 0.4}
_TWO_NODES_RAD = 0.25  # up to this reach they get the spread's effect right to 1%
_GERM_TOLERANCE = 2e-3  # of a fringe's contrast, which the dephasing takes up
_WIDEST_REACH_RAD = {1: 12.0, 2: 0.8}  # for a qubit and a pair: 29 and 6 × 6 nodes
_ANCHORS: WeakKeyDictionary[PhysicalParameters, dict[Circuits, list[tuple]]] = WeakKeyDictionary()


def physical_likelihood(unknowns: PhysicalParameters, rules: Sequence[Rule] = ()) -> Likelihood:
    """Of all the group's counts. Without a rule for each qubit, frequencies have no spread."""
    return joined(
        [
            part_likelihood(unknowns, part, physical_model(unknowns, part, rules))
            for part in unknowns.data.parts
        ]
    )


def part_likelihood(
    unknowns: PhysicalParameters, part: Circuits, model: GateModel, origin: np.ndarray | None = None
) -> Likelihood:
    """The model's first parameters are the unknowns, or their distances from an `origin`."""
    if part.mean_field is None:
        found = replace(likelihood_of(model, part.tape, part.counts), lengths=part.depths)
        return _with_slopes_by_tails(unknowns, part, model, found) if origin is None else found
    places = [unknowns.index["zz_mhz", link] for link in unknowns.links(part.driven)]
    origin_mhz = 0.0 if origin is None else origin[places]
    simultaneous = mean_field_likelihood(
        model, part.tape, part.counts, part.mean_field, places, origin_mhz
    )
    return replace(simultaneous, lengths=part.depths)


def remembered(unknowns: PhysicalParameters) -> list[int]:
    """Those that act according to what was played before, which a gate's entries cannot."""
    jumps = [] if unknowns.resonant else unknowns.of("cz_leakage")
    return [k for k in map(unknowns.index.__getitem__, unknowns.more) if k not in jumps]


def with_memory_of(
    unknowns: PhysicalParameters, part: Circuits, gates: GateSet, point: np.ndarray
) -> GateSet:
    """The same gates, between the rotations that the tails of another point give."""
    device = unknowns.device(without_exchanges(unknowns, point))
    memory = memory_of(device, unknowns.data.qubits, part.tape.steps, [], "square")
    return replace(gates, memory=memory)


def _with_slopes_by_tails(
    unknowns: PhysicalParameters, part: Circuits, model: GateModel, likelihood: Likelihood
) -> Likelihood:
    """No gate's entries hold a tail, so each is played once more, at steady frequencies."""
    if not unknowns.tails:
        return likelihood
    places = unknowns.tails + unknowns.of("flux_tail_ns")
    steps = np.diag(_NUDGE * unknowns.parameters.widths)[places]

    def derivatives_at(point: np.ndarray) -> Callable:
        of_gates, (centre, *spread) = likelihood.derivatives(point), model.gate_sets(point)
        centre = _gate_set(unknowns, part, point) if spread else centre
        nudged = [with_memory_of(unknowns, part, centre, point + step) for step in steps]

        def of_sequences(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (found, slopes), tape = of_gates(rows), part.tape[rows]
            here, *moved = (probabilities(tape, gates) for gates in (centre, *nudged))
            slopes[..., places] = np.moveaxis(moved - here, 0, -1) / steps.sum(axis=1)
            return found, slopes

        return of_sequences

    return replace(likelihood, derivatives=derivatives_at)


def without_exchanges(unknowns: PhysicalParameters, point: np.ndarray) -> np.ndarray:
    """A CZ's swap and coherent leakage are left to `anchored_fit`."""
    exchanges = unknowns.of("cz_swap_rad", *["cz_leakage"] * unknowns.resonant)
    return np.where(np.isin(np.arange(len(point)), exchanges), 0, point) if exchanges else point


def spread_rules(unknowns: PhysicalParameters, point: np.ndarray) -> list[Rule]:
    """For each qubit, enough nodes for the spread at this point, and two at least."""
    # In a random walk the axis is random too, so a typical circuit feels 1/√3 of the most phase.
    felt = point[unknowns.of(VARIANCE)] / (3 if unknowns.data.random else 1)
    reaches_rad = np.sqrt(felt) * unknowns.reach_rad_per_mhz
    if unknowns.data.random:
        widest = _WIDEST_REACH_RAD[len(reaches_rad)]
        return [normal_nodes(min(r, widest)) if r > _TWO_NODES_RAD else _TWO for r in reaches_rad]
    return [
        normal_nodes(min(r, _WIDEST_REACH_RAD[1]), _GERM_TOLERANCE) if r > _TWO_NODES_RAD else _TWO
        for r in reaches_rad
    ]


def system_of(
    unknowns: PhysicalParameters,
    device: Device,
    excited: Sequence[str] = (),
    driven: Collection[str] = (),
    coherent: bool = False,
) -> System:
    """It has a third level and a bit for each excited neighbour, whatever the point.

    Driven neighbours rest in |0⟩ here, since what they do is played as a mean field. A CZ's leakage
    is a jump unless it is `coherent`.
    """
    data = unknowns.data
    device = with_cold(device, set(driven) - set(data.qubits))
    for coupling in device.couplings:
        if not coupling.zz_mhz and not set(coupling.qubits).isdisjoint(data.excited + data.driven):
            device = device.with_coupling(*coupling.qubits, zz_mhz=1e-300)
    return build_system(
        device,
        data.qubits,
        frame=data.frame,
        excited=excited,
        leaky=True,
        coherent_leakage=coherent,
    )


def physical_model(
    unknowns: PhysicalParameters, part: Circuits, rules: Sequence[Rule] = (), *, rough: bool = False
) -> GateModel:
    """The gates of one part of a group's data. `rough` slopes serve only a search."""
    detunings, variances = unknowns.of("detuning_mhz"), unknowns.of(VARIANCE)
    rules = rules or [STEADY] * len(detunings)
    nodes, weights = _combined(rules, crossed=unknowns.data.random)
    # The last gates whose slopes were worked out. All the models of a ladder share them.
    anchors = [] if unknowns.data.random else _ANCHORS.setdefault(unknowns, {}).setdefault(part, [])

    @lru_cache(maxsize=2 * len(nodes) + 1)
    def cached(point: bytes) -> GateSet:
        return _gate_set(unknowns, part, np.frombuffer(point))

    def gate_sets(point: np.ndarray) -> list[GateSet]:
        shots = np.tile(point, (len(nodes), 1))
        shots[:, detunings] += nodes * np.sqrt(point[variances])
        return [cached(shot.tobytes()) for shot in shots]

    def moved(gates: GateSet, anchor: GateSet) -> float:
        if unknowns.data.random:
            return np.abs(gates.vector - anchor.vector).max()
        # Slopes carry over however far a wait or a CZ rotates, since their terms commute.
        pulses = [bool(step.x90) or step.gate != "cz" for step in part.tape.steps]
        return np.abs(gates.gates - anchor.gates)[pulses].max(initial=0)

    def directions(point: np.ndarray) -> np.ndarray:
        centre = cached(point.tobytes())
        if not anchors or moved(centre, anchors[0][0]) > _CARRIED_UP_TO[rough]:
            anchors[:] = [(centre, _slopes(unknowns, part, point, centre))]
        anchor, slopes = anchors[0]
        each = np.array([_carried(anchor, slopes, gates) for gates in gate_sets(point)])
        each[:, variances] = each[:, detunings] * (nodes / np.sqrt(4 * point[variances]))[..., None]
        return each.mT

    return GateModel(
        parameters=unknowns.parameters,
        gate_sets=gate_sets,
        directions=directions,
        weights=weights.tolist(),
        early_widths=unknowns.early_widths,
    )


def _combined(rules: Sequence[Rule], crossed: bool) -> Rule:
    """The nodes (nodes, qubits) of all qubits together, and their weights.

    A germ's long waits have one qubit superposed, so the two spreads need not be `crossed`: each
    adds what it would alone.
    """
    if crossed or math.prod(len(nodes) for nodes, _ in rules) <= sum(len(n) for n, _ in rules):
        nodes, weights = (list(product(*each)) for each in zip(*rules, strict=True))
        return np.array(nodes), np.prod(weights, axis=1)
    (first, first_weights), (second, second_weights) = rules
    nodes = [(0, 0), *((x, 0) for x in first), *((0, x) for x in second)]
    unique, places = np.unique(np.round(nodes, 12) + 0.0, axis=0, return_inverse=True)
    return unique, np.bincount(places.ravel(), [-1, *first_weights, *second_weights])


def _gate_set(
    unknowns: PhysicalParameters, part: Circuits, point: np.ndarray, played: bool = True
) -> GateSet:
    point = without_exchanges(unknowns, point)
    system = system_of(unknowns, unknowns.device(point), part.excited, part.driven)
    return RealSystem(system).gate_set(part.tape.steps * played)


def _slopes(
    unknowns: PhysicalParameters, part: Circuits, point: np.ndarray, centre: GateSet
) -> np.ndarray:
    """The derivatives (parameters, entries) of one shot's gate set."""
    steps = _NUDGE * unknowns.parameters.widths
    steps = np.where(point + steps > unknowns.parameters.highs, -steps, steps)
    slopes = np.zeros((len(point), centre.vector.size))
    for k, moved in enumerate(point + np.diag(steps)):
        quantity = unknowns.entries[k].quantity
        if quantity in SPAM:  # these need no propagator
            nudged = replace(_gate_set(unknowns, part, moved, played=False), gates=centre.gates)
            slopes[k] = (nudged.vector - centre.vector) / steps[k]
        elif k in remembered(unknowns):
            continue
        elif quantity != VARIANCE and unknowns.entries[k].qubits[-1] not in part.driven:
            slopes[k] = (_gate_set(unknowns, part, moved).vector - centre.vector) / steps[k]
    return slopes


def _carried(anchor: GateSet, slopes: np.ndarray, nearby: GateSet) -> np.ndarray:
    """The slopes of one gate set, carried over to another.

    That is exact for a wait, whose terms commute, and right to half the difference for a pulse.
    Slightly wrong slopes leave the fit unbiased, and exact ones would take most of its time.
    """
    size = anchor.gates.size
    moves = np.eye(len(anchor.start)) + (nearby.gates - anchor.gates) @ np.linalg.pinv(anchor.gates)
    moved = moves @ slopes[:, :size].reshape(-1, *anchor.gates.shape)
    return np.hstack([moved.reshape(len(slopes), size), slopes[:, size:]])
