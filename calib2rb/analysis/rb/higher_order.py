"""The rates of one-qubit t-th order RB: one for each of the spins t, t − 2, ….

D is half the difference of the Bloch vectors that the two preparations end in. The polynomial
|D|ᵗ·P_j(D_z/|D|) picks out spin j, so its mean is one exponential. Noise on the last gate tilts
the measured axes and mixes the spins a little; the fit allows for that.
"""

from itertools import permutations
from math import comb, factorial

import numpy as np
from numpy.polynomial.legendre import leg2poly

from calib2rb.analysis.rb.hidden_leakage import check_balance
from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Result, doubt, failure
from calib2rb.models.moments.bloch_walk import counts_by_axis
from calib2rb.stats import checks as diagnostics
from calib2rb.stats.curves import curve_table
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.joint_fit import fit_decays
from calib2rb.stats.least_squares import Params, Ranges
from calib2rb.stats.nested_sequences import chains_of
from calib2rb.stats.samples import Samples, rough_covariance
from calib2rb.stats.starting_values import scan_decay
from device_models._io.errors import InputError

MOST_MIXING = 2.5  # in units of 1 − f; half of what the worst rotation gives, at order 4
LARGEST_AMPLITUDE = 1.5  # keeps a fast decay from fitting the first point alone
LARGEST_RATE_ERROR = 0.15  # beyond it a rate is too far from linear for its interval to hold


def estimate_trb(data: SequenceCounts, *, order: int = 3) -> Result:
    """`rate_spin<j>` for each spin, with F from the first moment of the same counts."""
    if data.dim != 2 or set(data.bases) != set("XYZ"):
        raise InputError(f"t-RB needs one qubit in the bases X, Y and Z, got {list(data.bases)}")
    spins = range(order % 2, order + 1, 2)
    names = ["F", "decay", *(f"rate_spin{spin}" for spin in spins)]
    details = {"order": order}
    counts = counts_by_axis(data)
    keep = (counts.sum(axis=-1) >= order).all(axis=(1, 2))
    if not keep.any():
        problem = f"No sequence has {order} shots or more in each of its six circuits."
        findings = [failure("few_shots", f"{problem} Powers of order {order} need that many.")]
        return diagnostics.conclude(dict.fromkeys(names), findings, details=details)

    powers = difference_powers(counts[keep], order)
    one_shot = (1 / counts[keep].sum(axis=-1)).mean(axis=(1, 2))[:, None] / 2
    samples = Samples(
        lengths=data.lengths[keep],
        values=np.column_stack([powers[1, :, 2], *(_spin_part(powers, spin) for spin in spins)]),
        names=("D_z", *(f"spin {spin}" for spin in spins)),
        resolution=float(one_shot.mean()),
        order=None if data.order is None else data.order[keep],
        chains=chains_of(data, keep),
    )
    if findings := diagnostics.check_signal(samples):
        curves = curve_table(samples)
        return diagnostics.conclude(dict.fromkeys(names), findings, details=details, curves=curves)

    fit = _fit(samples, order, one_shot)
    estimates = {"F": fit.estimate(lambda p: (1 + p["rate0"]) / 2), "decay": fit.estimate("rate0")}
    findings = diagnostics.check_sign(fit.params["amplitude0"])
    findings += diagnostics.check_fit(fit, fit.params["rate0"]) + check_balance(data, estimates)
    for curve, name in enumerate(names[2:], 1):
        rate = None if diagnostics.check_signal(samples, curve) else fit.estimate(f"rate{curve}")
        estimates[name] = rate if rate and rate.err < LARGEST_RATE_ERROR else None
        findings += diagnostics.check_range(name, estimates[name], -1, 1)
        if estimates[name] is None:
            problem = f"The data does not determine {name}, which may decay too fast."
            findings.append(doubt("imprecise", f"{problem} Add sequences at short lengths."))
    return diagnostics.conclude(estimates, findings, fit=fit, details=details)


def unbiased_powers(counts: np.ndarray, order: int) -> np.ndarray:
    """Estimates of ⟨Z⟩⁰ … ⟨Z⟩ᵗ without shot-noise bias, along a new first axis.

    `counts` holds zeros and ones on its last axis, `order` shots or more in all. The k-th power
    is the mean product of k different shots, which obeys the recurrence of Krawtchouk polynomials.
    """
    shots, surplus = counts.sum(axis=-1), counts[..., 0] - counts[..., 1]
    powers = [np.ones(shots.shape), surplus / shots]
    for k in range(1, order):
        powers.append((surplus * powers[k] - k * powers[k - 1]) / (shots - k))
    return np.array(powers)


