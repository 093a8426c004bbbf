"""What the estimator makes, on average, of decays that are not quite exponential.

The answer depends on how the lengths are weighted, and that mildly on the size of the experiment.
The weights follow from how one qubit's statistics scatter from sequence to sequence.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from calib2rb.circuits.designs.groups import icosahedral_group
from calib2rb.models.moments import bloch_walk
from calib2rb.models.prediction import averages
from calib2rb.models.prediction.elements import Elements
from calib2rb.stats.least_squares import Params, Problem, scan_decay
from calib2rb.stats.samples import Samples
from calib2rb.stats.weights import MODEL_WORTH, smoothing_kernel
from device_models._io.errors import InputError

TYPICAL_SEQUENCES, TYPICAL_SHOTS = 100, 1000
_SAMPLE = 480  # of sequences
_ROUNDS = 2  # of weighting and fitting
_UNITAL = {"nonunital": 0.0, "mismatch": 0.0}


class Sampling(NamedTuple):
    """The size of an experiment."""

    lengths: np.ndarray | None  # positive and sorted; None leaves them to the planner
    sequences: int
    shots: int


def sampling_of(lengths: Iterable[int] | None, sequences: int, shots: int) -> Sampling:
    if not (sequences >= 1 and shots >= 1):
        raise InputError(f"sequences and shots must be positive, got {sequences} and {shots}")
    given = None if lengths is None else np.unique(list(lengths))
    if given is not None:
        if given.dtype.kind not in "iu" or np.count_nonzero(given) < 2 or given[0] < 0:
            shown = given[:20].tolist()
            raise InputError(f"lengths must be two or more positive whole numbers, got {shown}")
        given = given[given > 0].astype(np.int64)
    return Sampling(given, int(sequences), max(int(shots), 2))  # a square needs two shots


def one_qubit_fit(
    elements: Elements, lengths: np.ndarray, sampling: Sampling, visibility: float
) -> tuple[np.ndarray, float]:
    """The rates (f, u, c) of the joint three-basis fit, and the largest misfit that it leaves."""
    values = averages.exact_curves(elements, lengths) * visibility ** np.array([1, 2, 2])
    scatter = sequence_covariance(elements, lengths, visibility, sampling.shots)
    mismatch = averages.first_gate_mismatch(elements)

    def means(p: Params, lengths: np.ndarray) -> np.ndarray:
        return bloch_walk.walk_means({**p, **_UNITAL}, lengths)[:, :3]

    amplitude, f = scan_decay(lengths, values[:, 0], lowest_rate=-1 / 3)
    u, stretch = scan_decay(lengths, values[:, 1] + values[:, 2])[1], (1 - f) ** 2 / 4
    ends, rotation = dict.fromkeys(("excess", "tilt", "skew"), 0.0), max(u - f**2 - stretch, 0)
    p: Params = {"amplitude": amplitude, "f": f, "stretch": stretch, **ends, "turn": rotation}
    for _ in range(_ROUNDS):
        weights = _weights(p, scatter, lengths, sampling)
        brackets = bloch_walk.walk_brackets({**p, "mismatch": mismatch})
        p, misfit = _fitted(means, p, lengths, values, weights=weights, brackets=brackets)
    return np.array([p["f"], bloch_walk.unitarity(p), bloch_walk.second_rate(p)]), misfit


def pair_fit(elements: Elements, lengths: np.ndarray) -> tuple[np.ndarray, float]:
    """The rates (f, u, c) of one exponential per moment, and the largest misfit that they leave."""

    def means(p: Params, lengths: np.ndarray) -> np.ndarray:
        return p["amplitude"] * p["rate"] ** lengths[:, None]

    fits, weights = [], np.full((len(lengths), 1, 1), 1e6)
    for curve in averages.twirled_curves(elements, lengths):
        start = dict(zip(("amplitude", "rate"), scan_decay(lengths, curve), strict=True))
        fits.append(_fitted(means, start, lengths, curve[:, None], weights=weights, brackets={}))
    return np.array([p["rate"] for p, _ in fits]), max(misfit for _, misfit in fits)


def _fitted(
    model: Callable, start: Params, lengths: np.ndarray, values: np.ndarray, **settings: Any
) -> tuple[Params, float]:
    samples = Samples(lengths=lengths, values=values, names=("",) * values.shape[1], resolution=0.0)
    problem = Problem(samples=samples, model=model, names=tuple(start), bounds={}, **settings)
    found = problem.params(problem.solve(np.array(list(start.values())))[0])
    return found, float(np.abs(model(found, lengths) - values).max())


def _weights(p: Params, scatter: np.ndarray, lengths: np.ndarray, sampling: Sampling) -> np.ndarray:
    """The estimator's weights on average: its model, corrected by the scatter at nearby lengths."""
    shots = np.full((len(lengths), 2, 3), sampling.shots)
    model = bloch_walk.walk_covariance({**p, **_UNITAL}, lengths, shots)[:, :3, :3]
    whiten = np.linalg.inv(np.linalg.cholesky(model))
    lent = sampling.sequences * smoothing_kernel(np.full(len(lengths), sampling.sequences))
    pooled = np.tensordot(lent, whiten @ scatter @ whiten.mT, 1) + MODEL_WORTH * np.eye(3)
    correction = pooled / (lent.sum(axis=1) + MODEL_WORTH)[:, None, None]
    return sampling.sequences * whiten.mT @ np.linalg.inv(correction) @ whiten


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
    first, last = averages.end_gates(elements)
    starts, blocks = (rng.permutation(_SAMPLE) % len(first) for _ in range(2))
    noisy = elements.traceless[blocks]
    states = np.repeat(first[starts, :, None], len(lengths), axis=2)
    products = np.repeat(starts[:, None], len(lengths), axis=1)
    for bit in range(int(lengths.max() - 1).bit_length()):
        used = (lengths - 1) >> bit & 1
        states = np.where(used, noisy @ states, states)
        products = np.where(used, group.products[blocks[:, None], products], products)
        later, earlier = rng.permutation(_SAMPLE), rng.permutation(_SAMPLE)
        blocks = group.products[blocks[later], blocks[earlier]]
        noisy = noisy[later] @ noisy[earlier]
    return np.einsum("slbi,sil->lsb", last[products], states)
