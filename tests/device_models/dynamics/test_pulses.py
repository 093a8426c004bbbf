import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from device_models import Device, InputError, Qubit, calibrate_x90, x90_error, x90_waveform

TRANSMON = Device(
    qubits={"Q": Qubit(t1_ns=math.inf, t2_ns=math.inf, x90_ns=11.7, anharmonicity_mhz=-328.9)}
)


@pytest.mark.parametrize(
    ("drag", "infidelity", "leakage"),
    [(0, 8.77e-4, 5.0e-6), (0.5, 2.07e-6, 1.3e-6), (1, 8.51e-4, 1.3e-9)],
)
def test_drag_matches_independent_values(drag, infidelity, leakage):
    error = x90_error(TRANSMON.with_qubit("Q", drag=drag), "Q")
    assert error.infidelity == pytest.approx(infidelity, rel=0.003)
    assert error.leakage == pytest.approx(leakage, rel=0.04)


def test_a_slow_pulse_has_the_two_level_error_of_its_amplitude():
    error = x90_error(TRANSMON.with_qubit("Q", x90_ns=100, amplitude_error=0.1), "Q")
    assert error.infidelity == pytest.approx(2 / 3 * np.sin(0.1 * np.pi / 4) ** 2, rel=1e-3)


def test_calibration_undoes_planted_errors_down_to_the_leakage():
    found = calibrate_x90(TRANSMON.with_qubit("Q", amplitude_error=0.03, drag=0.1), "Q")
    assert found.amplitude_scale == pytest.approx(1 / 1.03, rel=0.002)
    assert found.drag == pytest.approx(0.5, abs=0.01)
    assert found.before.infidelity > 500 * found.after.infidelity
    assert found.after.infidelity == pytest.approx(found.after.leakage, rel=0.01)
    assert x90_error(found.device, "Q") == found.after


def test_samples_have_the_area_and_the_derivative_of_a_drag_pulse():
    wave = x90_waveform(TRANSMON, "Q")
    samples = wave.samples(step_ns=0.01)
    assert samples.i_mhz.sum() * 0.01e-3 == pytest.approx(0.25)
    slope = np.gradient(samples.i_mhz, samples.time_ns)
    np.testing.assert_allclose(samples.q_mhz, 0.5 * slope / (2 * np.pi * 0.3289), atol=0.01)
    with pytest.raises(InputError, match="step_ns"):
        wave.samples(step_ns=0)


def test_plot_shows_both_quadratures():
    axes = Figure().subplots()
    x90_waveform(TRANSMON, "Q").plot(axes)
    in_phase, quadrature = (line.get_ydata() for line in axes.lines)
    assert max(in_phase) == pytest.approx(1e3 / (2 * 11.7), rel=1e-3)
    assert max(quadrature) == pytest.approx(-min(quadrature))
