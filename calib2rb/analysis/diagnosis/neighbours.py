"""What neighbours do to a group: drive crosstalk, and each ZZ from both ends of its coupling."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtr

from calib2rb.analysis.diagnosis.causes import Key
from calib2rb.analysis.diagnosis.drive_crosstalk import crosstalk_shares
from calib2rb.analysis.diagnosis.group import GroupDiagnosis, Neighbour
from calib2rb.analysis.findings.wording import Commands, named
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.core.result import Estimate, doubt
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS, stricter, strictness_among

ZZ, DRIVE_CROSSTALK = "zz", "drive_crosstalk"
_SPOIL_ZZ = frozenset({"strong_zz", "ends_differ", "alias", "driven_neighbours", DRIVE_CROSSTALK})


def neighbours_of(
    found: PhysicalFit, estimates: Mapping[Key, Estimate | None]
) -> tuple[Neighbour, ...]:
    shares, inside = crosstalk_shares(found), found.unknowns.data.qubits
    return tuple(
        Neighbour(qubit=qubits[1], of=qubits[0], zz_khz=zz_khz, stray_drive=shares.get(qubits))
        for (_, qubits), zz_khz in estimates.items()
        if qubits[-1] not in inside
    )


def with_both_ends(groups: Sequence[GroupDiagnosis], commands: Commands) -> list[GroupDiagnosis]:
    """Each coupling gets one ZZ, from the ends that can be trusted, and a doubt if they differ."""
    ends = defaultdict(list)
    for group in groups:
        for each in group.neighbours:
            if each.zz_khz and is_sound(group):
                ends[frozenset((each.of, each.qubit))].append(each.zz_khz)
    sigmas = stricter(SIGNIFICANT_SIGMAS, strictness_among(len(groups)))
    return [_with_rates(group, ends, sigmas, commands) for group in groups]


def is_sound(group: GroupDiagnosis) -> bool:
    """Whether the group's own fit can be trusted for ZZ."""
    return group.explained and _SPOIL_ZZ.isdisjoint(group.codes)


def _with_rates(
    group: GroupDiagnosis,
    ends: Mapping[frozenset[str], list[Estimate]],
    sigmas: float,
    commands: Commands,
) -> GroupDiagnosis:
    if not (group.neighbours and group.fitted):
        return group
    estimates, knobless, doubts = dict(group.estimates), dict(group.knobless), []
    for key in (Key("zz_khz", (each.of, each.qubit)) for each in group.neighbours):
        if not (found := ends.get(frozenset(key.qubits))):
            continue
        values, errors = np.array([(each.value, each.err) for each in found]).T
        mean, err = np.average(values, weights=errors**-2), np.sum(errors**-2) ** -0.5
        chi2, dof = np.sum(((values - mean) / errors) ** 2), len(found) - 1
        if dof and chdtrc(dof, chi2) < 2 * ndtr(-sigmas):
            err *= math.sqrt(chi2 / dof)
            problem = (
                f"The two ends give {' and '.join(map(repr, found))} kHz for the {named(key)}."
            )
            doubts.append(doubt("ends_differ", problem, commands.again(protocol="zz")))
        estimates[key] = Estimate.symmetric(mean, err)
        knobless.pop(key, None)
        if abs(mean) > sigmas * err:
            knobless[key] = ZZ
    shown = ZZ in knobless.values()
    causes = [cause for cause in group.causes if cause != ZZ or shown] + [ZZ] * shown
    group = replace(
        group,
        estimates=estimates,
        knobless=knobless,
        causes=tuple(dict.fromkeys(causes)),
        suspects=tuple(cause for cause in group.suspects if cause not in causes),
        neighbours=tuple(
            replace(each, zz_khz=estimates[Key("zz_khz", (each.of, each.qubit))])
            for each in group.neighbours
        ),
    )
    return group.with_findings(*doubts)
