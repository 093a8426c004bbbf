"""The rates of one-qubit t-th order RB: one for each of the spins t, t − 2, ….

D is half the difference of the Bloch vectors that the two preparations end in. The polynomial
|D|ᵗ·P_j(D_z/|D|) picks out spin j, so its mean is one exponential. Noise on the last gate tilts
the measured axes and mixes the spins a little; the fit allows for that.
"""

from itertools import permutations
from math import comb, factorial

import numpy as np
from numpy.polynomial.legendre import leg2poly

from calib2rb.analysis.rb.checks import check_fit, check_range, check_sign, check_signal
from calib2rb.analysis.rb.findings import say
from calib2rb.analysis.rb.leakage import check_balance
from calib2rb.analysis.rb.results import fitted, unfitted
from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Result
from calib2rb.models.moments.bloch_walk import counts_by_axis
from calib2rb.stats.decay_fit import DecayFit, fit_decays
from calib2rb.stats.least_squares import Params, Ranges, scan_decay
from calib2rb.stats.samples import Samples, kept_samples
from calib2rb.stats.weights import rough_covariance
from device_models._io.errors import InputError

MOST_MIXING = 2.5  # in units of 1 − f; half of what the worst rotation gives, at order 4
LARGEST_AMPLITUDE = 1.5  # keeps a fast decay from fitting the first point alone
LARGEST_UNCERTAINTY = 0.15  # beyond it a rate is too far from linear for its interval to hold


def estimate_trb(data: SequenceCounts, *, order: int = 3) -> Result:
    """`rate_spin<j>` for each spin, with F from the first moment of the same counts."""
    if data.dim != 2 or set(data.bases) != set("XYZ"):
        raise InputError(f"t-RB needs one qubit in the bases X, Y and Z, got {list(data.bases)}")
    spins, counts = range(order % 2, order + 1, 2), counts_by_axis(data)
    names = ["F", "decay", *(f"rate_spin{spin}" for spin in spins)]
    keep = (counts.sum(axis=-1) >= order).all(axis=(1, 2))
    if not keep.any():
        return unfitted(names, [say("failed", "few_shots/powers", order=order)], order=order)
    powers = difference_powers(counts[keep], order)
    one_shot = (1 / counts[keep].sum(axis=-1)).mean(axis=(1, 2))[:, None] / 2
    parts = {f"spin {spin}": _spin_part(powers, spin) for spin in spins}
    samples = kept_samples(data, keep, {"D_z": powers[1, :, 2], **parts}, one_shot)
    if findings := check_signal(samples):
        return unfitted(names, findings, samples, order=order)

    fit = _fit(samples, order, one_shot)
    estimates = {"F": fit.estimate(lambda p: (1 + p["rate0"]) / 2), "decay": fit.estimate("rate0")}
    findings = check_sign(fit.params["amplitude0"]) + check_fit(fit, fit.params["rate0"])
    findings += check_balance(data, estimates)
    for curve, name in enumerate(names[2:], 1):
        rate = None if check_signal(samples, curve) else fit.estimate(f"rate{curve}")
        estimates[name] = rate if rate and rate.err < LARGEST_UNCERTAINTY else None
        findings += check_range(name, estimates[name], -1, 1)
        if estimates[name] is None:
            findings.append(say("doubtful", "imprecise/spin", name=name))
    return fitted(fit, estimates, findings, order=order)


def difference_powers(counts: np.ndarray, order: int) -> np.ndarray:
    """Unbiased D⁰ … Dᵗ, of shape (t + 1, sequences, bases), from (sequences, 2, bases, 2).

    ⟨Z⟩ᵏ is the mean product of k different shots, which obeys the recurrence of Krawtchouk
    polynomials. Each circuit needs t shots or more.
    """
    shots, surplus = counts.sum(axis=-1), counts[..., 0] - counts[..., 1]
    powers = [np.ones(shots.shape), surplus / shots]
    for k in range(1, order):
        powers.append((surplus * powers[k] - k * powers[k - 1]) / (shots - k))
    zero, one = np.moveaxis(np.array(powers), 2, 0)

    def power(k: int) -> np.ndarray:
        return sum(comb(k, i) * (-1) ** i * zero[k - i] * one[i] for i in range(k + 1)) / 2**k

    return np.array([power(k) for k in range(order + 1)])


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

    def model(p: Params, lengths: np.ndarray) -> np.ndarray:
        mixing = np.eye(len(curves))
        for name, (into, source) in mixtures.items():
            mixing[source, into] = p[name]
        pure = [p[f"amplitude{k}"] * p[f"rate{k}"] ** lengths for k in curves]
        return np.column_stack(pure) @ mixing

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
