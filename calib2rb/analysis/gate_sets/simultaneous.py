"""Fitting the groups of a simultaneous run in rounds, each beside the others as last fitted.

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
from calib2rb.models.simulation.coupled import MOST_LOAD, load_per_element
from calib2rb.stats import multinomial
from device_models.devices.device import Device

_SHORT_NS = 5_000  # in which even 100 kHz of ZZ entangles a qubit only in part
_MOST_ROUNDS = 8
_FREE_ROUNDS = 3  # after which the sequences that are used stay the same, so that rounds can settle
_SETTLED_CHI2 = 4.0  # over all circuits, so that no one estimate has more than a sliver of it
# A coupling's load times that of its qubits is about the square of what it adds to a probability
# beyond the mean field. Below this it is a tenth of the noise of 1,000 shots.
_NEGLIGIBLE = 1e-4
_USUAL_SHOTS = 1000


class _Task(NamedTuple):
    guess: Guess
    anchor: np.ndarray  # the point at which all groups were played together
    besides: list[MeanField | None]  # of each part, with the whole probabilities in `rest`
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
        loads = _loads(whole, zz_mhz)
        if 0 < number <= _FREE_ROUNDS:
            allowed = [_allowed(u, own) for u, own in zip(whole, loads, strict=True)]
            used = list(map(_with_two_lengths, whole, allowed))
            strong = [(a != b).any() for a, b in zip(allowed, used, strict=True)]
        zz_mhz = _without_negligible(whole, zz_mhz, loads)
        longest = max(u.data.lengths[own].max() for u, own in zip(whole, used, strict=True))
        besides = Spectators(guesses, programs, device, executor).beside(zz_mhz, longest)
        due = [k for k, data in enumerate(groups) if data.driven]
        tasks = (
            _Task(
                guesses[k],
                guesses[k].with_rates(zz_mhz),
                [besides.get(part) for part in groups[k].parts],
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
            f"Fitting beside the neighbours, round {number + 1}",
            shown=progress,
        )
        moved, rests = set(), {}
        for k, (better, rests[k], before[k]) in zip(due, fits, strict=True):
            if better:
                guesses[k] = Guess(whole[k], *better)
                moved.add(k)
        if number and not moved:
            break
    strays = Spectators(guesses, programs, device, executor).crosstalk_slopes()
    thermal = {name: g.thermal(name) for g in guesses for name in g.unknowns.data.qubits}
    scale_errors = {name: 2 * err / max(1 - 2 * p, 0.1) for name, (p, err) in thermal.items()}
    for k in due:
        own = [
            replace(besides[p], rest=rest, strays=strays[p]) if p.driven else None
            for p, rest in zip(groups[k].parts, rests[k], strict=True)
        ]
        groups[k] = replace(
            _beside(groups[k], own, used[k]),
            start=guesses[k].point,
            scale_errors={name: scale_errors[name] for name in groups[k].driven},
            too_long=int(np.count_nonzero(~used[k])),
            too_strong=bool(strong[k]) or k in moved,
        )
    return groups


def _refit(task: _Task) -> tuple[tuple | None, list, np.ndarray | None]:
    """A better point with its errors, unless the neighbours act as they did in the last fit.

    Also each part's `rest`, and the probabilities that the last fit ended with.
    """
    guess, anchor, besides, used, before, cold = task
    unknowns, data = guess.unknowns, guess.unknowns.data
    for k, (part, beside) in enumerate(zip(data.parts, besides, strict=True)):
        if beside:
            bare = replace(part, beside=replace(beside, rest=0 * beside.rest))
            likelihood = part_likelihood(unknowns, bare, physical_model(unknowns, part))
            mean_field = likelihood.probabilities(anchor, np.arange(len(part.counts)))
            besides[k] = replace(beside, rest=beside.rest - mean_field)
    rests, unknowns = (
        [b and b.rest for b in besides],
        PhysicalParameters(_beside(data, besides, used)),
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


def _beside(data: Dataset, besides: Sequence[MeanField | None], used: np.ndarray) -> Dataset:
    """Sequences that are not used count as not played."""
    each = np.split(used, np.cumsum([len(part.counts) for part in data.parts])[:-1])
    parts = [
        replace(part, beside=beside, counts=(part.counts.T * own).T)
        for part, beside, own in zip(data.parts, besides, each, strict=True)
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


def _loads(whole: Sequence[PhysicalParameters], zz_mhz: Rates) -> list[float]:
    """For each group, Σ ZZ² over its couplings and those of its most loaded neighbour."""
    at: dict[str, set[frozenset[str]]] = defaultdict(set)
    for link in zz_mhz:
        for name in link:
            at[name].add(link)

    def of(data: Dataset, other: str) -> float:
        return sum(zz_mhz[x] ** 2 for x in at[other].union(*(at[name] for name in data.qubits)))

    return [max((of(u.data, other) for other in u.data.driven), default=0.0) for u in whole]


def _sequence_loads(unknowns: PhysicalParameters) -> np.ndarray:
    """Per MHz², scaled to the usual shots: the model's error grows as the square of the load."""
    parts = unknowns.data.parts
    driven = np.concatenate([[bool(part.driven)] * len(part.counts) for part in parts])
    shots = max(part.counts.sum(axis=-1).max() for part in parts)
    per_element = load_per_element(1.0, unknowns.element_ns)
    return driven * (unknowns.data.lengths + 1) * per_element * max(shots / _USUAL_SHOTS, 1) ** 0.25


def _allowed(unknowns: PhysicalParameters, load_mhz2: float) -> np.ndarray:
    return load_mhz2 * _sequence_loads(unknowns) <= MOST_LOAD


def _with_two_lengths(unknowns: PhysicalParameters, allowed: np.ndarray) -> np.ndarray:
    """With the shortest sequences, if fewer than two lengths would be left."""
    lengths = unknowns.data.lengths
    if len(set(lengths[allowed])) >= min(len(set(lengths)), 2):
        return allowed
    return allowed | (lengths <= np.unique(lengths)[:2][-1])


def _without_negligible(
    whole: Sequence[PhysicalParameters], zz_mhz: Rates, loads: list[float]
) -> Rates:
    """The couplings that need more than the mean field."""
    kept = {}
    for unknowns, load_mhz2 in zip(whole, loads, strict=True):
        most = _sequence_loads(unknowns).max()
        for link in map(frozenset, unknowns.links(unknowns.data.driven)):
            if (most * zz_mhz[link]) ** 2 * load_mhz2 > _NEGLIGIBLE:
                kept[link] = zz_mhz[link]
    return kept
