"""The search for terms that are too costly to fit unless they show: swap, leakage and tails."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from calib2rb.analysis.gate_sets.exchanges import LEAKAGE, Exchanges, leaking_qubit
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.analysis.gate_sets.score_test import LEAST_GAIN, SMALL, Lead, Place, ScoreTest
from calib2rb.core.result import Estimate
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.devices.device import FITTED, Device

_FLUX_DETUNINGS = "flux_tail_1_mhz", "flux_tail_2_mhz"


class Further(NamedTuple):
    unknowns: PhysicalParameters  # with the terms that show
    start: np.ndarray
    limits: dict[Place, Estimate]  # of some that do not


def further_terms(unknowns: PhysicalParameters, fit: LikelihoodFit) -> Further:
    """The strongest lead is taken first, and the others must show on top of it."""
    data = unknowns.data
    if not (fit.dof and unknowns.can_remember and (data.random or data.native)):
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
    tailed = any(FITTED[name].cause == "pulse_tail" for name, _ in values)
    more = dict((unknowns.with_tails() if tailed else unknowns).more)
    more |= {place: 0.0 if FITTED[place[0]].cause else x for place, x in values.items()}
    held = {name: value for lead in leads[::-1] for name, value in lead.held.items()}
    added = [values.get(place, x) for place, x in more.items() if place not in unknowns.more]
    return Further(replace(unknowns, more=more, held=held), np.append(point, added), limits)


def _rivals_of_leakage(unknowns: PhysicalParameters, fit: LikelihoodFit) -> Iterator[Lead]:
    """Where its phase cannot be followed, a CZ's leakage is a jump, and much like an X90's."""
    if leaking := leaking_qubit(unknowns, fit):
        yield Lead(0.0, {(LEAKAGE, unknowns.data.qubits): 0.0}, {"leaking": leaking})


def _tests(score: ScoreTest) -> dict[Place, Any]:
    """For each term, a function from residuals to its best lead."""
    data, unknowns = score.data, score.unknowns
    gate = data.native.gate if data.native else ""
    # A ladder has been fitted with the usual tails already.
    places = [(name, qubits) for name, qubits in unknowns.with_tails().more if data.random]
    places += [(name, data.qubits) for name in _FLUX_DETUNINGS if gate in FITTED[name].gates]
    tests = {
        place: score.linear([_probe(score, place)], [place], {})
        for place in places
        if FITTED[place[0]].cause
    }
    return tests | (Exchanges(score).tests() if gate == "cz" else {})


def _probe(score: ScoreTest, place: Place) -> Device:
    richer = score.unknowns.with_tails()
    richer = replace(richer, more={**richer.more, place: 0.0})
    point = np.append(score.fit.point, richer.parameters.centres[len(score.fit.point) :])
    point[richer.index[place]] = SMALL
    return richer.device(point)
