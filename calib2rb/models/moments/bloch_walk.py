"""One-qubit 2-RB as a random walk of the Bloch vector: its statistics, means and covariance.

D_b and S_b are half the difference and half the sum of ⟨b⟩ over the two preparations. The noise's
unital block T is f·1, plus a traceless symmetric part, plus an antisymmetric part. A third of the
squared norm of each is a parameter here, `stretch` and `turn`:

    u = f² + stretch + turn        h = f² + stretch − turn        H_unital = 1 − 1.5·turn

The other parameters are `nonunital` (|α|² if preparation is perfect) and four that take up
whatever the ends of a sequence do: `amplitude` of D_z, `excess` of the amplitude of D_z² over its
square, `tilt` of the measured axis, and `mismatch` between the two preparations' first gates.
Data in Z alone has one more, `mismatch_z`, the part of the mismatch that starts along Z. Three
bases have two more, for ends that other software builds: `skew` of the three measured axes, which
the last gate's error leaves at right angles only if the basis changes are cyclic, and `flip`, the
error of a separate gate that prepares |1⟩.

Physics brackets these parameters before the curves are fitted.
The brackets are narrow if every gate has the same noise. Noise that varies from gate to gate
oversteps them, by amounts that go as powers of its rotation angle. The data shows how much it
varies, so they widen only where they must. The tiny terms keep every width above zero.
"""

import numpy as np
from numpy.polynomial import legendre

from calib2rb.core.data import SequenceCounts
from calib2rb.stats.least_squares import Params, Ranges
from calib2rb.stats.samples import Samples, chains_of, mean_of_known, shot_average

CURVES = ("D_z", "D_z²", "D_x² + D_y²", "non-unital spread")
FEWEST_FOR_OWN_OFFSET = 10  # sequences of a length; its own offset costs one of them
_COSINES, _QUADRATURE = legendre.leggauss(5)  # exact for the polynomials of degree 8 below


def counts_by_axis(data: SequenceCounts) -> np.ndarray:
    """Counts of shape (sequences, 2, XYZ, 2), with zeros for what the data does not have."""
    counts = np.zeros((len(data.lengths), 2, 3, 2))
    for column, basis in enumerate(data.bases):
        counts[:, : data.counts.shape[1], "XYZ".index(basis)] += data.counts[:, :, column]
    return counts


def walk_samples(data: SequenceCounts) -> Samples:
    counts = counts_by_axis(data)
    means, variances = shot_average(counts, np.array([1.0, -1.0]))
    difference, centre = (means[:, 0] - means[:, 1]) / 2, means.mean(axis=1)
    shot_noise = variances.sum(axis=1) / 4
    squares = difference**2 - shot_noise
    spread = _squared_deviations(centre, data.lengths) - shot_noise
    columns = [
        difference[:, 2],
        squares[:, 2],
        2 * mean_of_known(squares[:, :2]),
        3 * mean_of_known(spread),
    ]
    shots = counts.sum(axis=-1)
    resolution = 1 / shots[shots > 0].mean() if shots.any() else 1.0
    return Samples(
        lengths=data.lengths,
        values=np.stack(columns, axis=1),
        names=CURVES,
        resolution=resolution,
        order=data.order,
        shot_steps=_shot_steps(np.nan_to_num(difference), resolution),
        chains=chains_of(data),
    )


def _shot_steps(difference: np.ndarray, resolution: float) -> np.ndarray:
    """A shot in Z moves D_z and its square together, and one across Z moves a square hardly."""
    steps = np.zeros((len(difference), 3, len(CURVES)))
    steps[:, 0, 0], steps[:, 0, 1] = 1, 2 * difference[:, 2]
    steps[:, 1, 2] = 2 * np.abs(difference[:, :2]).max(axis=1) + resolution
    steps[:, 2, 3] = resolution
    return resolution * steps


