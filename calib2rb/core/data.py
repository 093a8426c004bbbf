"""What analysis reads: one qubit group's counts or signals under one condition, and its name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

# A table's label may name its qubits, be absent, or be read as one qubit and as two.
DimStatus = Literal["known", "assumed", "unclear"]


@dataclass(frozen=True, kw_only=True)
class SequenceCounts:
    """Counts of random sequences, one row per sequence, in any order.

    Preparation p is the computational state p, and outcomes are numbered the same way, with
    the first qubit as the high bit. A circuit that has not been run holds zeros. Tables of
    standard RB know only who survived, and put all other shots in outcome 1.

    Args:
        lengths: (sequences,) The number of random elements before the inverse.
        counts: (sequences, preparations, bases, 2**qubits)
        bases: One Pauli letter per qubit, such as ("X", "Y", "Z").
        order: (sequences,) Grows with the time of acquisition.
        leaked: (sequences,) Shots found outside the qubit levels.
        leaked_can_survive: Leakage was flagged apart, and its shots have outcomes too.
        sequence: (sequences,) Rows with one label may be prefixes of one long sequence. Without
            labels that recur, so may the k-th rows of all lengths.
        independent: Every row is known to have been drawn afresh.
        dim_is: "known"; "assumed" where a table names no qubits; or "unclear" where its label can
            be read as one qubit and as two.
    """

    lengths: np.ndarray
    counts: np.ndarray
    bases: tuple[str, ...]
    order: np.ndarray | None = None
    leaked: np.ndarray | None = None
    leaked_can_survive: bool = False
    sequence: np.ndarray | None = None
    independent: bool = False
    dim_is: DimStatus = "known"

    @property
    def dim(self) -> int:
        return int(self.counts.shape[-1])


@dataclass(frozen=True, kw_only=True)
class AveragedDecay:
    """Standard RB that was saved as an averaged signal of any scale, without counts."""

    lengths: np.ndarray
    signal: np.ndarray
    dim: int = 2
    dim_is: DimStatus = "known"
    may_be_trace: bool = False  # a purity that may be Tr ρ², and not the squared Bloch vector


Decay = SequenceCounts | AveragedDecay


@dataclass(frozen=True, kw_only=True)
class Trace:
    """A signal against delay: T1, Ramsey, echo or ZZ. The arrays have one entry per point.

    Points may come in any order. With `own` the qubit's frequency minus the oscillator's, and
    `set` the value in `detuning_khz`, the fringe is cos 2πft in these experiments:

    - Ramsey: f = set + own, and t is the whole free evolution.
    - ZZ by conditional Ramsey (`spectator` given): f = set + own + zz·spectator.
    - ZZ by echo (no `spectator`; both qubits are flipped midway): f = set + zz, and t is each
      of the two arms.

    The delay of a plain echo is both arms together. A fringe shows only |f|, so a sign takes
    two set detunings, or one that is larger than what is measured.

    Args:
        delays_ns: The delay of each point.
        signal: A probability of outcome 1, a magnitude, or complex I + iQ.
        shots: Given when the signal is a probability from counts.
        errors: 1σ of the signal, where the data states it.
        flipped: T1: a flip just before the measurement.
        spectator: ZZ: the state of the other qubit, 0 or 1.
        detuning_khz: The detuning that was set on purpose.
        repeat: Tells repeated traces apart.
        calibration: Marks calibration points, which are not fitted.
    """

    delays_ns: np.ndarray
    signal: np.ndarray
    shots: np.ndarray | None = None
    errors: np.ndarray | None = None
    flipped: np.ndarray | None = None
    spectator: np.ndarray | None = None
    detuning_khz: np.ndarray | None = None
    repeat: np.ndarray | None = None
    calibration: np.ndarray | None = None


Group = tuple[str, ...]  # the names of qubits that are benchmarked as one, the first the high bit
Record = dict[str, Any]  # what JSON can hold
Arrays = Mapping[str, np.ndarray]


def real_signal(signal: np.ndarray) -> np.ndarray:
    """Project I + iQ onto the line along which it moves, which keeps it linear in population."""
    if not np.iscomplexobj(signal):
        return np.asarray(signal, dtype=float)
    centred = signal - signal.mean()
    return (signal * np.exp(-0.5j * np.angle(np.sum(centred**2)))).real
