"""The search for terms that are too costly to fit unless they show: swap, leakage and tails."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from calib2rb.analysis.gate_sets.exchanges import LEAKAGE, Exchanges, leaking_qubit
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.analysis.gate_sets.score_test import LEAST_GAIN, SMALL, Lead, Place, ScoreTest
from calib2rb.core.data import Group
from calib2rb.core.result import Estimate
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.devices.device import FIELDS, FITTED


class Further(NamedTuple):
    unknowns: PhysicalParameters  # with the terms that show
    start: np.ndarray
    limits: dict[Place, Estimate]  # of some that do not


def further_terms(unknowns: PhysicalParameters, fit: LikelihoodFit) -> Further:
    """The strongest lead is taken first, and the others must show on top of it."""
    data = unknowns.data
    if data.only_z or not fit.dof or not unknowns.timed or any(p.mean_field for p in data.parts):
        return _with(unknowns, fit.point, list(_rivals_of_leakage(unknowns, fit)), {})
    search, taken = ScoreTest(unknowns, fit), []
    tests = _tests(search)
    while leads := {name: lead for name, test in tests.items() if (lead := test(search.left))}:
        name = max(leads, key=lambda name: leads[name].gain)
        if leads[name].gain < LEAST_GAIN:
            break
        taken.append(leads[name])
        search.left = search.left.allowing_for(leads[name].columns)
        del tests[name]
    limits = {next(iter(each.values)): each.estimate for each in leads.values() if each.estimate}
    if not any(name == LEAKAGE for lead in taken for name, _ in lead.values):
        taken += _rivals_of_leakage(unknowns, fit) if (LEAKAGE, data.qubits) not in limits else ()
    return _with(unknowns, search.made_room(taken), taken, limits)


def _with(
    unknowns: PhysicalParameters,
    point: np.ndarray,
    leads: list[Lead],
    limits: dict[Place, Estimate],
) -> Further:
    values = {place: x for lead in leads for place, x in lead.values.items()}
    if not values:
        return Further(unknowns, point, limits)
    more = {place: 0.0 if FITTED[place[0]].cause else x for place, x in values.items()}
    held = {name: value for lead in leads[::-1] for name, value in lead.held.items()}
    richer = replace(unknowns, more=more, held=held)
    return Further(richer, np.append(point, list(values.values())), limits)


def _rivals_of_leakage(unknowns: PhysicalParameters, fit: LikelihoodFit) -> Iterator[Lead]:
    """Where its phase cannot be followed, a CZ's leakage is a jump, and much like an X90's."""
    if leaking := leaking_qubit(unknowns, fit):
        yield Lead(0.0, {(LEAKAGE, unknowns.data.qubits): 0.0}, {"leaking": leaking})


def _tests(score: ScoreTest) -> dict[Place, Any]:
    """For each term, a function from residuals to its best lead."""
    pair, gate = score.data.qubits, score.data.native.gate if score.data.native else ""
    tests: dict[Place, Any] = {
        ("pulse_tail", (name,)): _pulse_tail(score, "pulse_tail", (name,)) for name in pair
    }
    flux = (t for t in FITTED.values() if t.name.startswith("flux") and t.cause and gate in t.gates)
    tests |= {(term.name, pair): _flux_tail(score, term.name, pair) for term in flux}
    return tests | (Exchanges(score).tests() if gate == "cz" else {})


def _pulse_tail(score: ScoreTest, name: str, qubits: Group) -> Any:
    """Unless the device file says, it decays in a third of the pulse."""
    qubit: Any = score.device.qubit(*qubits)
    stated = qubit.pulse_tail_ns != FIELDS["pulse_tail_ns"].default
    decay_ns = qubit.pulse_tail_ns if stated else max(qubit.x90_ns / 3, 1.0)
    probe = score.device.with_qubit(*qubits, pulse_tail=SMALL, pulse_tail_ns=decay_ns)
    rotated = (probe.with_qubit(*qubits, pulse_tail_phase_rad=x) for x in (0, np.pi / 2))
    details = {("pulse_tail_ns", qubits): decay_ns}
    return score.linear(rotated, [(name, qubits), ("pulse_tail_phase_rad", qubits)], details)


def _flux_tail(score: ScoreTest, name: str, pair: Group) -> Any:
    probe = score.device.with_coupling(*pair, **{name: SMALL})
    decay_ns = score.stated.flux_tail_ns
    probe = probe.with_coupling(*pair, flux_tail_ns=decay_ns)
    return score.linear([probe], [(name, pair)], {("flux_tail_ns", pair): decay_ns})
