"""What a plan will cost, and how well analysis and diagnosis will then know each quantity."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from calib2rb.analysis.diagnosis.group import quantities
from calib2rb.analysis.gate_sets.recordings import datasets_of
from calib2rb.analysis.gate_sets.run_counts import PlayedCounts
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.runs.planning.forecast import (
    Expected,
    Uncertainties,
    costs,
    fits_circuits,
    resolution,
    sampled,
    targets,
    thinned,
)
from calib2rb.runs.protocols.protocol import protocol_named, sequence_protocol
from calib2rb.runs.storage.datasets import recordings
from calib2rb.runs.storage.folder import RunSource, open_run
from calib2rb.workflows.analyze import pilot_rows
from device_models._io.errors import InputError, grouped_warnings, warn

RESOLVED = [name for name in quantities(1, 2) if not name.endswith("_noise")]
# Qubits and pairs that are worked out, from the best to the worst. Each takes about half a
# second or five, so the uncertainties of any others are interpolated.
_WORKED_OUT = {1: 5, 2: 2}
Place = tuple[Point, Group]


@grouped_warnings()
def forecast(run: RunSource) -> pd.DataFrame:
    """What a plan will cost and give.

    Args:
        run: Its folder, `Run` or `Analysis`.

    Returns:
        For each qubit group and delay: its size, its share of the `jobs`, and its time on hardware
        with their overheads. `F_error`, `u_error` and `H_error` are the 1σ uncertainties that
        `analyze` will state, and `detuning_khz_err` and the like those that `diagnose` will, from
        all delays.
    """
    plan = open_run(run).plan
    experiment, cost = plan.experiment, costs(plan)
    places = [(point, group) for point in plan.points for group in targets(experiment, point)]
    errs: dict[Place, Uncertainties] = {place: {} for place in places}
    has_model = experiment.pilot or experiment.device or experiment.simulation.planted
    if plan.points[0].lengths and has_model:
        try:
            errs = _uncertainties(plan, places)
        except InputError as error:  # hardware can run a plan that the model cannot
            warn(f"no forecast of the precision: {error}")
    rows = []
    for point, group in places:
        size = {key: getattr(point, key) for key in ("delay_ns", "lengths", "sequences", "shots")}
        if protocol_named(experiment.protocol).has_germs:  # its circuits have no common size
            size = {"total_shots": cost[point].shots}
        spent = {key: getattr(cost[point], key) for key in ("circuits", "jobs", "hardware_s")}
        rows.append({"qubits": group, "case": point.case} | size | spent | errs[point, group])
    return pd.DataFrame(rows)


def _uncertainties(plan: Plan, places: Sequence[Place]) -> dict[Place, Uncertainties]:
    expected, alike = Expected(plan.experiment, cache(pilot_rows)), defaultdict(list)
    roughness = {place: math.log(expected.roughness(*place)) for place in places}
    for point, group in sorted(places, key=roughness.__getitem__):
        case = "" if plan.experiment.chosen_by else point.case  # layers of pairs are alike
        alike[case, point.delay_ns, point.interleaved, len(group)].append((point, group))
    anchors: set[Group] = set()
    for (*_, size), own in alike.items():
        if sum(group in anchors for _, group in own) < _WORKED_OUT[size]:
            anchors |= {own[round(k)][1] for k in np.linspace(0, len(own) - 1, _WORKED_OUT[size])}

    germs = sequence_protocol(plan.experiment.protocol).has_germs
    samples = {} if germs else {(point, data.qubits): data for point, data in sampled(plan)}
    resolved = _resolved(plan, [place for place in places if place[1] in anchors], germs)
    found = {}
    for own in alike.values():
        known = [place for place in own if place[1] in anchors]
        for point, group in known:
            figures = {} if germs else _figures(expected, point, samples[point, group])
            found[point, group] = figures | resolved[group, point.frame]
        table = np.log(pd.DataFrame([found[place] for place in known]))
        ranks = [roughness[place] for place in known]
        for place in set(own) - set(known):
            between = {name: np.interp(roughness[place], ranks, table[name]) for name in table}
            found[place] = {name: math.exp(value) for name, value in between.items()}
    return found


def _figures(expected: Expected, point: Point, data: PlayedCounts) -> Uncertainties:
    experiment, group = expected.experiment, data.qubits
    channel = expected.channel(point, group)
    if fits_circuits(experiment, point, group):
        errs = expected.by_circuits(data, channel)(point.sequences * point.shots)
        protocol = sequence_protocol(experiment.protocol)
        protocol = protocol.arm(experiment.order or 1) if protocol.arm else protocol
        names = "u" if not protocol.inverted else "FuH" if protocol.order > 1 else "F"
    else:
        size = {"lengths": point.lengths, "sequences": point.sequences, "shots": point.shots}
        errs, names = expected.by_moments(point, group, channel, **size).expected_errors, "FuH"
    return {f"{name}_error": errs[name] for name in names if name in errs}


def _resolved(plan: Plan, played: list[Place], germs: bool) -> dict[tuple, Uncertainties]:
    """By group and frame. Of the two qubits of a pair, it is the larger uncertainty."""
    found: dict[tuple, Uncertainties] = defaultdict(dict)
    experiment = plan.experiment
    if experiment.device is None or experiment.simulation.planted is not None:
        return found
    if germs:  # no circuit stands for another
        counts = np.zeros((plan.circuit_count, *plan.counts_shape))
        counts[..., 0] = plan.shots_of(np.arange(plan.circuit_count))[:, None]
    else:
        plan, counts = thinned(plan)
    sample = recordings(plan, counts, groups={group for _, group in played})
    for data in datasets_of(sample, experiment.device):
        if data.only_z:  # the counts then feel only a rotation's square, which is flat at zero
            continue
        own = [p for p, group in played if group == data.qubits and p.case in (data.cases or [""])]
        shots = sum(p.shots * p.sequences * len(p.lengths) for p in own) / len(data.lengths)
        errs = resolution(data, experiment.device, None if germs else shots)
        for name in RESOLVED:
            if each := [err for key, err in errs.items() if key.quantity == name]:
                found[data.qubits, data.frame][f"{name}_err"] = float(np.max(each))
    return found
