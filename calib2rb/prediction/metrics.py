"""The predicted quantities of one qubit group, delay by delay."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calib2rb.designs.theory.irreps import IRREPS, h_from_rates
from calib2rb.prediction import one_qubit, pairs
from calib2rb.prediction.elements import Elements, delay_ptm, perfect_elements, played_elements
from calib2rb.prediction.expected_fit import one_qubit_fit, pair_fit
from calib2rb.prediction.sampling import Sampling, typical_lengths
from device_models._io.errors import InputError
from device_models.channels.channel import Channel, fidelity, self_adjointness
from device_models.devices.device import Device
from device_models.dynamics.system import System, build_system

MAX_RELAXING_NEIGHBOURS = 4
VISIBLE_MISFIT = 0.005  # about the error of a point from 100 sequences
_FAINT_RIVAL = 0.05  # a second eigenvalue above this share of the first shows in a fit
_NO_CLEAR_RATE = 1 / 3  # and above this one, the first is no longer the decay rate
_DECAYED = 1e-3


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
    system = build_system(device, group, pulses="instant" if model == "idle" else pulses, **options)
    if len(system.bits) > MAX_RELAXING_NEIGHBOURS:
        raise InputError(
            f"{device.name}: {', '.join(group)}: {len(system.bits)} neighbours "
            f"start excited and relax, and the limit is {MAX_RELAXING_NEIGHBOURS}; freeze them"
        )
    if model == "idle" and not system.bits:
        channels = (Channel(delay_ptm(system, delay)) for delay in delays_ns)
        clean = {"nonexponential": 0.0, "warnings": ()}
        return [_row(c.f, c.u, c.h, c.nonunital, c.dim) | clean for c in channels]
    gates = played_elements(system) if model == "gates" else perfect_elements(system)
    return [
        _as_measured(system, gates.then(delay_ptm(system, delay)), sampling)
        for delay, sampling in zip(delays_ns, samplings, strict=True)
    ]


def _as_measured(system: System, elements: Elements, sampling: Sampling) -> dict[str, Any]:
    settled = (one_qubit if elements.dim == 2 else pairs).settled_rates(elements)
    (f, u, c), misfit, lengths = settled.rates, 0.0, sampling.lengths
    if settled.rival > _NO_CLEAR_RATE:
        c = pairs.settled_rates(elements).rates[2]  # the twirl passes smoothly through c = 0
    if u > _DECAYED and (system.bits or (lengths is not None and settled.rival > _FAINT_RIVAL)):
        if lengths is None or abs(f) ** lengths[1] < _DECAYED:  # no fit could use such lengths
            lengths = typical_lengths(f, u, elements.dim)
        (f, u, c), misfit = (
            one_qubit_fit(elements, lengths, sampling, _visibility(system))
            if elements.dim == 2
            else pair_fit(elements, lengths)
        )
    h = h_from_rates(f, dict(zip(IRREPS, (u, c, c, c), strict=True)), elements.dim)
    row = _row(f, u, h, _nonunital(elements, settled.form), elements.dim)
    if system.pulses == "drag":
        row["leakage"] = max(1 - float(elements.settled[:, 0, 0].mean()), 0.0)
    return row | {"nonexponential": misfit, "warnings": _warnings(system, misfit)}


def _visibility(system: System) -> float:
    qubit = system.device.qubit(system.qubits[0])
    contrast = (1 - sum(qubit.readout_error)) * (1 - 2 * qubit.thermal_population)
    return max(abs(contrast), 0.1)  # a qubit that cannot be read still has decay rates


def _warnings(system: System, misfit: float) -> tuple[str, ...]:
    if misfit < VISIBLE_MISFIT:
        return ()
    cause = "the error is large and differs from element to element; shorten the delay"
    if system.bits:
        names = ", ".join(bit.name for bit in system.bits)
        cause = f"{names} can start in |1⟩ and relax on the way; reset the neighbours"
    return (
        f"the decay is not exponential (off by up to {misfit:.2g}), "
        f"so F, u and H depend on the lengths: {cause}",
    )


def _nonunital(elements: Elements, form: np.ndarray) -> float:
    """What each element adds to the mean square of the Bloch vector, once that has settled.

    It is |α|² if the noise is the same for all elements.
    """
    shifts, blocks = elements.settled[:, 1:, 0], elements.settled[:, 1:, 1:]
    centre = np.linalg.solve(np.eye(len(form)) - blocks.mean(axis=0), shifts.mean(axis=0))
    gains = np.sum(shifts @ form * (shifts + 2 * blocks @ centre), axis=1)
    return max(gains.mean() / np.diag(form).mean(), 0.0)


def _row(f: float, u: float, h: float, nonunital: float, dim: int) -> dict[str, Any]:
    values = {
        "F": fidelity(f, dim),
        "u": u,
        "H": self_adjointness(u, h, nonunital, dim),
        "H_unital": self_adjointness(u, h, 0.0, dim),
        "nonunital": nonunital,
        "decay": f,
    }
    return {name: float(value) for name, value in values.items()}
