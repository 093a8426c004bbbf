"""How many sequences, and how many shots of each circuit, meet a target or spend a budget.

The circuit fit gains as much from another shot as from another sequence, and hardware charges for
every circuit. So sequences are added only to test the model, and where shots have run out. The
moments also scatter from sequence to sequence, and `Allocator` weighs the two for them.
"""

import math
import warnings
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from calib2rb.runs.planning.moment_forecast import MOST_SEQUENCES, Forecaster
from calib2rb.runs.protocols.registry import sequence_protocol
from device_models._io.errors import InputError, InputWarning

DEFAULT_SEQUENCES, DEFAULT_SHOTS = 100, 1000
# Three sequences give the three rounds that show a drift, and ten let the moments check the fit.
FEWEST_SEQUENCES, AMPLE_SEQUENCES = 3, 10
# From here to `MOST_SEQUENCES`, and at these shots, the moments' coverage has been measured.
_FEWEST_FOR_MOMENTS = 30
SHOT_CHOICES = np.array([10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000])
SHOT_CHOICES = np.concatenate([SHOT_CHOICES, [5000, 7000, 10_000]])
SIMULATED_SHOTS = np.array([10, 100, 1000, 10_000])
NEARLY_BEST = 1.15  # in variance or cost; fewer circuits to load are worth that much
_MARGIN = 0.85  # of a target, since the uncertainties that runs state scatter about that much
_PROBED = 30, 1e6  # sequences × shots, where uncertainties are linear and free of rounding


def check_aims_at_h(protocol: str, order: int | None) -> None:
    declared = sequence_protocol(protocol)
    if (declared.arm(order or 2) if declared.arm else declared).aim != "H_unital":
        raise InputError(
            f"a target uncertainty of H needs the protocol 2rb; give {protocol} a budget"
        )


def product_in(time_s: float, unit_s: float) -> float:
    """The sequences × shots that fit a time, if one shot of one sequence takes `unit_s`."""
    if not unit_s > 0:
        raise InputError("a budget in time needs the duration of an element or of a shot")
    return time_s / unit_s


def split_product(
    product: float, sequences: int, shots: int, loading: float
) -> tuple[float, float]:
    """Sequences and shots with this product, keeping any that is not 0. One is left unrounded.

    Loading a circuit takes as long as `loading` of its shots, and is held to a tenth of the time.
    """
    if shots and not sequences:
        return product / shots, shots
    if not sequences:
        usual, most = max(DEFAULT_SHOTS, 10 * loading), max(SHOT_CHOICES[-1], 10 * loading)
        sequences = int(np.clip(product // usual, FEWEST_SEQUENCES, AMPLE_SEQUENCES))
        sequences = max(sequences, math.ceil(product / most))
    return sequences, shots or product / sequences


def product_for(target: float, errs: Callable[[float], dict[str, float]]) -> float:
    """The sequences × shots at which the uncertainty of H is a little below the target."""
    errs = cache(errs)
    name, floors = "H", errs(math.inf)
    if floors["H"] > _MARGIN * target:
        _warn_of_floor(floors["H"], target)
        name = "H_unital"
    floor = floors[name]
    room = max(target**2 - floor**2, (floor / 2) ** 2) * _MARGIN**2

    def excess(log_product: float) -> float:
        return math.log(max(errs(math.exp(log_product))[name] ** 2 - floor**2, 1e-300) / room)

    # The variance falls as 1/product under a rotation, and as its square where there is none.
    first = math.log(FEWEST_SEQUENCES * DEFAULT_SHOTS)
    second = float(np.clip(first + excess(first) / 1.5, *np.log(_PROBED)))
    slope = np.clip((excess(first) - excess(second)) / (second - first or 1), 1, 2)
    return math.exp(second + excess(second) / slope)


class Allocator:
    """Chooses (sequences, shots) for the moments, keeping whichever of the two is given."""

    def __init__(self, forecaster: Forecaster, sequences: int | None, shots: int | None) -> None:
        self._forecaster, self._sequences, self._given_shots = forecaster, sequences, shots
        self._shots = SHOT_CHOICES if shots is None else np.array([shots])

    def for_target(self, h_err: float) -> tuple[int, int]:
        """The cheapest size whose uncertainty of H is at most `h_err`."""
        scatter, floor = self._scatter
        if floor > 0.9 * h_err:
            _warn_of_floor(floor, h_err)
            floor = 0.0
        needed = np.ceil(scatter**2 / (h_err**2 - floor**2))
        if self._sequences is None:
            needed = np.maximum(needed, _FEWEST_FOR_MOMENTS)
            return self._fewest_circuits(needed, needed * self._shots)
        if needed.min() > self._sequences:
            _warn(f"an uncertainty of {h_err:.2g} on H needs {needed.min():.0f} sequences or more")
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
        if product < _FEWEST_FOR_MOMENTS * SHOT_CHOICES[0]:
            shots = max(int(product // _FEWEST_FOR_MOMENTS), 2)
            return int(product // shots), shots
        sequences = product // self._shots
        variance = self._scatter[0] ** 2 / np.maximum(sequences, 1)
        return self._fewest_circuits(sequences, variance)

    def _fewest_circuits(self, sequences: np.ndarray, penalty: np.ndarray) -> tuple[int, int]:
        allowed = sequences >= _FEWEST_FOR_MOMENTS
        allowed &= sequences <= max(MOST_SEQUENCES, NEARLY_BEST * sequences[allowed].min())
        near_best = allowed & (penalty <= NEARLY_BEST * penalty[allowed].min())
        choice = np.argmin(np.where(near_best, sequences, np.inf))
        return int(sequences[choice]), int(self._shots[choice])

    @cached_property
    def _scatter(self) -> tuple[np.ndarray, float]:
        """The main quantity's uncertainty × √sequences for each choice of shots, and H's floor."""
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
        errs = np.minimum.accumulate([scatter[name] for scatter in scatters if name in scatter])
        logs = np.interp(np.log(self._shots), np.log(simulated[known]), np.log(errs), left=50)
        return np.exp(logs), floors[-1]


def _warn_of_floor(floor: float, h_err: float) -> None:
    _warn(
        f"the uncertainty of H cannot fall below {floor:.2g}, since the data cannot tell "
        f"preparation from readout error; planning for {h_err:.2g} on H_unital instead"
    )


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
