"""The likelihood of counts under any model of the gates, alone or beside driven spectators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib2rb.models.dataset import Circuits
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.loops import compiled
from calib2rb.models.simulator.propagate import differentiated, played, powers_of
from calib2rb.models.simulator.tape import Tape
from calib2rb.stats.likelihood import Likelihood, Parameters
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

_NUDGE = 1e-6  # of a width, to see how a gate's entries follow a parameter
_NUDGE_MHZ = 1e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class GateModel:
    """Gate sets that depend on parameters. Each shot plays one of them, drawn by `weights`."""

    parameters: Parameters
    gate_sets: Callable[[np.ndarray], Sequence[GateSet]]  # at a point
    weights: Sequence[float] = (1.0,)
    early_widths: np.ndarray  # about how large the parameters can be if the lengths suit them
    # A quicker way to the `vector` of each gate set at many points: (points, gate sets, entries).
    vectors: Callable[[np.ndarray], np.ndarray] | None = None
    # Or their derivatives, where differences will not do.
    directions: Callable[[np.ndarray], np.ndarray] | None = None

    def vectors_at(self, points: np.ndarray) -> np.ndarray:
        if self.vectors:
            return self.vectors(points)
        return np.array([[gates.vector for gates in self.gate_sets(point)] for point in points])

    def directions_at(self, point: np.ndarray) -> np.ndarray:
        """The derivatives (gate sets, entries, parameters) of the gates' entries."""
        if self.directions:
            return self.directions(point)
        steps = _NUDGE * self.parameters.widths
        vectors = self.vectors_at(np.vstack([point, point + np.diag(steps)]))
        return np.moveaxis(vectors[1:] - vectors[0], 0, -1) / steps


def likelihood_of(model: GateModel, tape: Tape, counts: np.ndarray) -> Likelihood:
    """`counts` has the shape (sequences, preparations, bases, outcomes)."""
    powers = powers_of(tape)

    def mixed(point: np.ndarray, rows: np.ndarray) -> np.ndarray:
        each = [played(tape, powers, gates, rows) for gates in model.gate_sets(point)]
        return np.tensordot(model.weights, each, 1)

    def derivatives_at(point: np.ndarray) -> Callable:
        gate_sets, directions = model.gate_sets(point), model.directions_at(point)

        def of_sequences(rows: np.ndarray) -> tuple:
            total: Any = 0.0
            slopes: Any = 0.0
            for weight, gates, along in zip(model.weights, gate_sets, directions, strict=True):
                own, own_slopes = differentiated(tape, powers, gates, along, rows)
                total += weight * own
                slopes += weight * own_slopes
            return total, slopes

        return of_sequences

    return Likelihood(
        counts=counts,
        lengths=tape.lengths,
        parameters=model.parameters,
        probabilities=mixed,
        derivatives=derivatives_at,
    )


