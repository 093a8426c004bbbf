"""Simulated counts as labs take them: with nested draws, leakage and drift."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib2rb.circuits.sequences import draw, without_frames
from calib2rb.core.data import AveragedDecay, SequenceCounts
from calib2rb.models.simulation.injected import injected_probabilities, spam
from calib2rb.runs.protocols.protocol import sequence_protocol
from device_models import Channel


@dataclass(frozen=True, kw_only=True)
class Lab:
    """One experiment. Its counts are like a table's: they do not say how they were drawn."""

    channel: Channel
    lengths: Sequence[int]
    sequences: int = 30
    shots: int = 1000
    protocol: str = "rb"
    bases: tuple[str, ...] | None = None
    nested: bool = False  # every length is a prefix of the longest
    from_zero: bool = False  # the other preparations are not run
    readout: tuple[float, float] = (0.02, 0.02)
    gate: np.ndarray | None = None  # interleaved, and followed by `gate_noise`
    gate_noise: Channel | None = None
    leakage: float = 0.0  # per element
    seepage: float = 0.0
    sees_leakage: bool = False  # a third outcome; otherwise a leaked shot reads as all ones
    misread: float = 0.0  # the share of the other shots that is taken for leaked
    # The channel and the readout that the run ends with. Sequences are played in random order.
    late_channel: Channel | None = None
    late_readout: tuple[float, float] | None = None
    shot_spread: float = 1.0  # circuits get between shots/this and shots

    @property
    def F(self) -> float:
        """Wood and Gambetta's: a leaked state has no overlap with the wanted one."""
        return (1 - self.leakage) * self.channel.F

    def counts(self, seed: int | Sequence[int]) -> SequenceCounts:
        rng, dim = np.random.default_rng(seed), self.channel.dim
        recipe = sequence_protocol(self.protocol).recipe(dim // 2, bases=self.bases)
        order = rng.permutation(len(self.lengths) * self.sequences)
        times = order.reshape(len(self.lengths), -1, 1, 1, 1) / len(order)
        start, early = spam(dim, self.readout, 0.0)
        late = spam(dim, self.late_readout or self.readout, 0.0)[1]
        longest = draw(recipe, max(self.lengths), self.sequences, rng)
        counts, leaked = [], []
        for length, time in zip(self.lengths, times, strict=True):
            draws = replace(longest, rows=longest.rows[:, :length])
            draws = draws if self.nested else draw(recipe, length, self.sequences, rng)
            states = injected_probabilities(draws, self.channel, start, self.gate, self.gate_noise)
            if self.late_channel:
                noises = self.late_channel, start, self.gate, self.gate_noise
                states = np.where(time < 0.5, states, injected_probabilities(draws, *noises))
            kept, away = self._populations(length)
            states = kept * states + (1 - kept - away) / dim
            read = ((1 - time) * (states @ early.T) + time * (states @ late.T)).clip(min=0)
            found, flagged = self._sample(read * (1 - self.misread), rng)
            counts.append(without_frames(found, draws)[:, : 1 if self.from_zero else None])
            leaked.append(flagged[:, 0, 0])
        return SequenceCounts(
            lengths=np.repeat(self.lengths, self.sequences),
            counts=np.concatenate(counts),
            bases=recipe.bases,
            order=order,
            leaked=np.concatenate(leaked) if self.sees_leakage else None,
            sequence=np.tile(np.arange(self.sequences), len(self.lengths)),
        )

    def _populations(self, length: int) -> tuple[float, float]:
        """The share that has never leaked, and the share that is leaked at the end."""
        step = np.array([[1 - self.leakage, self.seepage], [self.leakage, 1 - self.seepage]])
        return (1 - self.leakage) ** length, np.linalg.matrix_power(step, length)[1, 0]

    def _sample(self, read: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """What `read` leaves of each circuit's probability is the leaked outcome."""
        shots = np.ceil(self.shots / self.shot_spread ** rng.random(read.shape[:-1])).astype(int)
        chances = np.concatenate([read, (1 - read.sum(axis=-1, keepdims=True)).clip(0)], axis=-1)
        found = rng.multinomial(shots, chances / chances.sum(axis=-1, keepdims=True))
        found[..., -2] += found[..., -1]
        return found[..., :-1], found[..., -1]


def shuffled(data: SequenceCounts, seed: int, share: float = 1.0) -> SequenceCounts:
    """A share of the rows, in random order."""
    size = len(data.lengths)
    rows = np.random.default_rng(seed).permutation(size)[: round(share * size)]
    arrays = {name: v[rows] for name, v in vars(data).items() if isinstance(v, np.ndarray)}
    return replace(data, **arrays)


def averaged(data: SequenceCounts) -> AveragedDecay:
    """The mean survival of |0⟩ at each length."""
    counts = data.counts[:, 0, 0]
    means = pd.Series(counts[:, 0] / counts.sum(axis=-1)).groupby(data.lengths).mean()
    return AveragedDecay(lengths=means.index.to_numpy(), signal=means.to_numpy(), dim=data.dim)


def as_table(data: SequenceCounts, *, survival: bool) -> pd.DataFrame:
    """With a row per sequence for the survival of |0…0⟩, or else a row per circuit of one qubit."""
    rows, prep, basis = np.nonzero(data.counts.sum(axis=-1))
    counts = data.counts[rows, prep, basis]
    columns = {"length": data.lengths, "sequence": data.sequence, "order": data.order}
    columns["leaked"] = data.leaked
    table = pd.DataFrame({name: v[rows] for name, v in columns.items() if v is not None})
    table = table.assign(qubits="0-1" if data.dim == 4 else "0", shots=counts.sum(axis=-1))
    if survival:
        return table.assign(survived=counts[:, 0])
    return table.assign(prep=prep, basis=np.array(data.bases)[basis], zeros=counts[:, 0])
