"""How many sequences, and how many shots of each circuit, the moments need for a goal."""

import warnings
from functools import cached_property

import numpy as np

from calib2rb.runs.planning.forecast import Forecaster
from device_models._io.errors import InputError, InputWarning

# The ranges over which the coverage of the intervals has been measured.
FEWEST_SEQUENCES, MOST_SEQUENCES = 30, 1000
SHOT_CHOICES = np.array([10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000])
SHOT_CHOICES = np.concatenate([SHOT_CHOICES, [5000, 7000, 10_000]])
SIMULATED_SHOTS = np.array([10, 100, 1000, 10_000])
NEARLY_BEST = 1.15  # in variance or cost; fewer circuits to load are worth that much


class Allocator:
    """Chooses (sequences, shots), keeping whichever of the two is given."""

    def __init__(self, forecaster: Forecaster, sequences: int | None, shots: int | None) -> None:
        self._forecaster, self._sequences, self._given_shots = forecaster, sequences, shots
        self._shots = SHOT_CHOICES if shots is None else np.array([shots])

    def for_target(self, h_err: float) -> tuple[int, int]:
        """The cheapest size whose error on H is at most `h_err`."""
        scatter, floor = self._scatter
        if floor > 0.9 * h_err:
            warn_of_floor(floor, h_err)
            floor = 0.0
        needed = np.ceil(scatter**2 / (h_err**2 - floor**2))
        if self._sequences is None:
            needed = np.maximum(needed, FEWEST_SEQUENCES)
            return self._fewest_circuits(needed, needed * self._shots)
        if needed.min() > self._sequences:
            _warn(f"an error of {h_err:.2g} on H needs {needed.min():.0f} sequences or more")
        enough = needed <= (self._sequences if needed.min() <= self._sequences else needed.min())
        return self._sequences, int(self._shots[np.argmax(enough)])

    def for_budget(self, product: float) -> tuple[int, int]:
        """The most precise size with sequences × shots at most `product`."""
        fewest = (self._sequences or 2) * (self._given_shots or 2)
        if product < fewest:
            raise InputError(
                f"the budget is too small: the smallest experiment with these settings needs "
                f"{fewest / product:.3g} times as much"
            )
        if self._sequences is not None:
            return self._sequences, self._given_shots or int(product // self._sequences)
        if self._given_shots is not None:
            return int(product // self._given_shots), self._given_shots
        if product < FEWEST_SEQUENCES * SHOT_CHOICES[0]:
            shots = max(int(product // FEWEST_SEQUENCES), 2)
            return int(product // shots), shots
        sequences = product // self._shots
        variance = self._scatter[0] ** 2 / np.maximum(sequences, 1)
        return self._fewest_circuits(sequences, variance)

    def _fewest_circuits(self, sequences: np.ndarray, penalty: np.ndarray) -> tuple[int, int]:
        allowed = sequences >= FEWEST_SEQUENCES
        allowed &= sequences <= max(MOST_SEQUENCES, NEARLY_BEST * sequences[allowed].min())
        near_best = allowed & (penalty <= NEARLY_BEST * penalty[allowed].min())
        choice = np.argmin(np.where(near_best, sequences, np.inf))
        return int(sequences[choice]), int(self._shots[choice])

    @cached_property
    def _scatter(self) -> tuple[np.ndarray, float]:
        """Error × √sequences of the protocol's main quantity per choice of shots, and H's floor."""
        simulated = SIMULATED_SHOTS if self._given_shots is None else self._shots
        scatters, floors = zip(*(self._forecaster.scatter(int(n)) for n in simulated), strict=True)
        name = self._forecaster.protocol.aim
        known = [name in scatter for scatter in scatters]
        if not any(known):
            raise InputError(
                f"the lengths {list(self._forecaster.lengths)} would not determine {name} under "
                "this noise; leave them to the planner, or shorten the delay"
            )
        # More shots cannot hurt, so a rise is the simulation's own noise.
        errors = np.minimum.accumulate([scatter[name] for scatter in scatters if name in scatter])
        logs = np.interp(np.log(self._shots), np.log(simulated[known]), np.log(errors), left=50)
        return np.exp(logs), floors[-1]


def warn_of_floor(floor: float, h_err: float) -> None:
    _warn(
        f"the error on H cannot fall below {floor:.2g}, since the data cannot tell "
        f"preparation from readout error; planning for {h_err:.2g} on H_unital instead"
    )


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
