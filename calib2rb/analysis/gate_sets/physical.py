"""The physical model: the gates of a `Device` whose values are the parameters.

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

from calib2rb.analysis.gate_sets.likelihood import GateModel, likelihood_of, mean_field_likelihood
from calib2rb.analysis.gate_sets.physical_parameters import SPAM, VARIANCE, PhysicalParameters
from calib2rb.models.dataset import Circuits, Dataset
from calib2rb.models.simulation.gates import RealSystem
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.stats.likelihood import Likelihood, joined
from calib2rb.stats.likelihood_fit import LikelihoodFit, likelihood_fit
from device_models.devices.device import Device, with_cold
from device_models.devices.memory import memory_of
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ
from device_models.dynamics.spread import normal_nodes
from device_models.dynamics.system import System, build_system

Rule = tuple[np.ndarray, np.ndarray]  # nodes in standard deviations, and their weights
_STEADY: Rule = np.zeros(1), np.ones(1)
_TWO: Rule = np.array([-1.0, 1.0]), np.array([0.5, 0.5])
_NUDGE, _EXCHANGE_NUDGE = 1e-7, 1e-6  # of a width, to see what follows a parameter
# The change of any entry after which slopes are worked out anew, and rough ones.
_CARRIED_UP_TO = {False: 0.05, True: 0.4}
_TWO_NODES_RAD = 0.25  # up to this reach they get the spread's effect right to 1%
_GERM_TOLERANCE = 2e-3  # of a fringe's contrast, which the dephasing takes up
_WIDEST_REACH_RAD = {1: 12.0, 2: 0.8}  # for a qubit and a pair: 29 and 6 × 6 nodes
_ANCHORS: WeakKeyDictionary[PhysicalParameters, dict[Circuits, list[tuple]]] = WeakKeyDictionary()
_MOST_ANCHORS, _KEPT_UP_TO = 3, 0.05  # for exchanges; a probability's change that takes a new one
_EXCHANGE_TOLERANCE = 0.1  # in deviance, times the χ² per degree of freedom
# A detuning δ during a pulse of duration t acts as a pulse phase of −k·δ·t. The model's square
# pulse has k = 0.64, a raised cosine 0.59 and a narrow one 0.5. This is the doubt in k.
_PULSE_SHAPE = 0.06


def physical_likelihood(parameters: PhysicalParameters, rules: Sequence[Rule] = ()) -> Likelihood:
    """Of all the group's counts. Without a rule for each qubit, frequencies have no spread."""
    models = [physical_model(parameters, part, rules) for part in parameters.data.parts]
    return likelihood_of_parts(parameters, models)


def likelihood_of_parts(parameters: PhysicalParameters, models: list[GateModel]) -> Likelihood:
    each = zip(parameters.data.parts, models, strict=True)
    of_part = _with_slopes_by_tails if parameters.tails else part_likelihood
    return joined([of_part(parameters, part, model) for part, model in each])


def part_likelihood(parameters: PhysicalParameters, part: Circuits, model: GateModel) -> Likelihood:
    if part.mean_field is None:
        return replace(likelihood_of(model, part.tape, part.counts), lengths=part.depths)
    places = [parameters.index["zz_mhz", link] for link in parameters.links(part.driven)]
    return mean_field_likelihood(model, part, places)


