"""Circuits that repeat a germ many times, played with a power of it."""

from dataclasses import dataclass, replace

import numpy as np

from calib2rb.circuits.programs import rounded
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.models.simulator.memory import written_out
from calib2rb.models.simulator.propagate import probabilities, slopes_along, stretch_matrices
from calib2rb.models.simulator.tape import Tape

_POWER = 32  # a higher one takes more squarings than it saves on a few hundred repeats
_NUDGE = 1e-7  # the largest change of an entry, to see how a power follows it
_SMALL_STATE = 10


@dataclass(frozen=True, eq=False)
class Powers:
    """A tape with one more gate for each germ, which stands for many repeats of it."""

    tape: Tape
    germs: np.ndarray  # as stretches
    shortened: np.ndarray  # for each sequence

    def gates(self, gates: GateSet) -> GateSet:
        powers = np.linalg.matrix_power(stretch_matrices(self.tape, gates, self.germs), _POWER)
        return replace(gates, gates=np.concatenate([gates.gates, powers]))

    def directions(self, gates: GateSet, directions: np.ndarray) -> np.ndarray:
        """From the derivatives (entries, parameters) of a gate set, those with the powers."""
        size = gates.gates.size
        centre = self.gates(gates).gates.ravel()[size:]
        more = np.zeros((len(centre), directions.shape[1]))
        for into, own in zip(more.T, directions[:size].T, strict=True):
            if largest := np.abs(own).max():
                moved = gates.gates + own.reshape(gates.gates.shape) * (step := _NUDGE / largest)
                into[:] = (
                    self.gates(replace(gates, gates=moved)).gates.ravel()[size:] - centre
                ) / step
        return np.vstack([directions[:size], more, directions[size:]])


def played(tape: Tape, powers: Powers | None, gates: GateSet, rows: np.ndarray) -> np.ndarray:
    """The probabilities of some sequences."""
    if powers and not gates.memory and powers.shortened[rows].any():
        return probabilities(powers.tape[rows], powers.gates(gates))
    return probabilities(tape[rows], gates)


def differentiated(
    tape: Tape, powers: Powers | None, gates: GateSet, directions: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `slopes_along`. A power has slopes of its own, which gain nothing on one qubit."""
    if not (powers and len(gates.start) > _SMALL_STATE and powers.shortened[rows].any()):
        return slopes_along(tape[rows], gates, directions)
    if not gates.memory:
        more = powers.directions(gates, directions)
        return slopes_along(powers.tape[rows], powers.gates(gates), more)
    plain, without = written_out(tape[rows], gates.memory), replace(gates, memory=None)
    found, slopes = differentiated(
        plain, powers_of(plain), without, directions, np.arange(len(plain))
    )
    shape = len(rows), -1, *found.shape[2:]
    return found.reshape(shape), slopes.reshape(*shape, directions.shape[1])


def powers_of(tape: Tape) -> Powers | None:
    """None if no circuit repeats one stretch often enough to gain."""
    bodies = [tape.picks[start:stop] for start, stop in tape.spans.tolist()]
    germs: dict[tuple[bytes, bytes], tuple[int, int]] = {}  # by their gates and rotations
    for k, body in enumerate(bodies):
        if len(body) >= 2 * _POWER and (body == body[0]).all():
            first, stop, first_rotation, stop_rotation = tape.stretches[body[0]]
            key = (
                tape.ops[first:stop].tobytes(),
                rounded(tape.turns[first_rotation:stop_rotation]).tobytes(),
            )
            number, _ = germs.setdefault(key, (len(germs), body[0]))
            powers, rest = divmod(len(body), _POWER)
            bodies[k] = np.repeat([len(tape.stretches) + number, body[0]], [powers, rest])
    if not germs:
        return None
    stretches = np.array([stretch for _, stretch in germs.values()])
    stops = np.cumsum(list(map(len, bodies)))
    shorter = replace(
        tape,
        stretches=np.vstack([tape.stretches, tape.stretches[stretches]]),
        picks=np.concatenate(bodies).astype(np.int32),
        spans=np.column_stack([np.append(0, stops[:-1]), stops]),
    ).fused(len(tape.stretches) + np.arange(len(germs)), len(tape.steps))
    return Powers(shorter, stretches, shorter.lengths < tape.lengths)
