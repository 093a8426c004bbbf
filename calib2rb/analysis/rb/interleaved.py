"""One gate's figures from the results of two arms: sequences without it, and with it."""

from dataclasses import replace

import numpy as np

from calib2rb.core.error_split import coherent_error, incoherent_error
from calib2rb.core.result import Estimate, Finding, Result, doubt, failure, remark
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.stats.combination import merged, propagate
from device_models.channels.channel import fidelity

GRID = 41  # points across each interval over which the bounds are taken


def estimate_gate(reference: Result, interleaved: Result, dim: int) -> Result:
    """The gate's F, and its u and H if both arms have them.

    The values are exact if either the gate's or the reference's noise is depolarising. Otherwise
    coherent errors can add up or cancel, and F may lie anywhere between the bounds in `details`.
    """
    arms = {"reference": reference, "interleaved": interleaved}
    reference, interleaved = (_with_leakage_in_decay(arm, dim) for arm in arms.values())
    estimates = _gate_estimates(reference, interleaved, dim)
    for name in ("F", "u", "H"):
        estimates |= {
            f"{name}_{arm}": result.estimates[name]
            for arm, result in arms.items()
            if name in result.estimates
        }
    low, high = _bounds(reference, interleaved, dim) if estimates["F"] else (None, None)
    findings = _check_gate(estimates["F"], low, high, measured=_coherence(reference) is not None)
    parts = {f"{arm.capitalize()} arm": _labelled(result, arm) for arm, result in arms.items()}
    details = {"F_bound_low": low, "F_bound_high": high, **_joint_details(reference, interleaved)}
    return replace(
        merged(parts, estimates, findings),
        details=details,
        covariance=_covariance(reference, interleaved, dim),
    )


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


def _with_leakage_in_decay(arm: Result, dim: int) -> Result:
    """The decay that would give the arm's F without leakage. To first order, those multiply."""
    if arm.details.get("leakage") != "in F":
        return arm
    decay = propagate(lambda whole: (dim * whole - 1) / (dim - 1), arm.estimates["F"])
    return replace(arm, estimates={**arm.estimates, "decay": decay})


def _quotient(reference: float, both: float) -> float:
    return both / reference


def _gate_h(u_reference: float, u_both: float, h_reference: float, h_both: float) -> float:
    """Each step's 1 − H, shrunk by the other's unitarity, adds up to that of both together."""
    return 1 - (1 - h_both - u_both / u_reference * (1 - h_reference)) / u_reference


def _gate_estimates(reference: Result, both: Result, dim: int) -> dict[str, Estimate | None]:
    def pair(name: str) -> tuple[Estimate | None, Estimate | None]:
        return reference.estimates.get(name), both.estimates.get(name)

    f = propagate(_quotient, *pair("decay")) if _is_nonzero(pair("decay")[0]) else None
    estimates = {
        "F": propagate(lambda f: fidelity(f, dim), f),
        "decay": f,
        "error_per_gate": propagate(lambda f: 1 - fidelity(f, dim), f),
    }
    if "H" not in both.estimates:
        return estimates
    u = propagate(_quotient, *pair("u")) if _is_nonzero(pair("u")[0]) else None
    estimates["u"] = u
    for name in ("H", "H_unital"):
        estimates[name] = u and propagate(_gate_h, *pair("u"), *pair(name))

    def coherent(f_reference: float, f_both: float, of_reference: float, of_both: float) -> float:
        u = _unitarity(f_both, of_both, dim) / _unitarity(f_reference, of_reference, dim)
        return coherent_error(f_both / f_reference, float(u), dim)

    estimates["coherent_error"] = f and propagate(coherent, *pair("decay"), *pair("coherent_error"))
    estimates["incoherent_error"] = propagate(lambda u: incoherent_error(u, dim), u)
    return estimates


def _is_nonzero(estimate: Estimate | None) -> bool:
    return estimate is not None and estimate.low * estimate.high > 0


