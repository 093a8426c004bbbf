"""One gate's figures from the results of two arms: sequences without it, and with it."""

from dataclasses import replace

import numpy as np

from calib2rb.analysis.rb.findings import say
from calib2rb.analysis.rb.results import Estimates, merged
from calib2rb.core.infidelity import coherent_infidelity, incoherent_infidelity
from calib2rb.core.result import Estimate, Finding, Result
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.stats.intervals import propagate
from device_models.channels.channel import fidelity

GRID = 41  # points across each interval over which the bounds are taken


def estimate_gate(reference: Result, interleaved: Result, dim: int) -> Result:
    """The gate's F, and its u and H if both arms have them.

    The values are exact if either the gate's or the reference's noise is depolarising. Otherwise
    coherent errors can add up or cancel, and F may lie anywhere between the bounds in `details`.
    """
    arms = {"reference": reference, "interleaved": interleaved}
    alone, both = (_with_leakage_in_decay(arm, dim) for arm in arms.values())
    estimates, parts = _gate_estimates(alone, both, dim), {}
    for name in "FuH":
        having = (arm for arm in arms if name in arms[arm].estimates)
        estimates |= {f"{name}_{arm}": arms[arm].estimates[name] for arm in having}
    for arm, result in arms.items():
        curves = result.curves.assign(curve=[f"{name}, {arm}" for name in result.curves["curve"]])
        parts[f"{arm.capitalize()} arm"] = replace(result, curves=curves)
    low, high, findings = None, None, [say("failed", "failed_arm")]
    if found := estimates["F"]:
        low, high = _bounds(alone, both, dim)
        findings = _check_gate(found, low, high, measured=bool(alone.get("coherent_error")))
    worse = min(arms.values(), key=lambda arm: float(arm.details.get("p_value") or 0))
    shown = ("chi2", "dof", "p_value", "method", "asymptote")
    details = {key: value for key, value in worse.details.items() if key in shown}
    result = merged(parts, estimates, findings, F_bound_low=low, F_bound_high=high, **details)
    return replace(result, covariance=_covariance(reference, interleaved, dim))


def gate_decay_bounds(
    f_reference: np.ndarray, u_reference: np.ndarray, f_both: np.ndarray, u_gate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The range of the gate's f, given that its unitarity is at most `u_gate`.

    The unital blocks multiply, and Cauchy-Schwarz on their traceless parts gives
    (f_both − f_reference·f)² ≤ (u_reference − f_reference²)(u_gate − f²). This solves it for f.
    """
    centre = f_both * f_reference / u_reference
    room = (1 - f_reference**2 / u_reference).clip(0) * (u_gate - f_both**2 / u_reference).clip(0)
    return centre - np.sqrt(room), centre + np.sqrt(room)


def _with_leakage_in_decay(arm: Result, dim: int) -> Estimates:
    """With the decay that would give the arm's F without leakage. To first order those multiply."""
    estimates = dict(arm.estimates)
    if arm.details.get("leakage") == "in F":
        estimates["decay"] = propagate(lambda F: (dim * F - 1) / (dim - 1), estimates["F"])
    return estimates


def _gate_h(u_reference: float, u_both: float, h_reference: float, h_both: float) -> float:
    """Each step's 1 − H, shrunk by the other's unitarity, adds up to that of both together."""
    return 1 - (1 - h_both - u_both / u_reference * (1 - h_reference)) / u_reference


def _unitarity(f: np.ndarray | float, coherent: np.ndarray | float, dim: int) -> np.ndarray:
    return np.square(f + coherent * dim / (dim - 1))


def _gate_estimates(reference: Estimates, both: Estimates, dim: int) -> Estimates:
    def pair(name: str) -> tuple[Estimate | None, Estimate | None]:
        return reference.get(name), both.get(name)

    def quotient(name: str) -> Estimate | None:
        nonzero = (divisor := reference.get(name)) and divisor.low * divisor.high > 0
        return propagate(lambda alone, both: both / alone, *pair(name)) if nonzero else None

    def coherent(f_reference: float, f_both: float, of_reference: float, of_both: float) -> float:
        u = _unitarity(f_both, of_both, dim) / _unitarity(f_reference, of_reference, dim)
        return coherent_infidelity(f_both / f_reference, float(u), dim)

    f, u = quotient("decay"), quotient("u")
    first_order = {
        "F": propagate(lambda f: fidelity(f, dim), f),
        "decay": f,
        "error_per_gate": propagate(lambda f: 1 - fidelity(f, dim), f),
    }
    if "H" not in both:
        return first_order
    return first_order | {
        "u": u,
        **{name: u and propagate(_gate_h, *pair("u"), *pair(name)) for name in ("H", "H_unital")},
        "coherent_error": f and propagate(coherent, *pair("decay"), *pair("coherent_error")),
        "incoherent_error": propagate(lambda u: incoherent_infidelity(u, dim), u),
    }


def _bounds(reference: Estimates, both: Estimates, dim: int) -> tuple[float, float]:
    """The widest bounds on F over the 95% intervals of the arms' decays and coherent errors."""

    def possible(arm: Estimates) -> tuple[np.ndarray, np.ndarray]:
        decay, coherent = arm["decay"], arm.get("coherent_error")
        f = np.minimum([[decay.low], [decay.high]] if decay else 0, 1)
        ends = _unitarity(f, np.array([coherent.low, coherent.high]), dim) if coherent else [0, 1]
        least, most = np.clip(ends, f**2, 1).T
        return f, np.linspace(least, most, GRID).T

    f_reference, u_reference = (array[:, :, None] for array in possible(reference))
    f_both, u_both = possible(both)
    u_gate = np.ones(1)
    if both.get("coherent_error"):
        # While neither step lengthens a Bloch vector, 1 − u of both is at most the sum of theirs.
        u_gate = np.minimum(1 + u_both[:, -1] - u_reference, 1)
    lows, highs = gate_decay_bounds(f_reference, u_reference, f_both[:, 0], u_gate)
    low, high = np.clip(fidelity(np.array([lows.min(), highs.max()]), dim), 1 / (dim + 1), 1)
    return float(low), float(high)


def _covariance(reference: Result, both: Result, dim: int) -> np.ndarray | None:
    """Of the gate's F, u and H, from those of the arms."""
    if reference.covariance is None or both.covariance is None:
        return None

    def gate(arms: np.ndarray) -> np.ndarray:
        F, u, H = arms.reshape(2, 3).T
        f = (dim * F[1] - 1) / (dim * F[0] - 1)
        return np.array([fidelity(f, dim), u[1] / u[0], _gate_h(*u, *H)])

    found = [result.estimates[name] for result in (reference, both) for name in "FuH"]
    point = np.array([estimate.value for estimate in found if estimate])
    slopes = np.array([gate(point + step) - gate(point - step) for step in 1e-6 * np.eye(6)]) / 2e-6
    first, second = slopes[:3], slopes[3:]
    return first.T @ reference.covariance @ first + second.T @ both.covariance @ second


def _check_gate(found: Estimate, low: float, high: float, *, measured: bool) -> list[Finding]:
    if found.value - 1 > SIGNIFICANT_SIGMAS * found.err:
        return [say("doubtful", "gate_above_one")]
    if high - low < 2 * (found.high - found.low):
        return []
    return [say("good", "wide_bounds/measured" if measured else "wide_bounds", low=low, high=high)]
