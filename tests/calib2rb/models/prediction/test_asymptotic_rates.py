import numpy as np
import pytest

from calib2rb.circuits.designs.groups import icosahedral_group
from calib2rb.models.prediction.averages import asymptotic_rates, asymptotic_shift
from calib2rb.models.prediction.elements import Elements
from calib2rb.models.prediction.predict import _visibility
from device_models import amplitude_damping
from device_models.channels.pauli import transfer_matrices
from device_models.dynamics.system import build_system


def test_the_shift_makes_up_for_what_the_settled_bloch_vector_loses():
    """The damping depends on the element, so the shifts and the mean vector are correlated."""
    ideal = transfer_matrices(icosahedral_group().elements)
    noisy = np.array([amplitude_damping(0.15 * (1 + r[3, 3]) ** 2).ptm @ r for r in ideal])
    elements = Elements(ideal=ideal[:, 1:, 1:], noisy=noisy, weights=np.ones(1))
    settled = asymptotic_rates(elements)

    step = np.mean([np.kron(each, each) for each in noisy], axis=0)
    squares = np.linalg.matrix_power(step, 500)[:, 0].reshape(4, 4)[1:, 1:]
    form = 3 * settled.form / np.trace(settled.form)  # |r|², on average over directions
    lost = (1 - settled.rates[1]) * np.sum(form * squares)
    assert asymptotic_shift(elements, settled.form) == pytest.approx(lost, rel=1e-9)


def test_the_visibility_is_the_contrast_of_a_perfect_flip(chain_device):
    system = build_system(chain_device, ["A"], pulses="instant")
    pulse = system.layer(x90=["A"])
    zeros = system.readout[0] @ (system.initial - pulse @ pulse @ system.initial)
    assert _visibility(system) == pytest.approx(zeros.real)
