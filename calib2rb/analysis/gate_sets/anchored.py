"""The fit of a physical model whose exchanges have a running phase.

Its slopes and its mean over a frequency spread are costly. So both are worked out at an anchor,
the probabilities alone follow the steps, and the anchor moves only if they change much.
"""

from dataclasses import replace

import numpy as np

from calib2rb.analysis.gate_sets.physical import (
    Rule,
    physical_likelihood,
    remembered,
    system_of,
    without_exchanges,
)
from calib2rb.analysis.gate_sets.physical_parameters import VARIANCE, PhysicalParameters
from calib2rb.models.simulation.gates import RealSystem
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.propagate import probabilities
from calib2rb.stats.likelihood import Likelihood
from calib2rb.stats.likelihood_fit import LikelihoodFit, likelihood_fit
from device_models.devices.device import Device
from device_models.devices.memory import memory_of

_NUDGE = 1e-6  # of a width
_KEPT_UP_TO = 0.05  # the change of any probability after which the anchor moves
_MOST_ANCHORS = 3
_TOLERANCE = 0.1  # in deviance, times the χ² per degree of freedom


def anchored_fit(
    unknowns: PhysicalParameters, rules: list[Rule], start: np.ndarray, excess: float
) -> LikelihoodFit:
    """The nearest maximum. `excess` is by how much the counts may scatter beyond their shots."""
    plain = physical_likelihood(unknowns, rules)
    for _ in range(_MOST_ANCHORS):
        likelihood, before = _anchored(unknowns, plain, start)
        fit = likelihood_fit(likelihood, start, _TOLERANCE * excess)
        after = likelihood.probabilities(start := fit.point, np.arange(len(before)))
        if np.abs(after - before).max() < _KEPT_UP_TO:
            break
    return fit


def gate_sets_of(unknowns: PhysicalParameters, device: Device, coherent: bool) -> list[GateSet]:
    """For each part of the data, at steady frequencies."""
    parts = unknowns.data.parts
    systems = (system_of(unknowns, device, part.excited, coherent=coherent) for part in parts)
    return [RealSystem(s).gate_set(p.tape.steps) for s, p in zip(systems, parts, strict=True)]


def played(unknowns: PhysicalParameters, gates: list[GateSet], rows: np.ndarray) -> np.ndarray:
    """The probabilities (sequences, numbers) of some sequences, and zeros for the rest."""
    parts, start = unknowns.data.parts, 0
    found = np.zeros((len(unknowns.data.lengths), max(part.counts[0].size for part in parts)))
    for part, own in zip(parts, gates, strict=True):
        if len(mine := rows[(start <= rows) & (rows < start + len(part.tape))]):
            each = probabilities(part.tape[mine - start], own).reshape(len(mine), -1)
            found[mine, : each.shape[1]] = each
        start += len(part.tape)
    return found


def _anchored(
    unknowns: PhysicalParameters, plain: Likelihood, anchor: np.ndarray
) -> tuple[Likelihood, np.ndarray]:
    """With its probabilities at the anchor. `plain` has the spread, and lacks the exchanges."""
    every, data, last = np.arange(len(plain.counts)), unknowns.data, {}

    def gates_at(point: np.ndarray, whole: bool = True) -> list[GateSet]:
        device = unknowns.device(point if whole else without_exchanges(unknowns, point))
        return gate_sets_of(unknowns, device, whole and unknowns.resonant)

    def odds(gates: list[GateSet]) -> np.ndarray:
        return played(unknowns, gates, every).reshape(plain.counts.shape)

    averaged, slopes = plain.derivatives(anchor)(every)
    centres = {whole: (own := gates_at(anchor, whole), odds(own)) for whole in (False, True)}
    gates, centre = centres[True]
    levels = [data.qubits.index(unknowns.held["leaking"])] if unknowns.resonant else []
    for k in remembered(unknowns):
        term, step = unknowns.entries[k].term, _NUDGE * unknowns.entries[k].width
        if term.gates != ("cz",):
            continue
        moved = anchor + step * np.eye(len(anchor))[k]
        if term.generator:
            nudged = gates_at(moved)
        else:  # only the rotations between the gates change
            device = unknowns.device(moved)
            nudged = [
                replace(own, memory=memory_of(device, data.qubits, p.tape.steps, levels, "square"))
                for own, p in zip(gates, data.parts, strict=True)
            ]
        slopes[..., k] = (odds(nudged) - centre) / step
    of_spread, variances = averaged - centres[False][1], unknowns.of(VARIANCE)
    last[anchor.tobytes()] = centres[True][1] + of_spread

    def chances(point: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if (key := point.tobytes()) not in last:
            wider = slopes[..., variances] @ (point - anchor)[variances]
            last.clear()
            last[key] = odds(gates_at(point)) + of_spread + wider
        return last[key][rows]

    def derivatives_at(point: np.ndarray):  # type: ignore[no-untyped-def]
        return lambda rows: (chances(point, rows), slopes[rows])

    likelihood = replace(plain, probabilities=chances, derivatives=derivatives_at)
    return likelihood, chances(anchor, every)
