import numpy as np
import pytest
from scipy.linalg import expm

from calib2rb.models.moments.bloch_walk import (
    counts_by_axis,
    stretch_range,
    walk_covariance,
    walk_means,
    walk_samples,
)
from device_models import Channel
from experiments.studies.one_qubit_trials import Planted, idling


def params_of(channel, amplitude=1.0):
    return {
        "f": channel.f,
        "stretch": (channel.u + channel.h) / 2 - channel.f**2,
        "turn": (channel.u - channel.h) / 2,
        "nonunital": channel.nonunital,
        "amplitude": amplitude,
        **dict.fromkeys(("excess", "tilt", "mismatch"), 0.0),
    }


def test_means_and_covariance_match_simulated_sequences():
    channel = idling(9.724, 13.67, 760, 140)
    data = Planted(channel, 20_000, 200, (2, 9), readout_error=(0.05, 0.05)).counts(0)
    samples, params = walk_samples(data), params_of(channel, 0.9 * channel.ptm[3, 3])
    deviations = (
        samples.means - walk_means(params, samples.distinct_lengths)
    ) / samples.uncertainties
    assert np.abs(deviations).max() < 4
    model = walk_covariance(params, data.lengths, counts_by_axis(data).sum(axis=-1))
    for length in (2, 9):
        rows = data.lengths == length
        whiten = np.linalg.inv(np.linalg.cholesky(model[rows][0]))
        assert np.cov(whiten @ samples.values[rows].T) == pytest.approx(np.eye(4), abs=0.2)


def test_random_channels_lie_in_the_bracket():
    rng = np.random.default_rng(0)
    for _ in range(300):
        noise = rng.normal(size=(8, 8)) + 1j * rng.normal(size=(8, 8))
        hamiltonian = 10 ** rng.uniform(-3, -1) * noise
        hamiltonian[:2, :2] += 10 ** rng.uniform(-2, -0.7) * noise[2:4, 2:4]
        isometry = expm(1j * (hamiltonian + hamiltonian.conj().T))[:, :2]
        params = params_of(Channel.from_kraus(isometry.reshape(4, 2, 2)))
        low, high = stretch_range(params)
        assert low <= params["stretch"] <= high
