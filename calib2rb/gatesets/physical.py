"""The physical model: the gates of a `Device` whose errors are the unknowns.

The propagators are those of `device_models`' System, which also simulates and predicts. A spread of
the frequency makes the model a mixture of gate sets, one for each node of a quadrature.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from calib2rb.fitting.joined import joined
from calib2rb.fitting.likelihood import Likelihood
from calib2rb.gatesets.fit import GateModel, likelihood_of
from calib2rb.gatesets.physical_data import Part
from calib2rb.gatesets.physical_parameters import SPAM, VARIANCE, Unknowns
from calib2rb.player.gate_set import GateSet
from calib2rb.simulation.gates import RealSystem
from device_models.devices.device import Device
from device_models.dynamics.spread import normal_nodes
from device_models.dynamics.system import System, build_system

Rule = tuple[np.ndarray, np.ndarray]  # nodes in standard deviations, and their weights
STEADY: Rule = np.zeros(1), np.ones(1)
_NUDGE = 1e-7  # of a width, to see how a gate's entries follow a parameter
_WIDEST_REACH_RAD = {1: 12.0, 2: 0.8}  # for a qubit and a pair: 29 and 6 × 6 nodes


def physical_likelihood(unknowns: Unknowns, rules: Sequence[Rule] = ()) -> Likelihood:
    """Of all the group's counts. Without a rule for each qubit, frequencies have no spread."""
    return joined(
        [
            likelihood_of(physical_model(unknowns, part, rules), part.tape, part.counts)
            for part in unknowns.data.parts
        ]
    )


def spread_rules(unknowns: Unknowns, point: np.ndarray) -> list[Rule]:
    """For each qubit, enough nodes for the spread at this point, and two at least."""
    reach_rad = np.sqrt(point[unknowns.of(VARIANCE)]) * unknowns.reach_rad_per_mhz
    widest = _WIDEST_REACH_RAD[len(reach_rad)]
    # The axis of the walk is random too, so a typical circuit feels 1/√3 of the reach.
    return [normal_nodes(float(np.clip(each / math.sqrt(3), 0.01, widest))) for each in reach_rad]


def system_of(unknowns: Unknowns, device: Device, excited: Sequence[str] = ()) -> System:
    """It has a third level and a bit for each excited neighbour, whatever the point."""
    data = unknowns.data
    for coupling in device.couplings:
        if not coupling.zz_mhz and not set(coupling.qubits).isdisjoint(excited):
            device = device.with_coupling(*coupling.qubits, zz_mhz=1e-300)
    return build_system(device, data.qubits, frame=data.frame, excited=excited, leaky=True)


def physical_model(unknowns: Unknowns, part: Part, rules: Sequence[Rule] = ()) -> GateModel:
    """The gates of one part of a group's data."""
    parameters = unknowns.parameters
    detunings, variances, spam = (unknowns.of(*q) for q in (["detuning_mhz"], [VARIANCE], SPAM))
    rules = rules or [STEADY] * len(detunings)
    nodes = np.array(list(product(*(nodes for nodes, _ in rules))))
    weights = [math.prod(each) for each in product(*(weights for _, weights in rules))]

    def real_system(point: np.ndarray) -> RealSystem:
        return RealSystem(system_of(unknowns, unknowns.device(point), part.excited))

    @lru_cache(maxsize=2 * len(nodes) + 2)
    def cached(point: bytes) -> GateSet:
        return real_system(np.frombuffer(point)).gate_set(part.tape.steps)

    def gate_sets(point: np.ndarray) -> list[GateSet]:
        shots = np.tile(point, (len(nodes), 1))
        shots[:, detunings] += nodes * np.sqrt(point[variances])
        return [cached(shot.tobytes()) for shot in shots]

    def directions(point: np.ndarray) -> np.ndarray:
        centre = cached(point.tobytes())
        steps = _NUDGE * parameters.widths
        steps = np.where(point + steps > parameters.highs, -steps, steps)
        slopes = np.zeros((len(point), centre.vector.size))
        for k, moved in enumerate(point + np.diag(steps)):
            if k in spam:  # these need no propagator
                nudged = replace(real_system(moved).gate_set(()), gates=centre.gates)
                slopes[k] = (nudged.vector - centre.vector) / steps[k]
            elif k not in variances:
                nudged = real_system(moved).gate_set(part.tape.steps)
                slopes[k] = (nudged.vector - centre.vector) / steps[k]
        if len(nodes) == 1:
            return slopes.T[None]
        each = np.array([_carried(slopes, centre, gates) for gates in gate_sets(point)])
        each[:, variances] = each[:, detunings] * (nodes / np.sqrt(4 * point[variances]))[..., None]
        return each.mT

    return GateModel(
        parameters=parameters,
        gate_sets=gate_sets,
        directions=directions,
        weights=weights,
        early_widths=np.array([each.early for each in unknowns.listed]),
    )


def _carried(slopes: np.ndarray, centre: GateSet, shifted: GateSet) -> np.ndarray:
    """The slopes (parameters, entries) of gates at one frequency, at another.

    That is exact for a wait, where a detuning commutes with all else. A pulse is too short for the
    difference to matter, and a slightly wrong slope costs the fit no accuracy.
    """
    size = centre.gates.size
    turns = np.eye(len(centre.start)) + (shifted.gates - centre.gates) @ np.linalg.pinv(
        centre.gates
    )
    moved = turns @ slopes[:, :size].reshape(-1, *centre.gates.shape)
    return np.hstack([moved.reshape(len(slopes), size), slopes[:, size:]])
