"""Averages over frequencies that differ from shot to shot, by quadrature."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from device_models._io.errors import InputError
from device_models.devices.device import Device
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

_TOLERANCE = 1e-5  # of a probability; ten billion shots would not show it
_TAIL = 5.0  # in standard deviations; a normal distribution has 6e-7 beyond it
_MOST_NODES = 20_000


def steady_devices(
    device: Device, qubits: Sequence[str], time_ns: float
) -> Iterator[tuple[float, Device]]:
    """Devices without a frequency spread on `qubits`, and their weights in the mean over shots.

    `time_ns` is the longest that a circuit gathers phase without refocusing it.
    """
    spreads = {q: s for q in qubits if (s := device.qubit(q).frequency_spread_mhz)}
    rules = [normal_nodes(RAD_PER_NS_PER_MHZ * abs(s) * time_ns) for s in spreads.values()]
    if math.prod(len(nodes) for nodes, _ in rules) > _MOST_NODES:
        raise InputError(
            f"{device.name}: the frequency_spread of {', '.join(spreads)} is too wide to average "
            f"over {time_ns:g} ns; shorten the circuits, or drive fewer coupled qubits at once"
        )
    for choice in product(*(zip(*rule, strict=True) for rule in rules)):
        steady = device
        for (name, spread_mhz), (node, _) in zip(spreads.items(), choice, strict=True):
            detuning_mhz = device.qubit(name).detuning_mhz + float(node) * spread_mhz
            steady = steady.with_qubit(name, detuning_mhz=detuning_mhz, frequency_spread_mhz=0.0)
        yield math.prod(weight for _, weight in choice), steady


def normal_nodes(reach_rad: float, tolerance: float = _TOLERANCE) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that average exp(i·a·x) over a standard normal x for |a| ≤ `reach_rad`.

    Gauss and Hermite's n nodes err by a²ⁿ·n!/(2n)!, so n grows as a². Even steps alias a to
    2π/step − a, so their number grows as a. The rule with fewer nodes is taken.
    """
    step = 2 * math.pi / (reach_rad + _TAIL)
    side = min(math.ceil(_TAIL / step), _MOST_NODES)
    error = 1.0
    for count in range(1, 2 * side + 1):
        error *= reach_rad**2 / (4 * count - 2)
        if error < tolerance:
            nodes, weights = np.polynomial.hermite_e.hermegauss(count)
            return nodes, weights / weights.sum()
    even = step * np.arange(-side, side + 1)
    density = np.exp(-(even**2) / 2)
    return even, density / density.sum()
