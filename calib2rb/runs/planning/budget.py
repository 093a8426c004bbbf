"""Spending a budget, or meeting a target, with few circuits.

The circuit fit gains as much from another shot as from another sequence, and hardware charges for
every circuit. So sequences are added only to test the model, and where shots have run out.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.models.prediction.lengths import LONGEST
from calib2rb.runs.planning.allocation import SHOT_CHOICES, warn_of_floor
from calib2rb.runs.planning.cost import whole_element_ns
from calib2rb.runs.planning.planner import DEFAULT_SHOTS
from device_models.channels.channel import Channel

# Three sequences give the three rounds that show a drift, and ten let the moments check the fit.
FEWEST_SEQUENCES, AMPLE_SEQUENCES = 3, 10
FEWEST_LENGTHS, _USUAL_LENGTHS = 3, 8  # two fix a decay, and a third tests it
_SPAN = 150  # from the second length to the last, so that a far worse qubit still has signal
# A long wait shows a detuning apart from the pulses' phase. It also hastens the decay, and a
# frequency of one turn per wait is not seen, so it is kept to a few times an element's gates.
_WAIT_PER_GATES, _WAITS_PER_T2, _USUAL_WAIT_NS = 7, 100, 400.0
_MARGIN = 0.85  # of a target, since the errors that runs state scatter by about that much
_PROBED = 30, 1e6  # sequences × shots, between which the errors are linear and free of rounding


def diagnostic_delay_ns(experiment: Experiment, point: Point) -> float:
    """The delay that a diagnosis needs beside 0 ns, to two digits and on the clock."""
    device, gates_ns = experiment.device, whole_element_ns(experiment, replace(point, delay_ns=0.0))
    t2s_ns = [t2_ns for name in point.driven if device and (t2_ns := device.qubit(name).t2_ns)]
    bounds = _WAIT_PER_GATES * gates_ns, np.median(t2s_ns or 0) / _WAITS_PER_T2
    wait_ns = float(f"{min((b for b in bounds if 0 < b < math.inf), default=_USUAL_WAIT_NS):.2g}")
    clock_ns = experiment.limits.clock_ns or 1.0
    return round(max(round(wait_ns / clock_ns), 1) * clock_ns, 9)


def budget_lengths(channel: Channel, sequences: int | None, limit: int | None) -> tuple[int, ...]:
    """1, and a geometric series up to one decay length, near which a circuit says most.

    If only so many `sequences` can be had in all, the number of lengths wastes the fewest.
    """
    count = _USUAL_LENGTHS
    if sequences:
        choices = [min(count + more, sequences) for more in (0, -1, 1, -2)]
        count = min(choices, key=lambda each: sequences % each)
    loss = max((1 - channel.u) / 2, (1 - abs(channel.f)) / 4, 1 / LONGEST[channel.dim])
    longest, lengths = min(max(1 / loss, count), limit or math.inf), [1]
    second = max(longest ** (1 / (count - 1)), longest / _SPAN)
    for length in np.geomspace(second, longest, count - 1):
        lengths.append(max(round(length), lengths[-1] + 1))
    return tuple(length for length in lengths if length <= (limit or math.inf))


def split(product: float, sequences: int, shots: int, loading: float) -> tuple[float, float]:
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


def product_for(target: float, errors: Callable[[float], dict[str, float]]) -> float:
    """The sequences × shots at which the error of H is a little below the target."""
    errors = cache(errors)
    name, floors = "H", errors(math.inf)
    if floors["H"] > _MARGIN * target:
        warn_of_floor(floors["H"], target)
        name = "H_unital"
    floor = floors[name]
    room = max(target**2 - floor**2, (floor / 2) ** 2) * _MARGIN**2

    def excess(log_product: float) -> float:
        return math.log(max(errors(math.exp(log_product))[name] ** 2 - floor**2, 1e-300) / room)

    # The variance falls as 1/product under a turn, and as its square where there is none.
    first = math.log(FEWEST_SEQUENCES * DEFAULT_SHOTS)
    second = float(np.clip(first + excess(first) / 1.5, *np.log(_PROBED)))
    slope = np.clip((excess(first) - excess(second)) / (second - first or 1), 1, 2)
    return math.exp(second + excess(second) / slope)
