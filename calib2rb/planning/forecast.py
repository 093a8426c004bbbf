"""The error bars that an experiment will have, from analysing one small simulated experiment."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.analysis.estimate import estimate
from calib2rb.planning.stand_in import channel_like
from calib2rb.simulation.planted import simulate_counts
from device_models.channel import Channel, self_adjointness

SIMULATED_SEQUENCES = {2: 200, 4: 50}  # by dimension
SIMULATED_LENGTH = 200
WEAK_LOSS = 0.01  # of 1 − f; below it, errors depend on length only through length × loss
_QUANTITIES = ("F", "u", "H_unital")


@dataclass(frozen=True, kw_only=True)
class Forecaster:
    """Everything about an experiment but its numbers of sequences and shots."""

    channel: Channel
    protocol: str
    order: int | None
    lengths: tuple[int, ...]
    readout_error: ArrayLike
    thermal_population: ArrayLike
    seed: int

    def errors(self, sequences: int, shots: int) -> dict[str, float]:
        """The 1σ error of each quantity that the experiment would determine."""
        scatter, floor = self.scatter(shots)
        errors = {name: float(err / np.sqrt(sequences)) for name, err in scatter.items()}
        if "H_unital" in errors:
            errors["H"] = float(np.hypot(errors["H_unital"], floor))
        return errors

    def scatter(self, shots: int) -> tuple[dict[str, float], float]:
        """Errors times √sequences, and the part of H's error that no amount of data removes."""
        channel, lengths, gain = self._shortened()
        sequences = SIMULATED_SEQUENCES[channel.dim]
        counts = simulate_counts(
            channel,
            lengths=lengths,
            sequences=sequences,
            shots=shots,
            seed=self.seed,
            protocol=self.protocol,
            order=self.order,
            readout_error=self.readout_error,
            thermal_population=self.thermal_population,
        )
        result = estimate(counts, protocol=self.protocol, order=self.order)
        scatter = {
            name: found.err * np.sqrt(sequences) / gain
            for name in _QUANTITIES
            if (found := result.estimates.get(name))
        }
        # Lost visibility leaves |α|² ambiguous by the same share.
        lost = max(1 - float(result.details.get("visibility") or 1) ** 2, 0)
        ambiguity = 1 - self_adjointness(0, 0, self.channel.nonunital * lost, channel.dim)
        return scatter, ambiguity / np.sqrt(3)

    def _shortened(self) -> tuple[Channel, np.ndarray, float]:
        """A noisier channel and shorter lengths with the same curves, and the factor between."""
        channel, lengths = self.channel, np.array(self.lengths)
        gain = min(lengths.max() / SIMULATED_LENGTH, WEAK_LOSS / max(1 - channel.f, 1e-12))
        if gain < 2:
            return channel, lengths.clip(min=1), 1.0
        figures = 1 - gain * (1 - channel.F), channel.u**gain, gain**2 * channel.nonunital
        shorter = np.rint(lengths / gain).astype(int).clip(min=1)
        return channel_like(*figures, channel.dim), shorter, gain
