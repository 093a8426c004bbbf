"""The order of play for templates: a table of angles for each length, in several rounds."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from calib2rb.circuits.plans.experiment import Limits
from calib2rb.circuits.plans.plan import Plan, programs_of
from calib2rb.circuits.programs import Programs, angle_table, size_of

# Every length is played early and late, or drift would pass for decay. Three rounds show a trend
# and a bend; ten resolve the slow waves of the drift test. Each round loads every template again,
# so there are more than three only when a table still holds several sequences.
_FEWEST_ROUNDS, _MOST_ROUNDS, _SEQUENCES_PER_TABLE = 3, 10, 4
_ANGLES_IN_MEMORY = 6_500_000  # of one job; a vendor's client takes tens of bytes for each


class TemplateSweep(NamedTuple):
    """Circuits of one block that are played together, as rows of one table of angles."""

    round: int
    block: int
    circuits: np.ndarray
    shots: int
    load: np.ndarray  # on a job, as `_capacity` counts it

    def programs(self, plan: Plan) -> tuple[Programs, np.ndarray, np.ndarray]:
        """The programs of its sequences, those sequences, and its circuits' places among theirs."""
        block = plan.blocks[self.block]
        settings = math.prod(block.shape[1:])
        sequence, setting = np.divmod(self.circuits - plan.circuit_starts[self.block], settings)
        sequences, place = np.unique(sequence, return_inverse=True)
        return programs_of(block[sequences]), sequences, place * settings + setting

    def angles_rad(self, plan: Plan) -> np.ndarray:
        """A row for each circuit, and a column for each angle of the template."""
        programs, _, rows = self.programs(plan)
        return angle_table(programs, rows)


def sweeps(
    plan: Plan, lacking: np.ndarray, limits: Limits, most_circuits: float = math.inf
) -> Iterator[TemplateSweep]:
    """The sweeps that give each circuit the shots it is `lacking`, in the order to play them.

    Within one length, the sequences keep the plan's order.
    """
    sizes = [size_of(programs_of(block[:1]), plan.experiment.device) for block in plan.blocks]
    for now in helpings(lacking, limits):
        for number, *_, block, circuits in _in_rounds(plan):
            for shots in np.unique(now[circuits][now[circuits] > 0]).tolist():
                load = np.array([1, shots, sizes[block].angles, sizes[block].instructions])
                room = max(int(min(*(_capacity(limits) / load.clip(min=1)), most_circuits)), 1)
                same = circuits[now[circuits] == shots]
                for part in np.split(same, range(room, len(same), room)):
                    yield TemplateSweep(number, block, part, shots, len(part) * load)


def helpings(lacking: np.ndarray, limits: Limits) -> Iterator[np.ndarray]:
    """Each circuit's shots: all at once, unless those of one circuit overfill a job."""
    left = lacking.copy()
    while left.any():
        yield (now := np.minimum(left, limits.job_shots or left))
        left -= now


def jobs(
    played: Iterable[TemplateSweep], limits: Limits, *, by_round: bool
) -> Iterator[list[TemplateSweep]]:
    """Consecutive sweeps, packed into jobs. A job has one number of shots, as IBM demands."""
    job: list[TemplateSweep] = []
    room = capacity = _capacity(limits)
    for sweep in played:
        if job and (
            sweep.shots != job[0].shots
            or len(job) == limits.job_templates
            or (by_round and sweep.round != job[0].round)
            or (sweep.load > room).any()
        ):
            yield job
            job, room = [], capacity
        job.append(sweep)
        room = room - sweep.load
    if job:
        yield job


def _in_rounds(plan: Plan) -> list[tuple[int, int, int, int, np.ndarray]]:
    """Round, shots, place in the plan's order, block and circuits. Equal shots can share a job."""
    # A germ's variants are few and short, so only random sequences call for further rounds.
    tables = math.ceil(max(point.sequences for point in plan.points) / _SEQUENCES_PER_TABLE)
    rounds = min(max(tables, _FEWEST_ROUNDS), _MOST_ROUNDS, max(b.shape[0] for b in plan.blocks))
    pieces = []
    for block, places in plan.blocks_of_sequences(plan.order):
        round_of = (2 * np.arange(len(places)) + 1) * rounds // (2 * len(places))
        for number in np.unique(round_of).tolist():
            own = places[round_of == number]
            circuits = plan.circuits_of(block, plan.order[own] - plan.sequence_starts[block])
            pieces.append((number, plan.blocks[block].shots, own[0], block, circuits.ravel()))
    return sorted(pieces)


def _capacity(limits: Limits) -> np.ndarray:
    """The circuits, shots, angles and instructions that a job holds."""
    angles = min(limits.job_angles or math.inf, _ANGLES_IN_MEMORY)
    stated = limits.job_circuits, limits.job_shots, angles, limits.job_instructions
    return np.array([most or math.inf for most in stated])