def difference_powers(counts: np.ndarray, order: int) -> np.ndarray:
    """Unbiased D⁰ … Dᵗ, of shape (t + 1, sequences, bases), from (sequences, 2, bases, 2)."""
    zero, one = np.moveaxis(unbiased_powers(counts, order), 2, 0)
    return np.array(
        [
            sum(comb(k, i) * (-1) ** i * zero[k - i] * one[i] for i in range(k + 1)) / 2**k
            for k in range(order + 1)
        ]
    )


def _spin_part(powers: np.ndarray, spin: int) -> np.ndarray:
    """|D|ᵗ·P_spin(D_z/|D|), term by term. The bases are separate circuits, so they multiply."""
    order, (x, y, z) = len(powers) - 1, np.moveaxis(powers, 2, 0)
    legendre = leg2poly([0] * spin + [1])
    total = np.zeros(powers.shape[1])
    for degree in range(spin % 2, spin + 1, 2):
        half = (order - degree) // 2  # the power of x² + y² + z²
        for a in range(half + 1):
            for b in range(half - a + 1):
                weight = legendre[degree] * comb(half, a) * comb(half - a, b)
                total += weight * x[2 * a] * y[2 * b] * z[order - 2 * a - 2 * b]
    return total


def _fit(samples: Samples, order: int, one_shot: np.ndarray) -> DecayFit:
    curves = range(len(samples.names))
    mixtures = {f"mixing{a}{b}": (a, b) for a, b in permutations(curves[1:], 2)}
    degrees = np.array([1, *[order] * len(curves[1:])])

    def pure(p: Params, lengths: np.ndarray) -> np.ndarray:
        return np.column_stack([p[f"amplitude{k}"] * p[f"rate{k}"] ** lengths for k in curves])

    def model(p: Params, lengths: np.ndarray) -> np.ndarray:
        mixing = np.eye(len(curves))
        for name, (into, source) in mixtures.items():
            mixing[source, into] = p[name]
        return pure(p, lengths) @ mixing

    def brackets(p: Params) -> Ranges:
        reach = MOST_MIXING * min(abs(1 - p["rate0"]), 0.2) + 1e-9
        return dict.fromkeys(mixtures, (-reach, reach))

    def covariance(p: Params) -> np.ndarray:
        rates = np.minimum(np.abs([p["rate0"], p["rate1"]]), 1)
        aligned, lowest = (rates ** samples.lengths[:, None]).T[:, :, None]
        # The lowest spin is a lower limit on |D|ᵗ, and close to it unless the noise is coherent.
        norm = lowest ** (2 / order)
        shot_variance = degrees**2 * one_shot * norm ** (degrees - 1)
        shot_variance += np.array([factorial(k) for k in degrees]) * (2 * one_shot) ** degrees
        return rough_covariance(samples, shot_variance, (1 - aligned) ** 2 * norm**degrees)

    start = _start(samples, order) | dict.fromkeys(mixtures, 0.0)
    bounds = {f"rate{k}": (-1.0, 1 + 3 / samples.distinct_lengths[-1]) for k in curves}
    for k in curves[1:]:
        # The last gate costs a spin about one step of its decay. Without a floor well below that,
        # mixing could stand in for a spin whose rate is close to the others'.
        amplitude = start[f"amplitude{k}"]
        floor = min(abs(amplitude), 1) * (start[f"rate{k}"] / start["rate1"]) ** 2 / 2
        low, high = np.sort(np.copysign([floor, LARGEST_AMPLITUDE], amplitude))
        bounds[f"amplitude{k}"] = (low, high)
    return fit_decays(
        samples, model, start, covariance=covariance, bounds=bounds, brackets=brackets
    )


def _start(samples: Samples, order: int) -> dict[str, float]:
    """Rates as if each step shrank D by `norm` and rotated it by a small random angle.

    A fast spin's own curve would mislead, because at most lengths it shows only the slow ones.
    """
    lengths, lowest = samples.distinct_lengths, order % 2
    amplitude, f = scan_decay(lengths, samples.means[:, 0])
    _, slowest = scan_decay(lengths, samples.means[:, 1])
    norm = np.clip((slowest / f**lowest) ** (1 / max(order - lowest, 1)), f, 1)
    start = {"amplitude0": amplitude, "rate0": f}
    for k, spin in enumerate(range(lowest, order + 1, 2), 1):
        start[f"amplitude{k}"] = amplitude**order
        start[f"rate{k}"] = norm**order * (f / norm) ** (spin * (spin + 1) / 2)
    return start
