"""Run as `python -m experiments.studies.diagnostics`."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import calib2rb
from calib2rb.core.data import SequenceCounts
from calib2rb.core.parallel import executor_for
from device_models import Channel, depolarizing, e1
from experiments.studies.one_qubit_trials import Planted, main

CLEAN = Planted(e1(0.02, 0.5), 50, 300, (1, 2, 4, 7, 12, 20, 35, 60))


def _mixed(first: Channel, second: Channel, seed: int, *, in_turn: bool) -> SequenceCounts:
    """Half of the sequences under each channel: one half after the other, or shuffled."""
    one, other = (replace(CLEAN, channel=channel).counts(seed) for channel in (first, second))
    late = one.order >= len(one.order) / 2 if in_turn else one.order % 2 == 1
    return replace(one, counts=np.where(late[:, None, None, None], other.counts, one.counts))


def _unshared_gates(seed: int) -> SequenceCounts:
    """X and Y were measured on sequences of a quieter run than Z was."""
    data = replace(CLEAN, channel=e1(0.02, 1)).counts(seed)
    quiet = replace(CLEAN, channel=depolarizing(0.013)).counts(seed)
    return replace(data, counts=np.concatenate([quiet.counts[:, :, :2], data.counts[:, :, 2:]], 2))


def _swapped(seed: int) -> SequenceCounts:
    data = CLEAN.counts(seed)
    return replace(data, counts=data.counts[..., ::-1])


# Each fault's data from a seed, and the code of the finding that it should get.
FAULTS: dict[str, tuple[Callable[[int], SequenceCounts], str]] = {
    "longest length 5": (replace(CLEAN, lengths=(1, 2, 3, 4, 5)).counts, "short_lengths"),
    "shortest lengths 1, 130": (replace(CLEAN, lengths=(1, 130, 150, 170)).counts, "long_lengths"),
    "fully decayed": (replace(CLEAN, channel=depolarizing(0.5)).counts, "no_signal"),
    "4 sequences": (replace(CLEAN, sequences=4).counts, "few_sequences"),
    "two error rates, 1:10": (
        lambda seed: _mixed(depolarizing(0.005), depolarizing(0.05), seed, in_turn=False),
        "not_exponential",
    ),
    "bases from different runs": (_unshared_gates, "unphysical"),
    "error up by 30% half way": (
        lambda seed: _mixed(e1(0.02, 0.5), e1(0.026, 0.5), seed, in_turn=True),
        "drift",
    ),
    "outcomes swapped": (_swapped, "swapped_labels"),
}


def fires(task: tuple[str, int]) -> bool:
    """Whether the fault gets its warning, or a run without one gets any."""
    counts, code = FAULTS.get(task[0], (CLEAN.counts, None))
    result = calib2rb.estimate(counts(task[1]), protocol="2rb")
    return result.verdict != "good" and code in (None, *result.codes)


def study(trials: int, jobs: int) -> Iterator[pd.DataFrame]:
    """How often each diagnostic fires on a planted fault, and how often any does without one."""
    with executor_for(jobs) as executor:
        fired = {
            fault: np.mean(
                list(calib2rb.sweep(fires, [(fault, s) for s in range(trials)], executor))
            )
            for fault in [*FAULTS, "none"]
        }
    yield pd.DataFrame({"fault": list(fired), "fired": list(fired.values())})


if __name__ == "__main__":
    main("diagnostics", study, trials=30)
