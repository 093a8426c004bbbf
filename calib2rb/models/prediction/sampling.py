"""The size of the experiment, on which the fit of a non-exponential decay depends."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from calib2rb.models.prediction.equivalent_channel import channel_like
from calib2rb.models.prediction.lengths import choose_lengths
from device_models._io.errors import InputError
from device_models.channels.channel import fidelity

TYPICAL_SEQUENCES, TYPICAL_SHOTS = 100, 1000


@dataclass(frozen=True, kw_only=True)
class Sampling:
    lengths: np.ndarray | None  # positive and sorted; None leaves them to `typical_lengths`
    sequences: int
    shots: int


def sampling_of(lengths: Iterable[int] | None, sequences: int, shots: int) -> Sampling:
    if not (sequences >= 1 and shots >= 1):
        raise InputError(f"sequences and shots must be positive, got {sequences} and {shots}")
    given = None if lengths is None else np.unique(list(lengths))
    if given is not None:
        if given.dtype.kind not in "iu" or np.count_nonzero(given) < 2 or given[0] < 0:
            raise InputError(
                f"lengths must be two or more positive whole numbers, got {given[:20].tolist()}"
            )
        given = given[given > 0].astype(np.int64)
    # A square needs two shots.
    return Sampling(lengths=given, sequences=int(sequences), shots=max(int(shots), 2))


def typical_lengths(f: float, u: float, dim: int) -> np.ndarray:
    """The lengths that the planner would choose."""
    return np.array(choose_lengths(channel_like(fidelity(f, dim), u, dim=dim), squares=True))
