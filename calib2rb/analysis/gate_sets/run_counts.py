"""One group's random sequences at one delay, and the general model of their gates."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from calib2rb.analysis.gate_sets.general import general_model
from calib2rb.analysis.gate_sets.likelihood import GateModel
from calib2rb.circuits.designs.groups import ONE_PULSE, FiniteGroup
from calib2rb.circuits.plans.plan import Block, programs_of
from calib2rb.circuits.programs import Programs
from calib2rb.circuits.sequences import Draws, RandomSequences
from calib2rb.core.data import Group, SequenceCounts
from calib2rb.models.dataset import ideal_gate_set
from calib2rb.models.prediction.elements import PAIR_SAMPLE
from calib2rb.models.simulation.gates import layer_of
from calib2rb.models.simulator.tape import Tape, tape_of


@dataclass(frozen=True, kw_only=True)
class PlayedCounts(SequenceCounts):
    """One group's counts from a run, whose plan knows every gate."""

    blocks: tuple[Block, ...]  # one for each length, with the sequences of all groups
    group: int  # its place among those that ran side by side
    as_played: np.ndarray  # `counts` before frames are undone and repeated settings added up
    strictness: float = 1.0  # by which false findings must be rarer, where a run has many groups

    @property
    def qubits(self) -> Group:
        return self.blocks[0].point.groups[self.group]

    @property
    def sources(self) -> list[RandomSequences]:
        return [cast(RandomSequences, block.source) for block in self.blocks]

    def reference(self) -> Programs:
        """One sequence whose body holds the elements over which F, u and H are averaged.

        Those are all the elements of one qubit's group, or a sample of a pair's design.
        """
        recipe = self.sources[0].draws[self.group].recipe
        if recipe.dim > 2:
            rows = recipe.design.draw(np.random.default_rng(0), (PAIR_SAMPLE,))
        else:
            is_enumerated = isinstance(recipe.design, FiniteGroup) or recipe.kind == ONE_PULSE
            if not is_enumerated or recipe.design_order > 2:
                recipe = replace(recipe, kind="icosahedral")
            rows = np.arange(recipe.design.size or 0)[:, None]
        sequence = np.concatenate([rows[:1], rows])[None]
        draws = Draws(recipe, sequence, np.zeros((1, 2), dtype=int))
        return programs_of(self._own(0, draws))

    def by_itself(self) -> "PlayedCounts":
        """As if no other group had run."""
        blocks = tuple(self._own(k, each.draws[self.group]) for k, each in enumerate(self.sources))
        return replace(self, blocks=blocks, group=0)

    def _own(self, number: int, draws: Draws) -> Block:
        block, source = self.blocks[number], self.sources[number]
        point = replace(block.point, groups=(self.qubits,), excited=())
        natives = {pair: source.natives[pair] for pair in point.groups if pair in source.natives}
        return Block(point, replace(source, draws=(draws,), natives=natives), block.shots)


def gates_of(data: PlayedCounts, loss: float) -> tuple[GateModel, Tape, Tape]:
    """The general model, the sequences, and the elements over which figures are averaged."""
    # Time in which the group waits for others is not marked in its own programs.
    whole = tape_of([*map(programs_of, data.by_itself().blocks), data.reference()], data.qubits)
    ideal = ideal_gate_set([layer_of(step, data.qubits, 0) for step in whole.steps], data.qubits)
    # Rotations add up as a random walk, so a signal outlasts m elements if each is below 1/√m.
    early = float(data.lengths.max()) ** -0.5
    local = [data.dim > 2 and step.kind == "x90" for step in whole.steps]
    return general_model(ideal, early, local, loss), whole[:-1], whole[-1:]
