"""From a signed miscalibration to the change of the knob that a lab has for it."""

import math
from collections.abc import Mapping
from functools import cache
from typing import cast

import numpy as np

from calib2rb.analysis.diagnosis.causes import Key
from calib2rb.analysis.diagnosis.group import Correction
from calib2rb.core.result import Estimate
from calib2rb.stats.intervals import scaled, with_systematic
from device_models.devices.device import Device, Qubit
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

_DRAG_SHAPE = 0.1  # by which the effect of DRAG differs between the usual shapes of a pulse


def correction_of(
    key: Key,
    estimates: Mapping[Key, Estimate | None],
    gains: tuple[Estimate, Estimate],
    nominal: Device,
    *,
    confirmed: bool,
) -> Correction:
    """For a key that has an estimate and a knob. `gains` are per element and per gate."""
    found, qubit = cast(Estimate, estimates[key]), nominal.qubit(key.qubits[0])
    knob = key.term.knob
    assert knob
    value, *ends = map(knob.change_for, (found.value, found.low, found.high))
    change = Estimate(value, found.err * (1 + value * knob.relative) ** 2, min(ends), max(ends))
    return Correction(
        cause=key.term.cause,
        qubits=key.qubits,
        measured=key,
        knob=knob.name,
        change=change,
        drag=_drag(change, qubit) if key.quantity == "pulse_phase_rad" else None,
        removes=gains[0],
        gate_gain=gains[1],
        confirmed=confirmed,
    )


def _drag(phase_rad: Estimate, qubit: Qubit) -> Estimate | None:
    """The change of λ, in a quadrature of −λ·Ω′/α, that adds this pulse phase.

    λ shifts the qubit by λ·Ω²/α, and a shift counts as a pulse phase by the cosine of the angle
    that the pulse has rotated so far.
    """
    if not (qubit.anharmonicity_mhz and qubit.x90_ns):
        return None
    anharmonicity = RAD_PER_NS_PER_MHZ * qubit.anharmonicity_mhz
    change = scaled(phase_rad, -anharmonicity * qubit.x90_ns / _raised_cosine_weight())
    return with_systematic(change, change.value * (1 + _DRAG_SHAPE))


@cache
def _raised_cosine_weight() -> float:
    """∫ Ω² cos(∫Ω) dt for an X90 of unit duration."""
    phases = np.linspace(0, 2 * math.pi, 64, endpoint=False) + math.pi / 64
    rates, rotated = math.pi / 2 * (1 - np.cos(phases)), (phases - np.sin(phases)) / 4
    return float(np.mean(rates**2 * np.cos(rotated)))
