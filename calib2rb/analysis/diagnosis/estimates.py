"""From the unknowns of the fit to the quantities that are reported, in their units."""

import math
from collections.abc import Iterator

import numpy as np

from calib2rb.analysis.diagnosis.causes import Key
from calib2rb.analysis.diagnosis.significance import Significance
from calib2rb.analysis.gate_sets.physical_parameters import (
    CZ_NOISE,
    DEPHASING,
    RELAXATION,
    VARIANCE,
    X90_NOISE,
    PhysicalParameters,
)
from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS, stricter
from calib2rb.stats.intervals import reciprocal, scaled

_LIFETIMES = "T1_us", "T2_us"
# Lifetimes wander by 15% between calibrations, so only a larger ratio to the file's is a cause.
STALE_LIFETIME = 1.2


def key_of(unknowns: PhysicalParameters, k: int) -> Key:
    each = unknowns.entries[k]
    return Key(each.term.quantity, each.qubits)


def reported(
    unknowns: PhysicalParameters, significance: Significance
) -> dict[Key, Estimate | None]:
    """Whatever is per unit of time needs a delay, or the durations of the gates."""
    clocked = unknowns.timed or unknowns.data.wait_ns.any()
    found: dict[Key, Estimate | None] = {}
    for k in unknowns.vanishing:
        field, estimate = unknowns.entries[k].term, significance.estimates[k]
        if estimate and unknowns.entries[k].quantity == VARIANCE:
            estimate = _root(estimate)
        known = estimate and (clocked or field.kind != "frequency")
        found[key_of(unknowns, k)] = scaled(estimate, 1 / field.per_reported) if known else None  # type: ignore[arg-type]
    for name in unknowns.data.qubits:
        for quantity in _LIFETIMES:
            rate = _rate_per_us(unknowns, significance, Key(quantity, (name,)))
            found[Key(quantity, (name,))] = _inverse(rate) if clocked else None
    for k in unknowns.of(X90_NOISE, CZ_NOISE):
        found[key_of(unknowns, k)] = significance.estimates[k] if unknowns.timed else None
    return found


def stale_lifetimes(
    unknowns: PhysicalParameters, significance: Significance, strictness: float
) -> Iterator[Key]:
    """Those that differ from the device file beyond doubt."""
    for name in unknowns.data.qubits:
        for key in (Key(quantity, (name,)) for quantity in _LIFETIMES):
            stated_ns = unknowns.data.nominal.value(key.term, key.qubits)
            if not stated_ns or not (unknowns.timed or unknowns.data.wait_ns.any()):
                continue
            rate, stated = _rate_per_us(unknowns, significance, key), 1e3 / stated_ns
            beyond = rate.low > stated * STALE_LIFETIME or rate.high < stated / STALE_LIFETIME
            if (
                beyond
                and abs(rate.value - stated) > stricter(SIGNIFICANT_SIGMAS, strictness) * rate.err
            ):
                yield key


def _rate_per_us(unknowns: PhysicalParameters, significance: Significance, key: Key) -> Estimate:
    """1/T1, or 1/T2 = 1/(2·T1) + 1/Tφ."""
    weights = np.zeros(len(significance.point))
    rates = [unknowns.index[quantity, key.qubits] for quantity in (RELAXATION, DEPHASING)]
    weights[rates] = (1e3, 0) if key.quantity == "T1_us" else (500, 1e3)
    return significance.combined(weights)


def _inverse(rate: Estimate) -> Estimate | None:
    return reciprocal(rate) if rate.low > 0 else None


def _root(variance: Estimate) -> Estimate:
    """Near zero the root has no slope, and its uncertainty follows from the interval."""
    value, low, high = map(math.sqrt, (variance.value, variance.low, variance.high))
    return Estimate(value, max(high - value, value - low) / Z95, low, high)
