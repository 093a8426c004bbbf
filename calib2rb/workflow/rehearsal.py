"""A point of an experiment played on its device model, for the planner to forecast from."""

from dataclasses import replace
from typing import Any

import numpy as np

from calib2rb.core.data import SequenceCounts
from calib2rb.protocols.plans import draw_plan
from calib2rb.sequences.experiment import Experiment, Simulation
from calib2rb.sequences.points import Point
from calib2rb.simulation.plans import chunks_of, simulate_chunk
from calib2rb.storage.datasets import datasets


def rehearse(
    experiment: Experiment, point: Point, *, lengths: np.ndarray, seed: int, **size: Any
) -> SequenceCounts:
    """The first group's counts. The device file is played, never the simulation's own truth."""
    trial = experiment.model_copy(update={"seed": seed + 1, "simulation": Simulation()})
    plan = draw_plan(trial, [replace(point, lengths=tuple(lengths.tolist()), **size)])
    counts = np.concatenate([simulate_chunk(chunk)[1] for chunk in chunks_of(plan)])
    return next(datasets(plan, counts))[2]
