"""What a back end gives for some circuits, whichever vendor's it is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calib2rb.runs.storage.batches import Outcomes
from calib2rb.runs.storage.folder import Run

TICK_S = 1e-5  # between circuits whose order is known and whose times are not; POSIX floats hold it


class Histogram(NamedTuple):
    """One circuit's distinct outcomes."""

    bits: np.ndarray  # (rows, register)
    counts: np.ndarray


def histogram_of(shots: np.ndarray) -> Histogram:
    return Histogram(*np.unique(shots, axis=0, return_counts=True))


@dataclass(eq=False)
class PlayedShots:
    """Counts that are waiting to be stored."""

    job: str = ""
    times_s: dict[int, float] = field(default_factory=dict)  # POSIX time, by circuit
    _parts: list[Outcomes] = field(default_factory=list)

    def add(self, circuit: int, bits: np.ndarray, counts: np.ndarray, time_s: float) -> None:
        """Take one circuit's distinct outcomes (rows, register), unless it got no shot."""
        if counts.sum():
            self.times_s[circuit] = time_s
            self._parts.append(Outcomes(np.full(len(counts), circuit), bits, counts))

    @property
    def outcomes(self) -> Outcomes:
        circuits, bits, counts = map(np.concatenate, zip(*self._parts, strict=True))
        return Outcomes(circuits, bits.astype(np.uint8), counts)

    def __len__(self) -> int:
        return len(self._parts)


Store = Callable[[PlayedShots], None]
# Plays the shots that each circuit is lacking. Storing lowers those numbers in place.
Player = Callable[[Run, np.ndarray, Store], None]
