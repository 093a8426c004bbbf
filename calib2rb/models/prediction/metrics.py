"""The predicted quantities of one qubit group, delay by delay."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib2rb.circuits.compilation.compiler import element_ns
from calib2rb.models.prediction.asymptotic_rates import (
    asymptotic_rates,
    asymptotic_shift,
    figures_of,
    figures_with_h,
)
from calib2rb.models.prediction.elements import (
    Elements,
    delay_ptm,
    perfect_elements,
    played_elements,
)
from calib2rb.models.prediction.expected_fit import one_qubit_fit, pair_fit
from calib2rb.models.prediction.sampling import Sampling, typical_lengths
from device_models._io.errors import InputError
from device_models.channels.channel import Channel
from device_models.devices.device import Device
from device_models.dynamics.spread import steady_devices
from device_models.dynamics.system import System, build_system

MAX_RELAXING_NEIGHBOURS = 4
VISIBLE_MISFIT = 0.005  # about the error of a point from 100 sequences
_FAINT_RIVAL = 0.05  # a second eigenvalue above this share of the first shows in a fit
_DECAYED = 1e-3
_SPREAD = (
    "the frequency differs from shot to shot, so the decay slows as it goes; "
    "F, u and H are those of one element, averaged over shots"
)


def group_metrics(
    device: Device,
    group: Sequence[str],
    delays_ns: Sequence[float],
    samplings: Sequence[Sampling],
    *,
    model: str,
    pulses: str,
    **options: Any,
) -> list[dict[str, Any]]:
    """One row for each delay, which has its own sampling. `options` are those of the system."""
    options["pulses"] = "instant" if model == "idle" else pulses
    longest_ns = element_ns(device, [tuple(group)]) + max(delays_ns)
    shares, devices = zip(*steady_devices(device, group, longest_ns), strict=True)
    system, *_ = systems = [build_system(steady, group, **options) for steady in devices]
    if len(system.bits) > MAX_RELAXING_NEIGHBOURS:
        raise InputError(
            f"{device.name}: {', '.join(group)}: {len(system.bits)} neighbours "
            f"start excited and relax, and the limit is {MAX_RELAXING_NEIGHBOURS}; freeze them"
        )
    doubts = (_SPREAD,) * (len(systems) > 1)

    def over_shots(matrices: Iterable[np.ndarray]) -> Any:
        return sum(share * matrix for share, matrix in zip(shares, matrices, strict=True))

    if model == "idle" and not system.bits:
        channels = (
            Channel(over_shots(delay_ptm(s, delay) for s in systems)) for delay in delays_ns
        )
        clean = {"nonexponential": 0.0, "warnings": doubts}
        return [figures_with_h(c.f, c.u, c.h, c.nonunital, c.dim) | clean for c in channels]
    gates = list(map(played_elements if model == "gates" else perfect_elements, systems))
    rows = []
    for delay, sampling in zip(delays_ns, samplings, strict=True):
        noisy = over_shots(
            delay_ptm(s, delay) @ g.noisy for s, g in zip(systems, gates, strict=True)
        )
        row = _as_measured(system, replace(gates[0], noisy=noisy), sampling)
        rows.append(row | {"warnings": row["warnings"] + doubts})
    return rows


def _as_measured(system: System, elements: Elements, sampling: Sampling) -> dict[str, Any]:
    settled = asymptotic_rates(elements)
    (f, u, c), misfit, lengths = settled.rates, 0.0, sampling.lengths
    if u > _DECAYED and (system.bits or (lengths is not None and settled.rival > _FAINT_RIVAL)):
        if lengths is None or abs(f) ** lengths[1] < _DECAYED:  # no fit could use such lengths
            lengths = typical_lengths(f, u, elements.dim)
        (f, u, c), misfit = (
            one_qubit_fit(elements, lengths, sampling, _visibility(system))
            if elements.dim == 2
            else pair_fit(elements, lengths)
        )
    row: dict[str, Any] = figures_of(
        f, u, c, asymptotic_shift(elements, settled.form), elements.dim
    )
    if system.register.levels > 2:
        row["leakage"] = max(1 - float(elements.settled[:, 0, 0].mean()), 0.0)
    return row | {"nonexponential": misfit, "warnings": _warnings(system, misfit)}


def _visibility(system: System) -> float:
    qubit = system.device.qubit(system.qubits[0])
    contrast = (1 - sum(qubit.readout_error)) * (1 - 2 * qubit.thermal_population)
    return max(abs(contrast), 0.1)  # a qubit that cannot be read still has decay rates


def _warnings(system: System, misfit: float) -> tuple[str, ...]:
    if misfit < VISIBLE_MISFIT:
        return ()
    cause = "the infidelity is large and differs from element to element; shorten the delay"
    if system.bits:
        names = ", ".join(bit.name for bit in system.bits)
        cause = f"{names} can start in |1⟩ and relax on the way; reset the neighbours"
    return (
        f"the decay is not exponential (off by up to {misfit:.2g}), "
        f"so F, u and H depend on the lengths: {cause}",
    )
