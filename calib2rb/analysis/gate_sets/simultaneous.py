"""Fitting the groups of a simultaneous run in rounds, each in the others' last mean field.

A neighbour's excitation follows from its sequence and from its own errors, which its own fit gives.
So all groups are fitted to short sequences first, and then to longer ones until they agree.
"""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.mean_field import MeanField
from calib2rb.analysis.gate_sets.physical import (
    part_likelihood,
    physical_likelihood,
    physical_model,
)
from calib2rb.analysis.gate_sets.physical_fit import steady_fit
from calib2rb.analysis.gate_sets.physical_parameters import PhysicalParameters
from calib2rb.analysis.gate_sets.recordings import Recording, datasets_of
from calib2rb.analysis.gate_sets.spectators import Guess, Rates, Spectators
from calib2rb.core.parallel import sweep
from calib2rb.core.progress import counted
from calib2rb.models.simulation.coupled import MOST_ZZ_PHASE_VARIANCE, zz_phase_variance
from calib2rb.stats import multinomial
from device_models.devices.device import Device

_SHORT_NS = 5_000  # in which even 100 kHz of ZZ entangles a qubit only in part
_MOST_ROUNDS = 8
_FREE_ROUNDS = 3  # after which the sequences that are used stay the same, so that rounds can settle
_SETTLED_CHI2 = 4.0  # over all circuits, so that no one estimate has more than a sliver of it
# A coupling's ZZ phase variance times that of its qubits is about the square of what it adds to a
# probability beyond the mean field. Below this it is a tenth of the noise of 1,000 shots.
_NEGLIGIBLE = 1e-4
_USUAL_SHOTS = 1000


class _Task(NamedTuple):
    guess: Guess
    anchor: np.ndarray  # the point at which all groups were played together
    mean_fields: list[MeanField | None]  # of each part, with the whole probabilities in `rest`
    used: np.ndarray  # for each sequence
    before: np.ndarray | None  # the probabilities that the last fit ended with
    cold: bool


def fit_simultaneously(
    found: Sequence[Recording],
    device: Device | None,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Dataset]:
    """Each group in each frame, with what driven neighbours do to it, and a start for its fit."""
    groups = list(datasets_of(found, device, with_driven=True))
    if not any(data.driven for data in groups):
        return groups
    together = {point for data in groups for p in data.parts if p.driven for point in p.points}
    programs = defaultdict(list)
    for each in found:
        if each.point in together:
            programs[each.point].append(each.programs)
    whole = list(map(PhysicalParameters, groups))
    guesses = [Guess(u, u.parameters.centres, u.parameters.widths) for u in whole]
    used = [_with_two_lengths(u, u.data.lengths * u.element_ns <= _SHORT_NS) for u in whole]
    strong = [False] * len(whole)
    before: list[np.ndarray | None] = [None] * len(whole)
    for number in range(_MOST_ROUNDS):
        zz_mhz = _shared_rates(guesses)
        zz_squares = _zz_squares(whole, zz_mhz)
        if 0 < number <= _FREE_ROUNDS:
            allowed = [_allowed(u, own) for u, own in zip(whole, zz_squares, strict=True)]
            used = list(map(_with_two_lengths, whole, allowed))
            strong = [(a != b).any() for a, b in zip(allowed, used, strict=True)]
        zz_mhz = _without_negligible(whole, zz_mhz, zz_squares)
        longest = max(u.data.lengths[own].max() for u, own in zip(whole, used, strict=True))
        mean_fields = Spectators(guesses, programs, device, executor).mean_fields(zz_mhz, longest)
        due = [k for k, data in enumerate(groups) if data.driven]
        tasks = (
            _Task(
                guesses[k],
                guesses[k].with_rates(zz_mhz),
                [mean_fields.get(part) for part in groups[k].parts],
                used[k],
                before[k],
                cold=number == 0,
            )
            for k in due
        )
        work = [groups[k].lengths[used[k]].sum() for k in due]
        fits = counted(
            sweep(_refit, tasks, executor),
            work,
            f"Fitting with the spectators, round {number + 1}",
            shown=progress,
        )
        moved, rests = set(), {}
        for k, (better, rests[k], before[k]) in zip(due, fits, strict=True):
            if better:
                guesses[k] = Guess(whole[k], *better)
                moved.add(k)
        if number and not moved:
            break
    crosstalks = Spectators(guesses, programs, device, executor).crosstalk_slopes()
    thermal = {name: g.thermal(name) for g in guesses for name in g.unknowns.data.qubits}
    scale_errors = {name: 2 * err / max(1 - 2 * p, 0.1) for name, (p, err) in thermal.items()}
    for k in due:
        own = [
            replace(mean_fields[p], rest=rest, crosstalk_slopes=crosstalks[p]) if p.driven else None
            for p, rest in zip(groups[k].parts, rests[k], strict=True)
        ]
        groups[k] = replace(
            _in_mean_fields(groups[k], own, used[k]),
            start=guesses[k].point,
            scale_errors={name: scale_errors[name] for name in groups[k].driven},
            too_long=int(np.count_nonzero(~used[k])),
            too_strong=bool(strong[k]) or k in moved,
        )
    return groups