def _squared_deviations(centre: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Unbiased squares of S_b about its offset, which readout sets and leakage moves."""
    axes = Samples(lengths=lengths, values=centre, names=("X", "Y", "Z"), resolution=0.0)
    sizes = axes.sizes[axes.length_index]
    own = sizes >= FEWEST_FOR_OWN_OFFSET
    offset = np.where(own, axes.means[axes.length_index], mean_of_known(centre.ravel()))
    sizes = np.where(own, sizes, axes.known.sum())
    return (centre - offset) ** 2 * sizes / np.where(sizes > 1, sizes - 1, np.nan)


def unitarity(p: Params) -> float:
    return p["f"] ** 2 + p["stretch"] + p["turn"]


def second_rate(p: Params) -> float:
    """c = 0.9f² − 0.2u + 0.3h."""
    return p["f"] ** 2 + 0.1 * p["stretch"] - 0.5 * p["turn"]


def squared_visibility(p: Params) -> float:
    """The amplitude of D_x² + D_y² + D_z²."""
    return p["amplitude"] ** 2 * (1 + p["excess"] + 2 * p["tilt"])


def geometric_sum(rate: float, lengths: np.ndarray) -> np.ndarray:
    """(1 − rateᵐ)/(1 − rate), without loss of digits near rate = 1."""
    if rate == 1:
        return lengths.astype(float)
    if rate < 0.5:
        return (1 - rate**lengths) / (1 - rate)
    return np.expm1(lengths * np.log(rate)) / (rate - 1)


def walk_means(p: Params, lengths: np.ndarray) -> np.ndarray:
    u, visibility = unitarity(p), squared_visibility(p)
    norm = visibility * u**lengths
    alignment = p["amplitude"] ** 2 * (1 + p["excess"] - p["tilt"]) * second_rate(p) ** lengths
    means = np.empty((len(lengths), len(CURVES)))
    means[:, 0] = p["amplitude"] * p["f"] ** lengths
    means[:, 1] = (norm + 2 * alignment) / 3
    means[:, 2] = 2 * (norm - alignment) / 3
    means[:, 3] = visibility * p["nonunital"] * geometric_sum(u, lengths) + p["mismatch"] * norm
    if "skew" in p:
        means[:, 2] += visibility * p["skew"] * second_rate(p) ** lengths
    if "flip" in p:
        # A flip that is a gate of its own errs alike in all sequences, so only its scatter counts.
        means[:, 3] += p["flip"] * (norm - visibility * p["f"] ** (2 * lengths))
    if "mismatch_z" in p:
        # What α adds to S is isotropic, but what the first gates add starts nearly across Z.
        means[:, 3] += (p["mismatch_z"] - p["mismatch"]) * alignment
    return means


def walk_covariance(p: Params, lengths: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Each sequence's covariance, for axially symmetric noise with these parameters.

    `shots` has the shape (sequences, 2, XYZ). Shot noise gives a measured D_b the variance
    s_b·(1 − D_b²), and its unbiased square 4·D_b² times that plus twice its square.
    """
    distinct, index = np.unique(lengths, return_inverse=True)
    z, z2, z3, z4, r2, zr2, z2r2, r4 = _walk_moments(p, distinct)[:, index]
    axes = (shots.min(axis=1) > 1).astype(float)
    s = (1 / np.maximum(shots, 1)).sum(axis=1) / 4
    transverse, measured = np.maximum(axes[:, :2].sum(axis=1), 1), np.maximum(axes.sum(axis=1), 1)
    s_z, s_r = s[:, 2], (s * axes)[:, :2].sum(axis=1) / transverse
    top = 1 + s_z  # not 1, so that a perfect readout does not get an infinite weight
    noise_z, noise_r = s_z * (top - z2), s_r * (top - r2 / 2)

    covariance = np.zeros((len(lengths), len(CURVES), len(CURVES)))
    covariance[:, 0, 0] = z2 - z**2 + noise_z
    covariance[:, 0, 1] = covariance[:, 1, 0] = z3 - z * z2 + 2 * s_z * (top * z - z3)
    covariance[:, 1, 1] = z4 - z2**2 + 4 * s_z * (top * z2 - z4) + 2 * noise_z**2
    covariance[:, 0, 2] = covariance[:, 2, 0] = zr2 - z * r2
    covariance[:, 1, 2] = covariance[:, 2, 1] = z2r2 - z2 * r2
    shot_part = 4 * s_r * (top * r2 / 2 - 3 * r4 / 8) + 2 * noise_r**2
    covariance[:, 2, 2] = r4 - r2**2 + (transverse == 1) * r4 / 2 + 4 * shot_part / transverse
    spread = np.clip(walk_means(p, distinct)[index, 3], 0, 1) / 3
    noises = (spread[:, None] + np.stack([noise_r, noise_r, noise_z], axis=1)) ** 2
    covariance[:, 3, 3] = 18 * (noises * axes).sum(axis=1) / measured**2
    # Covers the rounding of moments that cancel, which grows with the length.
    return covariance + 1e-14 * (10 + lengths)[:, None, None] * np.eye(len(CURVES))


def _walk_moments(p: Params, lengths: np.ndarray) -> np.ndarray:
    """The means of z, z², z³, z⁴, ρ², zρ², z²ρ² and ρ⁴ for D = (x, y, z), with ρ² = x² + y².

    Random gates make each step isotropic, so |D|ᵏ·P_l(z/|D|) decays as one exponential. Its rate
    is its mean after one step, over all directions of the noise's axis.
    """
    stretch, rotation = max(p["stretch"], 0), max(p["turn"], 0)
    gap = np.sqrt(4.5 * stretch)
    axial, planar = p["f"] + 2 * gap / 3, p["f"] - gap / 3
    planar_gain = planar**2 + 1.5 * rotation
    shrink = max(axial**2, planar_gain, 1)
    cos2 = _COSINES**2
    z = (axial * cos2 + planar * (1 - cos2)) / np.sqrt(shrink)
    n = (axial**2 * cos2 + planar_gain * (1 - cos2)) / shrink
    visibility = np.clip(p["amplitude"], -1, 1)

    def decay(degree: int, harmonic: np.ndarray) -> np.ndarray:
        return visibility**degree * (harmonic @ _QUADRATURE / 2) ** lengths

    n2, p22 = decay(2, n), decay(2, (3 * z**2 - n) / 2)
    p31, p33 = decay(3, n * z), decay(3, (5 * z**3 - 3 * n * z) / 2)
    n4, p42 = decay(4, n**2), decay(4, n * (3 * z**2 - n) / 2)
    p44 = decay(4, (35 * z**4 - 30 * n * z**2 + 3 * n**2) / 8)
    z2, z3, nz2 = (n2 + 2 * p22) / 3, (3 * p31 + 2 * p33) / 5, (n4 + 2 * p42) / 3
    z4 = (7 * n4 + 20 * p42 + 8 * p44) / 35
    return np.array([decay(1, z), z2, z3, z4, n2 - z2, p31 - z3, nz2 - z4, n4 - 2 * nz2 + z4])


UNSEEN_VARIATION_RAD = 0.003  # allowed for even where the data shows none
NOISY_VARIATION_RAD = 0.05  # below this, a fitted variation is mostly noise
SPAM_SLACK = 0.004  # of a squared amplitude: the variance of a visibility that wanders by 6%
# Gates whose errors differ by the angle δ move `stretch` by up to this times δ·turn^(3/2), and
# `excess` by up to this times δ·turn. The powers are those of an expansion in the angles. The
# factors are empirical; the rows with detuned pulses in experiments.studies.coverage test them.
STRETCH_PER_VARIATION = 3.0
EXCESS_PER_VARIATION = 3.5
WEAKEST_AXIS = 0.1  # keeps the tilt finite where nothing is left along Z


def gate_variation_rad(p: Params) -> float:
    """How far the errors of two gates differ, as the two preparations' first gates show it."""
    square = np.clip(p["mismatch"], 0, 1)
    # √square where that is clear, but linear in `square` near 0, where a root would magnify noise.
    return float(UNSEEN_VARIATION_RAD + square / np.sqrt(square + NOISY_VARIATION_RAD**2))


def stretch_range(p: Params) -> tuple[float, float]:
    """The physical bracket on (u + h)/2 − f².

    A rotation stretches by (1 − f)²/2, and no noise by more. The incoherent part of the noise can
    undo only as much of the rotation's stretch as it could cause itself.
    """
    incoherent = np.clip(1 - np.sqrt(abs(unitarity(p))), 0, 1)
    coherent = max(1 - p["f"] - 2 * incoherent, 0)  # less what the incoherent part can undo
    low, high = coherent**2 / 2, (1 - p["f"]) ** 2 / 2
    margin = STRETCH_PER_VARIATION * gate_variation_rad(p) * max(p["turn"], 0) ** 1.5 + 1e-12
    return low - margin, high + margin


def steepest_tilt(p: Params) -> float:
    """The last gate's error rotates the measured axis by θ, which is a `tilt` of tan²θ/2.

    The axis gains up to √(1.5·turn) across Z. Along Z it keeps at least the amplitude, and at
    least what a rotation leaves of the plane in which it rotates.
    """
    planar = p["f"] - np.sqrt(max(p["stretch"], 0) / 2)
    across_squared = 1.5 * max(p["turn"], 0)
    along = max(planar, abs(p["amplitude"]), WEAKEST_AXIS)
    return across_squared / along**2 / 2


def walk_brackets(p: Params) -> Ranges:
    """The brackets of those parameters that `p` has."""
    rotation = max(p["turn"], 0)
    # `excess` matters where c is so small that few lengths hold a signal to extrapolate.
    slack = SPAM_SLACK + EXCESS_PER_VARIATION * gate_variation_rad(p) * rotation
    brackets = {"stretch": stretch_range(p), "excess": (-slack, slack)}
    if "mismatch_z" in p:
        brackets |= {"tilt": (-slack, steepest_tilt(p) + slack), "mismatch": (0, rotation + 1e-6)}
    # A rotation by θ, with sin²θ = 1.5·turn, skews by up to sin²θ and moves S by sin(θ/2). Both
    # brackets are centred on 0, which is what our own circuits give.
    for name, reach in (("skew", 1.5 * rotation), ("flip", rotation / 2)):
        if name in p:
            brackets[name] = (-reach - 1e-9, reach + 1e-9)
    return brackets
