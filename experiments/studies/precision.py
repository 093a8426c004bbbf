"""Run as `python -m experiments.studies.precision`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from device_models import Channel
from experiments.studies.one_qubit_trials import NOISES, Planted, main, scores

SHOTS_PER_SEQUENCE = 1998
SETTINGS = (("XYZ", "joint"), ("Z", "joint"), ("Z", "paper"))


def at_the_budget(channel: Channel, bases: str = "XYZ") -> Planted:
    """14 geometric lengths, less those that round alike, with 100 sequences each."""
    longest = 3 / max(1 - channel.u, (1 - channel.f) / 4)
    lengths = tuple(np.unique(np.geomspace(1, longest, 14).round().astype(int)))
    return Planted(channel, 100, SHOTS_PER_SEQUENCE // (2 * len(bases)), lengths, bases)


def study(trials: int, jobs: int) -> Iterator[pd.DataFrame]:
    """Error and bias of one-qubit 2-RB at a fixed budget. Z alone gets a third of the trials."""
    for bases, method in SETTINGS:
        for seed, (noise, channel) in enumerate(NOISES.items()):
            count = trials if len(bases) > 1 else -(-trials // 3)
            table = scores(
                at_the_budget(channel, bases), count, seed=seed, method=method, jobs=jobs
            )
            yield table.reset_index().assign(noise=noise, bases=bases, method=method)


if __name__ == "__main__":
    main("precision", study, trials=90)
