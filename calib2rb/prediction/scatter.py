"""How one qubit's statistics scatter from sequence to sequence, which sets the fit's weights."""

import numpy as np

from calib2rb.designs.groups import icosahedral_group
from calib2rb.prediction.elements import Elements
from calib2rb.prediction.one_qubit import end_gates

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