def _refit(task: _Task) -> tuple[tuple | None, list, np.ndarray | None]:
    """A better point with its uncertainties, unless the neighbours act as they did in the last fit.

    Also each part's `rest`, and the probabilities that the last fit ended with.
    """
    guess, anchor, mean_fields, used, before, cold = task
    unknowns, data = guess.unknowns, guess.unknowns.data
    for k, (part, field) in enumerate(zip(data.parts, mean_fields, strict=True)):
        if field:
            bare = replace(part, mean_field=replace(field, rest=0 * field.rest))
            likelihood = part_likelihood(unknowns, bare, physical_model(unknowns, part))
            mean_field = likelihood.probabilities(anchor, np.arange(len(part.counts)))
            mean_fields[k] = replace(field, rest=field.rest - mean_field)
    rests, unknowns = (
        [b and b.rest for b in mean_fields],
        PhysicalParameters(_in_mean_fields(data, mean_fields, used)),
    )
    likelihood = physical_likelihood(unknowns)
    if not len(rows := likelihood.played):
        return None, rests, None
    counts, now = likelihood.counts[rows], likelihood.probabilities(guess.point, rows)
    if before is not None and before.shape == now.shape:
        shots = counts.sum(axis=-1, keepdims=True)
        if np.sum(shots * (now - before) ** 2 / multinomial.variance(counts, now)) < _SETTLED_CHI2:
            return None, rests, before
    fit = steady_fit(unknowns, None if cold else guess.point)
    errors = np.sqrt(np.diag(fit.covariance) * fit.excess)
    return (fit.point, errors), rests, likelihood.probabilities(fit.point, rows)


def _in_mean_fields(
    data: Dataset, mean_fields: Sequence[MeanField | None], used: np.ndarray
) -> Dataset:
    """Sequences that are not used count as not played."""
    each = np.split(used, np.cumsum([len(part.counts) for part in data.parts])[:-1])
    parts = [
        replace(part, mean_field=field, counts=(part.counts.T * own).T)
        for part, field, own in zip(data.parts, mean_fields, each, strict=True)
    ]
    return replace(data, parts=tuple(parts))


def _shared_rates(guesses: Sequence[Guess]) -> Rates:
    """The weighted mean of each coupling's ends."""
    sums: dict[frozenset[str], np.ndarray] = defaultdict(lambda: np.zeros(2))
    for guess in guesses:
        for link in guess.unknowns.links(guess.unknowns.data.driven):
            k = guess.unknowns.index["zz_mhz", link]
            sums[frozenset(link)] += np.array([guess.point[k], 1]) / guess.errors[k] ** 2
    return {link: total / weight for link, (total, weight) in sums.items()}


def _zz_squares(whole: Sequence[PhysicalParameters], zz_mhz: Rates) -> list[float]:
    """For each group, Σ ZZ² over its couplings and those of its most strongly coupled neighbour."""
    at: dict[str, set[frozenset[str]]] = defaultdict(set)
    for link in zz_mhz:
        for name in link:
            at[name].add(link)

    def of(data: Dataset, other: str) -> float:
        return sum(zz_mhz[x] ** 2 for x in at[other].union(*(at[name] for name in data.qubits)))

    return [max((of(u.data, other) for other in u.data.driven), default=0.0) for u in whole]


def _phase_variances(unknowns: PhysicalParameters) -> np.ndarray:
    """Per MHz², scaled to the usual shots: the model's bias grows as its square."""
    parts = unknowns.data.parts
    driven = np.concatenate([[bool(part.driven)] * len(part.counts) for part in parts])
    shots = max(part.counts.sum(axis=-1).max() for part in parts)
    per_element = zz_phase_variance(1.0, unknowns.element_ns)
    return driven * (unknowns.data.lengths + 1) * per_element * max(shots / _USUAL_SHOTS, 1) ** 0.25


def _allowed(unknowns: PhysicalParameters, zz_mhz2: float) -> np.ndarray:
    return zz_mhz2 * _phase_variances(unknowns) <= MOST_ZZ_PHASE_VARIANCE


def _with_two_lengths(unknowns: PhysicalParameters, allowed: np.ndarray) -> np.ndarray:
    """With the shortest sequences, if fewer than two lengths would be left."""
    lengths = unknowns.data.lengths
    if len(set(lengths[allowed])) >= min(len(set(lengths)), 2):
        return allowed
    return allowed | (lengths <= np.unique(lengths)[:2][-1])


def _without_negligible(
    whole: Sequence[PhysicalParameters], zz_mhz: Rates, zz_squares: list[float]
) -> Rates:
    """The couplings that need more than the mean field."""
    kept = {}
    for unknowns, zz_mhz2 in zip(whole, zz_squares, strict=True):
        most = _phase_variances(unknowns).max()
        for link in map(frozenset, unknowns.links(unknowns.data.driven)):
            if (most * zz_mhz[link]) ** 2 * zz_mhz2 > _NEGLIGIBLE:
                kept[link] = zz_mhz[link]
    return kept