def _with_slopes_by_tails(
    parameters: PhysicalParameters, part: Circuits, model: GateModel
) -> Likelihood:
    """No gate's entries hold a tail, so each is played once more, at steady frequencies."""
    likelihood = part_likelihood(parameters, part, model)
    places = parameters.tails + parameters.of("flux_tail_ns")
    steps = np.diag(_NUDGE * parameters.prior.widths)[places]

    def derivatives_at(point: np.ndarray) -> Callable:
        of_gates, (centre, *spread) = likelihood.derivatives(point), model.gate_sets(point)
        centre = _gate_set(parameters, part, point) if spread else centre
        nudged = [with_memory_of(parameters, part, centre, point + step) for step in steps]

        def of_sequences(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (found, slopes), tape = of_gates(rows), part.tape[rows]
            here, *moved = (probabilities(tape, gates) for gates in (centre, *nudged))
            slopes[..., places] = np.moveaxis(moved - here, 0, -1) / steps.sum(axis=1)
            return found, slopes

        return of_sequences

    return replace(likelihood, derivatives=derivatives_at)


def with_memory_of(
    parameters: PhysicalParameters, part: Circuits, gates: GateSet, point: np.ndarray
) -> GateSet:
    """The same gates, between the rotations that the tails of another point give."""
    device, qubits = _without_exchanges(parameters, point), parameters.data.qubits
    return replace(gates, memory=memory_of(device, qubits, part.tape.steps, [], "square"))


def _without_exchanges(parameters: PhysicalParameters, point: np.ndarray) -> Device:
    """A CZ's swap and coherent leakage are left to `fit_with_exchanges`."""
    point = point.copy()
    point[parameters.of("cz_swap_rad", *["cz_leakage"] * parameters.resonant)] = 0
    return parameters.device(point)


def spread_rules(parameters: PhysicalParameters, point: np.ndarray) -> list[Rule]:
    """For each qubit, enough nodes for the spread at this point, and two at least."""
    random, variances = parameters.data.random, point[parameters.of(VARIANCE)]

    def rule(reach_rad: float) -> Rule:
        if random:
            return normal_nodes(min(reach_rad, _WIDEST_REACH_RAD[len(variances)]))
        return normal_nodes(min(reach_rad, _WIDEST_REACH_RAD[1]), _GERM_TOLERANCE)

    # In a random walk the axis is random too, so a typical circuit feels 1/√3 of the most phase.
    reaches_rad = np.sqrt(variances / (3 if random else 1)) * parameters.reach_rad_per_mhz
    return [rule(each) if each > _TWO_NODES_RAD else _TWO for each in reaches_rad]


def system_of(
    parameters: PhysicalParameters,
    device: Device,
    excited: Sequence[str] = (),
    driven: Collection[str] = (),
    coherent: bool = False,
) -> System:
    """It has a third level and a bit for each excited neighbour, whatever the point.

    Driven neighbours rest in |0⟩ here, since what they do is played as a mean field. A CZ's leakage
    is a jump unless it is `coherent`.
    """
    data = parameters.data
    device = with_cold(device, set(driven) - set(data.qubits))
    for coupling in device.couplings:
        if not coupling.zz_mhz and not set(coupling.qubits).isdisjoint(data.excited + data.driven):
            device = device.with_coupling(*coupling.qubits, zz_mhz=1e-300)
    qubits, frame = data.qubits, data.frame
    return build_system(
        device, qubits, frame=frame, excited=excited, leaky=True, coherent_leakage=coherent
    )


def physical_model(
    parameters: PhysicalParameters, part: Circuits, rules: Sequence[Rule] = (), rough: bool = False
) -> GateModel:
    """The gates of one part of a group's data. `rough` slopes serve only a search."""
    detunings, variances = parameters.of("detuning_mhz"), parameters.of(VARIANCE)
    random = parameters.data.random
    nodes, weights = _combined(rules or [_STEADY] * len(detunings), crossed=random)
    # The last gates whose slopes were worked out. All the models of a ladder share them.
    anchors = [] if random else _ANCHORS.setdefault(parameters, {}).setdefault(part, [])

    @lru_cache(maxsize=2 * len(nodes) + 1)
    def cached(point: bytes) -> GateSet:
        return _gate_set(parameters, part, np.frombuffer(point))

    def gate_sets(point: np.ndarray) -> list[GateSet]:
        shots = np.tile(point, (len(nodes), 1))
        shots[:, detunings] += nodes * np.sqrt(point[variances])
        return [cached(shot.tobytes()) for shot in shots]

    def moved(gates: GateSet, anchor: GateSet) -> float:
        if random:
            return np.abs(gates.vector - anchor.vector).max()
        # Slopes carry over however far a wait or a CZ rotates, since their terms commute.
        pulses = [bool(step.x90) or step.gate != "cz" for step in part.tape.steps]
        return np.abs(gates.gates - anchor.gates)[pulses].max(initial=0)

    def directions(point: np.ndarray) -> np.ndarray:
        centre = cached(point.tobytes())
        if not anchors or moved(centre, anchors[0][0]) > _CARRIED_UP_TO[rough]:
            anchors[:] = [(centre, _slopes(parameters, part, point, centre))]
        anchor, slopes = anchors[0]
        each = np.array([_carried(anchor, slopes, gates) for gates in gate_sets(point)])
        each[:, variances] = each[:, detunings] * (nodes / np.sqrt(4 * point[variances]))[..., None]
        return each.mT

    return GateModel(
        parameters=parameters.prior,
        gate_sets=gate_sets,
        directions=directions,
        weights=weights.tolist(),
        early_widths=parameters.early_widths,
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
    parameters: PhysicalParameters, part: Circuits, point: np.ndarray, with_gates: bool = True
) -> GateSet:
    system = system_of(parameters, _without_exchanges(parameters, point), part.excited, part.driven)
    return RealSystem(system).gate_set(part.tape.steps if with_gates else ())


def _slopes(
    parameters: PhysicalParameters, part: Circuits, point: np.ndarray, centre: GateSet
) -> np.ndarray:
    """The derivatives (parameters, entries) of one shot's gate set."""
    steps = _NUDGE * parameters.prior.widths
    steps = np.where(point + steps > parameters.prior.highs, -steps, steps)
    slopes = np.zeros((len(point), centre.vector.size))
    elsewhere = parameters.remembered + parameters.of(VARIANCE)
    for k, moved in enumerate(point + np.diag(steps)):
        quantity, qubits, *_ = parameters.entries[k]
        if quantity in SPAM:  # these need no propagator
            nudged = replace(_gate_set(parameters, part, moved, False), gates=centre.gates)
            slopes[k] = (nudged.vector - centre.vector) / steps[k]
        elif k not in elsewhere and qubits[-1] not in part.driven:
            slopes[k] = (_gate_set(parameters, part, moved).vector - centre.vector) / steps[k]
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


def steady_gates(parameters: PhysicalParameters, device: Device, coherent: bool) -> list[GateSet]:
    """For each part of the data, with exchanges and without a spread."""
    parts = parameters.data.parts
    systems = (system_of(parameters, device, part.excited, coherent=coherent) for part in parts)
    return [RealSystem(s).gate_set(p.tape.steps) for s, p in zip(systems, parts, strict=True)]


def play_parts(data: Dataset, gates: list[GateSet], rows: np.ndarray) -> np.ndarray:
    """The probabilities (sequences, numbers) of some sequences, and zeros for the rest."""
    found = np.zeros((len(data.lengths), max(part.counts[0].size for part in data.parts)))
    for part, own, start in zip(data.parts, gates, data.starts, strict=True):
        if len(mine := rows[(start <= rows) & (rows < start + len(part.tape))]):
            each = probabilities(part.tape[mine - start], own).reshape(len(mine), -1)
            found[mine, : each.shape[1]] = each
    return found


def fit_with_exchanges(
    parameters: PhysicalParameters, rules: list[Rule], start: np.ndarray, excess: float
) -> LikelihoodFit:
    """The nearest maximum, for counts that may scatter by `excess` beyond their shots.

    With a running phase, slopes and the mean over a spread are costly. So both are worked out at
    an anchor, the probabilities alone follow the steps, and it moves only if they change much.
    """
    plain, every = physical_likelihood(parameters, rules), np.arange(len(parameters.data.lengths))
    for _ in range(_MOST_ANCHORS):
        likelihood = _anchored(parameters, plain, start)
        before = likelihood.probabilities(start, every)
        fit = likelihood_fit(likelihood, start, _EXCHANGE_TOLERANCE * excess)
        start = fit.point
        if np.abs(likelihood.probabilities(start, every) - before).max() < _KEPT_UP_TO:
            break
    return fit


def _anchored(parameters: PhysicalParameters, plain: Likelihood, anchor: np.ndarray) -> Likelihood:
    """`plain` has the spread, and lacks the exchanges."""
    every, parts, pair = np.arange(len(plain.counts)), parameters.data.parts, parameters.data.qubits

    def gates_at(point: np.ndarray) -> list[GateSet]:
        return steady_gates(parameters, parameters.device(point), parameters.resonant)

    def odds(gates: list[GateSet]) -> np.ndarray:
        return play_parts(parameters.data, gates, every).reshape(plain.counts.shape)

    averaged, slopes = plain.derivatives(anchor)(every)
    of_spread = averaged - odds([_gate_set(parameters, part, anchor) for part in parts])
    gates, variances = gates_at(anchor), parameters.of(VARIANCE)
    centre = odds(gates)
    levels = [pair.index(parameters.held["leaking"])] if parameters.resonant else []
    for k in (k for k in parameters.remembered if parameters.entries[k].term.gates == ("cz",)):
        step = _EXCHANGE_NUDGE * parameters.entries[k].width
        moved = anchor + step * np.eye(len(anchor))[k]
        if parameters.entries[k].term.generator:
            nudged = gates_at(moved)
        else:  # only the rotations between the gates change
            device = parameters.device(moved)
            memories = (memory_of(device, pair, p.tape.steps, levels, "square") for p in parts)
            nudged = [replace(own, memory=m) for own, m in zip(gates, memories, strict=True)]
        slopes[..., k] = (odds(nudged) - centre) / step
    last = {anchor.tobytes(): centre + of_spread}

    def chances(point: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if (key := point.tobytes()) not in last:
            wider = slopes[..., variances] @ (point - anchor)[variances]
            last.clear()
            last[key] = odds(gates_at(point)) + of_spread + wider
        return last[key][rows]

    def derivatives_at(point: np.ndarray) -> Callable:
        return lambda rows: (chances(point, rows), slopes[rows])

    return replace(plain, probabilities=chances, derivatives=derivatives_at)


def pulse_shapes(parameters: PhysicalParameters, point: np.ndarray) -> np.ndarray:
    """For each qubit, a column of what the unknown shape of its pulse may add to the point."""
    device, data, index = parameters.device(point), parameters.data, parameters.index
    columns = np.zeros((len(point), len(data.qubits)))
    for column, name in zip(columns.T, data.qubits, strict=True):
        x90_ns, timing = device.qubit(name).x90_ns or 0, index.get(("x90_ns", (name,)))
        rotation_rad = RAD_PER_NS_PER_MHZ * point[index["detuning_mhz", (name,)]] * x90_ns
        # Driven neighbours shift it by half their ZZ, during a pulse that may not be timed either.
        links: list = [link for link in parameters.links(data.driven) if link[0] == name]
        links += [data.qubits] if len(data.qubits) == 2 else []  # as its partner does
        shift = RAD_PER_NS_PER_MHZ * sum(point[index["zz_mhz", link]] for link in links) / 2
        doubt_ns = parameters.entries[timing].width if timing else _PULSE_SHAPE * x90_ns
        column[index["pulse_phase_rad", (name,)]] = _PULSE_SHAPE * rotation_rad + shift * doubt_ns
        # In second order it also shortens the rotation, by an amount that depends on the shape.
        column[index["amplitude_error", (name,)]] = _PULSE_SHAPE * rotation_rad**2
    return columns
