"""The uncertainties that the moments will state, from analysing small simulated experiments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from calib2rb.core.data import SequenceCounts
from calib2rb.models.prediction.equivalent_channel import channel_like
from calib2rb.runs.planning.trials import simulate_counts
from calib2rb.runs.protocols.estimate import estimate
from calib2rb.runs.protocols.protocol import SequenceProtocol
from device_models.channels.channel import Channel, self_adjointness

SIMULATED_SEQUENCES = {2: 200, 4: 50}  # by dimension
SIMULATED_LENGTH = 200
WEAK_LOSS = 0.01  # of 1 − f; below it, uncertainties depend only on length × loss
STRONG_ROTATION = 0.9  # H_unital of a rotation by about 18°
REPEATS = 5  # simulations under such a rotation
MOST_SEQUENCES = 1000  # that are simulated, or chosen without need
Simulate = Callable[..., SequenceCounts]  # takes lengths, sequences, shots and seed
_QUANTITIES = ("F", "u", "H_unital")


@dataclass(frozen=True, kw_only=True)
class Forecaster:
    """Everything about an experiment but its numbers of sequences and shots."""

    channel: Channel
    protocol: SequenceProtocol
    order: int | None
    lengths: tuple[int, ...]
    readout_error: ArrayLike
    thermal_population: ArrayLike
    seed: int
    simulate: Simulate | None = None

    def uncertainties(self, sequences: int, shots: int) -> dict[str, float]:
        """The 1σ uncertainty of each quantity that the experiment would determine."""
        scatter, floor = self.scatter(shots, sequences)
        errs = {name: float(err / np.sqrt(sequences)) for name, err in scatter.items()}
        if "H_unital" in errs:
            errs["H"] = float(np.hypot(errs["H_unital"], floor))
        return errs

    def scatter(self, shots: int, planned: int | None = None) -> tuple[dict[str, float], float]:
        """Uncertainties times √sequences, and the part of H's that no amount of data removes."""
        channel, lengths, gain = self._shortened()
        sequences, repeats = SIMULATED_SEQUENCES[channel.dim], 1
        simulate: Simulate = partial(
            simulate_counts,
            channel,
            protocol=self.protocol.name,
            order=self.order,
            readout_error=self.readout_error,
            thermal_population=self.thermal_population,
        )
        if (
            self.protocol.aim == "H_unital"
            and channel.dim == 2
            and channel.H_unital < STRONG_ROTATION
        ):
            # The brackets then decide much of H's interval. They vary from run to run, widen with
            # real pulses, and do not shrink with the number of sequences.
            sequences, repeats = min(planned or sequences, MOST_SEQUENCES), REPEATS
            simulate = self.simulate or simulate
        size = {"lengths": lengths, "sequences": sequences, "shots": shots}
        results = [
            estimate(
                simulate(**size, seed=self.seed + k),
                protocol=self.protocol.name,
                order=self.order,
                method="moments",
            )
            for k in range(repeats)
        ]
        scatter = {
            name: float(np.mean(errs)) * np.sqrt(sequences) / gain
            for name in _QUANTITIES
            if (errs := [found.err for r in results if (found := r.estimates.get(name))])
        }
        # Lost visibility leaves |α|² ambiguous by the same share.
        lost = max(1 - float(results[0].details.get("visibility") or 1) ** 2, 0)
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