def mean_field_likelihood(model: GateModel, part: Circuits, places: list[int]) -> Likelihood:
    """Each link's ZZ is the parameter at its place.

    A neighbour with the excitation n(t) detunes the group by ZZ·n(t), and dephases it where n is
    neither 0 nor 1. That is played as a Z rotation before every gate. It gives the slopes, and most
    of the probabilities. The rest comes from playing all groups together, and is held fixed.
    """
    counts, field = part.counts, part.mean_field
    assert field
    sites, preparations = counts.shape[-1].bit_length() - 1, counts.shape[1]
    unrolled, added = _with_room_for_rotations(part.tape, sites)
    # Each preparation counts as a sequence, since a neighbour follows it too.
    inner = likelihood_of(model, unrolled, counts.reshape(-1, 1, *counts.shape[2:]))
    starts = unrolled.stretches[unrolled.firsts[::preparations, 0], 2]
    gate_edges = np.searchsorted(added, np.append(starts, len(unrolled.turns))) // sites

    def rotated(zz_mhz: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Sets the rotations of some sequences, and gives their rows in `inner`."""
        rates = np.eye(sites)[:, field.sites] * RAD_PER_NS_PER_MHZ * zz_mhz
        spans = np.column_stack([gate_edges[rows], gate_edges[rows + 1]])
        _set_turns(unrolled.turns, added, spans, rates, field.exposures_ns, field.variances_ns2)
        return (preparations * rows[:, None] + np.arange(preparations)).ravel()

    def mean_field(point: np.ndarray, rows: np.ndarray, nudges: np.ndarray | int = 0) -> np.ndarray:
        found = inner.probabilities(point, rotated(point[places] + nudges, rows))
        return found.reshape(-1, *counts.shape[1:])

    def whole(point: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return mean_field(point, rows) + field.rest[rows]

    def derivatives_at(point: np.ndarray) -> Callable:
        at_point = inner.derivatives(point)

        def of_sequences(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found, slopes = at_point(rotated(point[places], rows))
            found = found.reshape(-1, *counts.shape[1:])
            slopes = slopes.reshape(*found.shape, -1)
            for place, nudges in zip(places, _NUDGE_MHZ * np.eye(len(places)), strict=True):
                slopes[..., place] += (mean_field(point, rows, nudges) - found) / _NUDGE_MHZ
            return found + field.rest[rows], slopes

        return of_sequences

    likelihood = replace(inner, counts=counts, lengths=part.depths)
    return replace(likelihood, probabilities=whole, derivatives=derivatives_at)


@compiled
def _set_turns(turns, added, spans, rates, exposures_ns, variances_ns2) -> None:  # type: ignore[no-untyped-def]
    """For the gates in some spans. `rates` is in rad/ns, of shape (sites, links)."""
    for span in range(len(spans)):
        for gate in range(spans[span, 0], spans[span, 1]):
            for site in range(len(rates)):
                angle_rad = variance = 0.0
                for link in range(rates.shape[1]):
                    angle_rad -= rates[site, link] * exposures_ns[link, gate]
                    variance += rates[site, link] ** 2 * variances_ns2[link, gate]
                # Cayley's form and a Padé approximant, since what they miss goes into the rest.
                half = angle_rad / 2 * (1 + angle_rad**2 / 12)
                kept = 1 / ((1 + half**2) * (1 + variance / 2 + variance**2 / 8))
                place = added[gate * len(rates) + site]
                turns[place, 0], turns[place, 1] = kept * (1 - half**2), kept * 2 * half


def _with_room_for_rotations(tape: Tape, sites: int) -> tuple[Tape, np.ndarray]:
    """A sequence for each preparation, with a rotation of each site before each gate, and where."""
    widths = 1 + sites * (tape.ops >= 0)
    ops, edges = tape.ops.repeat(widths), np.append(0, widths.cumsum())
    is_added = np.zeros(len(ops), dtype=bool)
    for site in range(sites):
        places = edges[:-1][tape.ops >= 0] + site
        ops[places], is_added[places] = -1 - site, True

    circuits = [
        np.concatenate([[first], tape.picks[start:stop], lasts])
        for (start, stop), firsts, lasts in zip(tape.spans, tape.firsts, tape.lasts, strict=True)
        for first in firsts
    ]
    stretches = tape.stretches[np.concatenate(circuits)]
    op_spans = edges[stretches[:, :2]]
    rotation_spans = np.append(0, np.cumsum(ops < 0))[op_spans]
    added = is_added[ops < 0][_ranges(rotation_spans)]
    turns = np.zeros((len(added), 2))
    turns[~added] = tape.turns[_ranges(stretches[:, 2:])]
    stops = np.diff(rotation_spans).cumsum()

    ends, bases = np.cumsum(list(map(len, circuits)), dtype=np.int32), tape.lasts.shape[1]
    firsts = np.append(np.int32(0), ends[:-1])
    unrolled = replace(
        tape,
        ops=ops,
        turns=turns,
        stretches=np.column_stack([op_spans, np.append(0, stops[:-1]), stops]),
        picks=np.arange(len(stretches), dtype=np.int32),
        spans=np.column_stack([firsts + 1, ends - bases]).astype(np.int64),
        firsts=firsts[:, None],
        lasts=ends[:, None] - np.arange(bases, 0, -1, dtype=np.int32),
    )
    return unrolled, np.flatnonzero(added)


def _ranges(spans: np.ndarray) -> np.ndarray:
    """All the numbers from each start up to its stop."""
    sizes = spans[:, 1] - spans[:, 0]
    return np.arange(sizes.sum()) + np.repeat(spans[:, 1] - sizes.cumsum(), sizes)