def _coherence(result: Result) -> Estimate | None:
    return result.estimates.get("coherent_error")


def _unitarity(f: np.ndarray | float, coherent: np.ndarray | float, dim: int) -> np.ndarray:
    return np.square(f + coherent * dim / (dim - 1))


def _bounds(reference: Result, both: Result, dim: int) -> tuple[float, float]:
    """The widest bounds on F over the 95% intervals of the arms' decays and coherent errors."""

    def possible(result: Result) -> tuple[np.ndarray, np.ndarray]:
        decay, coherent = result.estimates["decay"], _coherence(result)
        f = np.minimum([[decay.low], [decay.high]] if decay else 0, 1)
        ends = _unitarity(f, np.array([coherent.low, coherent.high]), dim) if coherent else [0, 1]
        least, most = np.clip(ends, f**2, 1).T
        return f, np.linspace(least, most, GRID).T

    f_reference, u_reference = (array[:, :, None] for array in possible(reference))
    f_both, u_both = possible(both)
    # While neither step lengthens a Bloch vector, 1 − u of both is at most the sum of theirs.
    u_gate = np.minimum(1 + u_both[:, -1] - u_reference, 1) if _coherence(both) else np.ones(1)
    lows, highs = gate_decay_bounds(f_reference, u_reference, f_both[:, 0], u_gate)
    low, high = np.clip(fidelity(np.array([lows.min(), highs.max()]), dim), 1 / (dim + 1), 1)
    return float(low), float(high)


def _covariance(reference: Result, both: Result, dim: int) -> np.ndarray | None:
    """Of the gate's F, u and H, from those of the arms."""
    if reference.covariance is None or both.covariance is None:
        return None

    def gate(arms: np.ndarray) -> np.ndarray:
        fidelities, unitarities, hs = arms.reshape(2, 3).T
        f = _quotient(*(dim * fidelities - 1))
        return np.array([fidelity(f, dim), _quotient(*unitarities), _gate_h(*unitarities, *hs)])

    found = [result.estimates[name] for result in (reference, both) for name in "FuH"]
    point = np.array([estimate.value for estimate in found if estimate])
    slopes = np.array([gate(point + step) - gate(point - step) for step in 1e-6 * np.eye(6)]) / 2e-6
    first, second = slopes[:3], slopes[3:]
    return first.T @ reference.covariance @ first + second.T @ both.covariance @ second


def _check_gate(
    estimate: Estimate | None, low: float | None, high: float | None, *, measured: bool
) -> list[Finding]:
    if estimate is None or low is None or high is None:
        return [
            failure("failed_arm", "The gate's F needs the decay of both arms. Mend them first.")
        ]
    if estimate.value - 1 > SIGNIFICANT_SIGMAS * estimate.err:
        problem = "The sequences decay more slowly with the gate than without it."
        cause = "Its coherent error cancels theirs, the device drifted, or the arms are swapped."
        return [doubt("gate_above_one", f"{problem} {cause}")]
    if high - low < 2 * (estimate.high - estimate.low):
        return []
    remedy = "Calibrating the reference gates" if measured else "Order 2, which measures unitarity,"
    message = (
        "The gate's errors can add to those of the reference or cancel them, which the error bars "
        f"leave out: F may lie anywhere from {low:.6f} to {high:.6f}. {remedy} can narrow that."
    )
    return [remark("wide_bounds", message)]


def _labelled(result: Result, arm: str) -> Result:
    names = [f"{curve}, {arm}" for curve in result.curves["curve"]]
    return replace(result, curves=result.curves.assign(curve=names))


def _joint_details(reference: Result, both: Result) -> dict[str, float | int | str | None]:
    """The goodness of fit of the arm that fits worse."""
    worse = min(reference, both, key=lambda arm: float(arm.details.get("p_value") or 0))
    shown = ("chi2", "dof", "p_value", "method", "asymptote")
    return {key: value for key, value in worse.details.items() if key in shown}
