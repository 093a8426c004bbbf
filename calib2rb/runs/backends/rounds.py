"""The order of play for templates: a table of angles for each length, in several rounds."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib2rb.circuits.formats.templates import Size, angle_table, size_of
from calib2rb.circuits.plans.limits import Limits
from calib2rb.circuits.plans.order import programs_of
from calib2rb.circuits.plans.plan import Plan
from calib2rb.circuits.programs import Programs

# Every length is played early and late, or drift would pass for decay. Three rounds show a trend
# and a bend; ten resolve the slow waves of the drift test. Each round loads every template again,
# so there are more than three only when a table still holds several sequences.
_FEWEST_ROUNDS, _MOST_ROUNDS, _SEQUENCES_PER_TABLE = 3, 10, 4
_ANGLES_IN_MEMORY = 6_500_000  # of one job; a vendor's client takes tens of bytes for each


class Load(NamedTuple):
    """What counts towards the limits of a job."""

    circuits: float
    shots: float
    angles: float
    instructions: float


@dataclass(frozen=True, eq=False)
class TemplateSweep:
    """Circuits of one block that are played together, as rows of one table of angles."""

    round: int
    block: int
    circuits: np.ndarray
    shots: int
    size: Size  # of each circuit

    @property
    def load(self) -> np.ndarray:
        return len(self.circuits) * np.array(_load(self.size, self.shots))

    def programs(self, plan: Plan) -> tuple[Programs, np.ndarray, np.ndarray]:
        """The programs of its sequences, those sequences, and its circuits' places among theirs."""
        block = plan.blocks[self.block]
        settings = math.prod(block.shape[1:])
        sequence, setting = np.divmod(self.circuits - plan.circuit_starts[self.block], settings)
        sequences, place = np.unique(sequence, return_inverse=True)
        programs = programs_of(block[sequences])
        return programs, sequences, place * settings + setting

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
    capacity = _capacity(limits)
    sizes = [size_of(programs_of(block[:1]), plan.experiment.device) for block in plan.blocks]
    for now in helpings(lacking, limits):
        for number, block, circuits in _in_rounds(plan):
            for shots in np.unique(now[circuits][now[circuits] > 0]).tolist():
                same = circuits[now[circuits] == shots]
                room = np.min(np.divide(capacity, np.maximum(_load(sizes[block], shots), 1)))
                step = max(int(min(room, most_circuits)), 1)
                for start in range(0, len(same), step):
                    yield TemplateSweep(
                        number, block, same[start : start + step], shots, sizes[block]
                    )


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
    load = np.zeros(len(Load._fields))
    for sweep in played:
        if job and (
            sweep.shots != job[0].shots
            or len(job) == limits.job_templates
            or (by_round and sweep.round != job[0].round)
            or (load + sweep.load > _capacity(limits)).any()
        ):
            yield job
            job, load = [], np.zeros_like(load)
        job.append(sweep)
        load += sweep.load
    if job:
        yield job


def round_count(sequences: int) -> int:
    """The rounds in which so many sequences of a length are played."""
    wanted = math.ceil(sequences / _SEQUENCES_PER_TABLE)
    return min(max(wanted, _FEWEST_ROUNDS), _MOST_ROUNDS, sequences)


def _in_rounds(plan: Plan) -> list[tuple[int, int, np.ndarray]]:
    """Each round's blocks with their circuits, shuffled as the plan shuffled their sequences."""
    # A germ's variants are few and short, so only random sequences call for further rounds.
    wanted = max(_FEWEST_ROUNDS, *(round_count(point.sequences) for point in plan.points))
    rounds = min(wanted, max(block.shape[0] for block in plan.blocks))
    pieces = []
    for block, places in plan.blocks_of_sequences(plan.order):
        round_of = (2 * np.arange(len(places)) + 1) * rounds // (2 * len(places))
        for number in np.unique(round_of).tolist():
            own = places[round_of == number]
            circuits = plan.circuits_of(block, plan.order[own] - plan.sequence_starts[block])
            shots = plan.blocks[block].shots  # equal ones stay together, to share a job
            pieces.append(((number, shots, own[0]), (number, block, circuits.ravel())))
    return [piece for _, piece in sorted(pieces, key=lambda keyed: keyed[0])]


def _load(size: Size, shots: int) -> Load:
    return Load(1, shots, size.angles, size.instructions)


def _capacity(limits: Limits) -> Load:
    return Load(
        circuits=limits.job_circuits or math.inf,
        shots=limits.job_shots or math.inf,
        angles=min(limits.job_angles or math.inf, _ANGLES_IN_MEMORY),
        instructions=limits.job_instructions or math.inf,
    )
