"""The likelihood of one group's counts with driven spectators, whose sequences are known.

A neighbour with the excitation n(t) detunes the group by ZZ·n(t), and dephases it where n is
neither 0 nor 1. That mean field is played as a Z rotation before every gate. It gives the slopes,
and most of the probabilities. The rest comes from playing all groups together, and is held fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calib2rb.analysis.gate_sets.fit import GateModel, likelihood_of
from calib2rb.models.simulator.loops import compiled
from calib2rb.models.simulator.tape import Tape
from calib2rb.stats.likelihood import Likelihood
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

_NUDGE_MHZ = 1e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class MeanField:
    """What driven neighbours do to some sequences. A link is a qubit of the group and one of them.

    Gates are counted as they are played: by sequence, preparation, and then as in `Played.levels`.
    """

    sites: tuple[int, ...]  # of each link: the qubit's place in the group
    exposures_ns: np.ndarray  # (links, gates): the ∫n dt that counts as coming before each gate
    variances_ns2: np.ndarray  # its quantum variance
    rest: np.ndarray  # of the probabilities, in the shape of the counts
    crosstalk_slopes: np.ndarray | None = None  # of the probabilities: (…, links, X and Y)


def exposures(
    levels: np.ndarray, times_ns: np.ndarray, pulses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those of `MeanField`, from the levels (links, gates) as each gate begins, and its duration.

    An angle φ into a pulse, Z is cos φ times the Z before it plus sin φ times the Z after it. That
    holds for both qubits, so a pulse's exposure is shared between this gate and the next.
    """
    before, after = levels - 0.5, np.roll(levels, -1, axis=1) - 0.5
    own = np.where(pulses, (1 + after) / np.pi + before / 2, levels) * times_ns
    passed_on = ((1 + before) / np.pi + after / 2) * pulses * times_ns
    variances = levels * (1 - levels) * (times_ns + np.roll(pulses * times_ns, 1) / 2) ** 2
    return (own + np.roll(passed_on, 1, axis=1)).astype("f4"), variances.astype("f4")


def mean_field_likelihood(
    model: GateModel,
    tape: Tape,
    counts: np.ndarray,
    field: MeanField,
    places: list[int],
    origin_mhz: np.ndarray | float = 0.0,
) -> Likelihood:
    """Each link's ZZ is the parameter at its place, plus the origin."""
    sites, preparations = counts.shape[-1].bit_length() - 1, counts.shape[1]
    unrolled, added = _with_room_for_rotations(tape, sites)
    apart = counts.reshape(-1, 1, *counts.shape[2:])  # a neighbour follows the preparation too
    acts_on = np.eye(sites)[:, field.sites]

    starts = unrolled.stretches[unrolled.firsts[::preparations, 0], 2]
    gate_edges = np.searchsorted(added, np.append(starts, len(unrolled.turns))) // sites

    inner = likelihood_of(model, unrolled, apart)

    def rotated(zz_mhz: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Sets the rotations of some sequences, and gives their rows in `inner`."""
        rates = acts_on * RAD_PER_NS_PER_MHZ * (zz_mhz + origin_mhz)
        spans = np.column_stack([gate_edges[rows], gate_edges[rows + 1]])
        _set_turns(unrolled.turns, added, spans, rates, field.exposures_ns, field.variances_ns2)
        return (preparations * rows[:, None] + np.arange(preparations)).ravel()

    def mean_field(point: np.ndarray, rows: np.ndarray, nudges: np.ndarray | int = 0) -> np.ndarray:
        found = inner.probabilities(point, rotated(point[places] + nudges, rows))
        return found.reshape(-1, *counts.shape[1:])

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

    return Likelihood(
        counts=counts,
        lengths=tape.lengths,
        parameters=model.parameters,
        probabilities=lambda point, rows: mean_field(point, rows) + field.rest[rows],
        derivatives=derivatives_at,
    )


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
                # Cayley's form and a Padé approximant, since any error goes into the rest.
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
