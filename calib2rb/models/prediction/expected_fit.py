"""What the estimator makes, on average, of decays that are not quite exponential.

The answer depends on how the lengths are weighted, and that mildly on the size of the experiment.
The weights follow from how one qubit's statistics scatter from sequence to sequence.
"""

import numpy as np

from calib2rb.circuits.designs.groups import icosahedral_group
from calib2rb.models.moments.bloch_walk import (
    CURVES,
    second_rate,
    unitarity,
    walk_brackets,
    walk_covariance,
    walk_means,
)
from calib2rb.models.prediction import one_qubit, pairs
from calib2rb.models.prediction.elements import Elements
from calib2rb.models.prediction.one_qubit import end_gates
from calib2rb.models.prediction.sampling import Sampling
from calib2rb.stats.least_squares import Params, Problem
from calib2rb.stats.samples import Samples
from calib2rb.stats.starting_values import scan_decay
from calib2rb.stats.weights import MODEL_WORTH, smoothing_kernel

_SAMPLE = 480


def sequence_covariance(
    elements: Elements, lengths: np.ndarray, visibility: float, shots: int
) -> np.ndarray:
    """The covariance (lengths, 3, 3) of one sequence's D_z, D_z² and D_x² + D_y².

    It needs fourth moments but little precision, so it comes from a fixed sample of sequences.
    """
    x, y, z = visibility * np.moveaxis(_differences(elements, lengths), -1, 0)
    values = np.stack([z, z**2, x**2 + y**2], axis=1)
    values -= values.mean(axis=-1, keepdims=True)
    covariance = values @ values.mT / _SAMPLE
    noise_x, noise_y, noise_z = ((1 + 1 / shots - d**2) / (2 * shots) for d in (x, y, z))
    slopes = np.stack([np.ones_like(z), 2 * z], axis=1)
    covariance[:, :2, :2] += (slopes * noise_z[:, None]) @ slopes.mT / _SAMPLE
    covariance[:, 1, 1] += 2 * np.mean(noise_z**2, axis=1)
    for d, noise in (x, noise_x), (y, noise_y):
        covariance[:, 2, 2] += np.mean(4 * d**2 * noise + 2 * noise**2, axis=1)
    return covariance


def _differences(elements: Elements, lengths: np.ndarray) -> np.ndarray:
    """D of shape (lengths, sample, 3). Blocks of 2ᵏ elements are joined from blocks of 2ᵏ⁻¹."""
    rng, group = np.random.default_rng(0), icosahedral_group()
    first, last = end_gates(elements)
    starts, blocks = (rng.permutation(_SAMPLE) % len(first) for _ in range(2))
    noisy = elements.traceless[blocks]
    states = np.repeat(first[starts, :, None], len(lengths), axis=2)
    products = np.repeat(starts[:, None], len(lengths), axis=1)
    for bit in range(int(lengths.max() - 1).bit_length()):
        used = (lengths - 1) >> bit & 1
        states = np.where(used, noisy @ states, states)
        products = np.where(used, group.products[blocks[:, None], products], products)
        later, earlier = rng.permutation(_SAMPLE), rng.permutation(_SAMPLE)
        blocks, noisy = (
            group.products[blocks[later], blocks[earlier]],
            noisy[later] @ noisy[earlier],
        )
    return np.einsum("slbi,sil->lsb", last[products], states)


_ROUNDS = 2
_UNITAL = {"nonunital": 0.0, "mismatch": 0.0}


def one_qubit_fit(
    elements: Elements, lengths: np.ndarray, sampling: Sampling, visibility: float
) -> tuple[np.ndarray, float]:
    """The rates (f, u, c) of the joint three-basis fit, and the largest misfit that it leaves."""
    values = one_qubit.decay_curves(elements, lengths) * visibility ** np.array([1, 2, 2])
    samples = Samples(lengths=lengths, values=values, names=CURVES[:3], resolution=0.0)
    scatter = sequence_covariance(elements, lengths, visibility, sampling.shots)
    mismatch = one_qubit.first_gate_mismatch(elements)

    def means(params: Params, lengths: np.ndarray) -> np.ndarray:
        return walk_means({**params, **_UNITAL}, lengths)[:, :3]

    amplitude, f = scan_decay(lengths, values[:, 0], lowest_rate=-1 / 3)
    u, stretch = scan_decay(lengths, values[:, 1] + values[:, 2])[1], (1 - f) ** 2 / 4
    params = {"amplitude": amplitude, "f": f, "stretch": stretch}
    params |= dict.fromkeys(("excess", "tilt", "skew"), 0.0)
    params["turn"] = max(u - f**2 - stretch, 0)
    for _ in range(_ROUNDS):
        problem = Problem(
            samples=samples,
            model=means,
            names=tuple(params),
            weights=_weights(params, scatter, lengths, sampling),
            bounds={},
            brackets=walk_brackets({**params, "mismatch": mismatch}),
        )
        params = problem.params(problem.solve(np.array(list(params.values())))[0])
    rates = np.array([params["f"], unitarity(params), second_rate(params)])
    return rates, float(np.abs(means(params, lengths) - values).max())


def _weights(
    params: Params, scatter: np.ndarray, lengths: np.ndarray, sampling: Sampling
) -> np.ndarray:
    """The estimator's weights on average: its model, corrected by the scatter at nearby lengths."""
    shots = np.full((len(lengths), 2, 3), sampling.shots)
    model = walk_covariance({**params, **_UNITAL}, lengths, shots)[:, :3, :3]
    whiten = np.linalg.inv(np.linalg.cholesky(model))
    lent = sampling.sequences * smoothing_kernel(np.full(len(lengths), sampling.sequences))
    pooled = np.tensordot(lent, whiten @ scatter @ whiten.mT, 1) + MODEL_WORTH * np.eye(3)
    correction = pooled / (lent.sum(axis=1) + MODEL_WORTH)[:, None, None]
    return sampling.sequences * whiten.mT @ np.linalg.inv(correction) @ whiten


def pair_fit(elements: Elements, lengths: np.ndarray) -> tuple[np.ndarray, float]:
    """The rates (f, u, c) of one exponential per moment, and the largest misfit that they leave."""
    rates, misfits = [], []
    for curve in pairs.decay_curves(elements, lengths):
        amplitude, rate = scan_decay(lengths, curve)
        problem = Problem(
            samples=Samples(lengths=lengths, values=curve[:, None], names=("",), resolution=0.0),
            model=lambda p, m: (p["amplitude"] * p["rate"] ** m)[:, None],
            names=("amplitude", "rate"),
            weights=np.full((len(lengths), 1, 1), 1e6),
            bounds={},
            brackets={},
        )
        point, _ = problem.solve(np.array([amplitude, rate]))
        rates.append(point[1])
        misfits.append(np.abs(problem.means(point)[:, 0] - curve).max())
    return np.array(rates), float(max(misfits))
