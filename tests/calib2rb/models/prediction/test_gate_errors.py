"""Predictions of the errors and gates that a device may have beside decay, against closed forms."""

import math

import numpy as np
import pytest

import calib2rb
from device_models import Device, Qubit

PERFECT = Device(qubits=dict.fromkeys("AB", Qubit(t1_ns=math.inf, t2_ns=math.inf, x90_ns=0)))


@pytest.mark.parametrize("gate", ["cz", "ecr", "sqrt_iswap"])
def test_an_element_has_three_of_its_gates_errors(gate):
    device = PERFECT.with_coupling("A", "B", gate=gate, control="B", cz_ns=30, cz_error=0.01)
    assert calib2rb.predict(device, ["A", "B"], 0).decay[0] == pytest.approx((1 - 0.04 / 3) ** 3)


def test_an_element_has_two_x90_errors_and_one_leakage():
    assert calib2rb.predict(PERFECT.with_qubit("A", x90_error=0.01), "A", 0).decay[
        0
    ] == pytest.approx(0.98**2)
    leaky = calib2rb.predict(PERFECT.with_qubit("A", leakage=1e-4), "A", 0)
    assert leaky.leakage[0] == pytest.approx(1e-4, rel=1e-3)  # |1⟩ holds half, at two pulses


@pytest.mark.parametrize("model", ["idle", "gates"])
def test_a_frequency_spread_dephases_an_element(model):
    device = PERFECT.with_qubit("A", frequency_spread_mhz=0.1)
    row = calib2rb.predict(device, "A", 500, model=model).iloc[0]
    assert row.decay == pytest.approx((1 + 2 * np.exp(-((0.1 * np.pi) ** 2) / 2)) / 3, abs=1e-5)
    assert "shot to shot" in row.warnings[0]


def test_a_spread_is_averaged_up_to_the_longest_delay():
    device, delays_ns = PERFECT.with_qubit("A", frequency_spread_mhz=0.1), np.array([0, 2000])
    found = calib2rb.predict(device, "A", list(delays_ns), model="idle").decay.to_numpy()
    coherence = np.exp(-((2e-4 * np.pi * delays_ns) ** 2) / 2)
    assert found == pytest.approx((1 + 2 * coherence) / 3, abs=1e-5)
