import numpy as np
import pytest

from calib2rb.circuits.designs.groups import clifford_group
from calib2rb.models.moments.pairs import QUANTITIES
from device_models import Channel, amplitude_damping, rotation


def test_h_of_a_pair_is_the_integral_that_defines_it():
    damping = Channel(np.kron(amplitude_damping(0.3).ptm, amplitude_damping(0.1).ptm))
    channel = damping.then(rotation("ZX", 0.2))
    # Stabiliser states average a square exactly as all pure states do.
    kets = clifford_group(2).elements[:, :, 0]
    states = kets[:, :, None] * kets[:, None].conj()
    gaps = sum(k @ states @ k.conj().T - k.conj().T @ states @ k for k in channel.to_kraus())
    defined = 1 - 5 / 8 * np.mean(np.sum(np.abs(gaps) ** 2, axis=(1, 2)))
    params = {"turn": (channel.u - channel.h) / 2, "nonunital": channel.nonunital}
    assert QUANTITIES["H"](params) == pytest.approx(defined, abs=1e-12)
