from dataclasses import replace

import numpy as np
import pytest

from calib2rb import Trace
from calib2rb.analysis.traces.coherence import estimate_echo, estimate_t1
from device_models import InputError

DELAYS = np.linspace(0, 100_000, 41)


def excited(t1_us=25.0, delays=DELAYS):
    return 0.04 + 0.9 * np.exp(-delays / 1000 / t1_us)


def counted(probability, seed, delays=DELAYS, shots=1000, **columns):
    signal = np.random.default_rng(seed).binomial(shots, probability) / shots
    return Trace(delays_ns=delays, signal=signal, shots=np.full(len(delays), shots), **columns)


def holds(estimate, truth):
    return abs(estimate.value - truth) < 3.5 * estimate.err


@pytest.mark.parametrize("scale", [1.0, -3e-6, 2e4 * np.exp(2.1j)])
@pytest.mark.parametrize("delays", [DELAYS, DELAYS[::-1], np.geomspace(20, 1e6, 25)])
def test_perfect_data_of_any_scale_sign_and_spacing(scale, delays):
    result = estimate_t1(Trace(delays_ns=delays, signal=scale * (excited(delays=delays) + 7)))
    assert result.estimates["T1_us"].value == pytest.approx(25, rel=1e-5)
    assert (result.verdict, result.warnings) == ("good", ())


def test_errors_match_the_scatter_with_and_without_a_flip():
    delays, flipped = np.tile(DELAYS, 2), np.repeat([False, True], len(DELAYS))
    probability = np.where(flipped, 0.97 - excited(delays=delays), excited(delays=delays))
    results = [estimate_t1(counted(probability, s, delays, flipped=flipped)) for s in range(60)]
    pulls = [(r.estimates["T1_us"].value - 25) / r.estimates["T1_us"].err for r in results]
    assert abs(np.mean(pulls)) < 3 / np.sqrt(60)
    assert 0.72 < np.std(pulls) < 1.28
    assert sum(r.verdict == "good" for r in results) >= 58
    assert set(results[0].curves["curve"]) == {"flipped", "not flipped"}


def test_the_error_of_repeats_includes_their_drift():
    lifetimes = np.repeat([20.0, 25.0, 30.0], len(DELAYS))
    delays = np.tile(DELAYS, 3)
    result = estimate_t1(counted(excited(lifetimes, delays), 1, delays, 10**6, repeat=lifetimes))
    assert result.estimates["T1_us"].value == pytest.approx(25, rel=0.005)
    assert result.estimates["T1_us"].err == pytest.approx(5 / np.sqrt(3), rel=0.02)
    assert "changes between sweeps" in result.warnings[0]


def test_repeats_too_noisy_to_stand_alone_are_fitted_as_one():
    delays, repeat = np.tile(DELAYS, 20), np.repeat(np.arange(20), len(DELAYS))
    result = estimate_t1(counted(excited(delays=delays), 2, delays, shots=3, repeat=repeat))
    assert holds(result.estimates["T1_us"], 25)
    assert "fitted as one" in result.warnings[0]


@pytest.mark.parametrize(
    "trace",
    [
        counted(np.full(len(DELAYS), 0.5), 3),
        counted(excited(0.01), 4),
        Trace(delays_ns=DELAYS, signal=np.ones(len(DELAYS))),
        Trace(delays_ns=DELAYS[:3], signal=excited()[:3]),
        Trace(delays_ns=DELAYS[:5], signal=excited()[:5], flipped=np.arange(5) % 2),
        Trace(delays_ns=DELAYS, signal=DELAYS * np.nan, shots=np.zeros(len(DELAYS))),
    ],
    ids=["noise", "decayed at once", "constant", "three points", "few each way", "not run"],
)
def test_nothing_to_fit_fails_with_a_reason(trace):
    result = estimate_t1(trace)
    assert (result.verdict, result.estimates["T1_us"]) == ("failed", None)
    assert result.warnings


def test_a_window_shorter_than_the_lifetime_is_doubted():
    result = estimate_t1(counted(excited(200), 5, shots=10**6))
    assert result.verdict == "doubtful"
    assert holds(result.estimates["T1_us"], 200)


@pytest.mark.parametrize(("power", "first_ns"), [(2, 0), (2, 8000), (1.4, 0)])
def test_a_gaussian_echo_is_fitted_and_named(power, first_ns):
    delays = DELAYS + first_ns
    result = estimate_echo(counted(0.5 - 0.45 * np.exp(-((delays / 35_000) ** power)), 6, delays))
    assert (result.verdict, result.codes[0]) == ("good", "gaussian")
    assert holds(result.estimates["T2_us"], 35) and result.estimates["T2_us"].err < 2
    assert holds(result.estimates["decay_power"], power)


def test_a_gaussian_t1_is_doubted():
    result = estimate_t1(counted(0.05 + 0.9 * np.exp(-((DELAYS / 35_000) ** 2)), 6))
    assert result.verdict == "doubtful" and "not_exponential" in result.codes


def test_trailing_calibration_points_are_left_out_marked_or_not():
    trace = counted(np.r_[excited()[:-4], 0.04, 0.04, 0.94, 0.94], 7)
    found = estimate_t1(trace)
    marked = estimate_t1(replace(trace, calibration=np.arange(41) >= 37))
    assert (found.verdict, marked.verdict) == ("doubtful", "good")
    assert all("calibration points" in r.warnings[0] for r in (found, marked))
    assert found.estimates == marked.estimates
    assert holds(found.estimates["T1_us"], 25)


@pytest.mark.parametrize("signal", [excited()[1:], np.r_[np.nan, excited()[1:]]])
def test_malformed_traces_are_refused(signal):
    with pytest.raises(InputError, match="signal"):
        estimate_t1(Trace(delays_ns=DELAYS, signal=signal))


@pytest.mark.parametrize("states", [(0, 1), (1, 0), (0, 1, 0, 1), (0, 0, 0, 1, 1, 1)])
def test_as_many_points_are_left_out_as_jump(states):
    probability = 0.5 + 0.45 * np.exp(-DELAYS / 25_000)
    probability[-len(states) :] = 0.05 + 0.9 * np.array(states)
    result = estimate_echo(counted(probability, 8))
    assert result.curves["mean"].count() == len(DELAYS) - len(states)


@pytest.mark.parametrize(("khz", "stated"), [(55, True), (-55, True), (55, False), (0, True)])
def test_an_echo_with_a_turning_last_pulse_gives_its_t2(khz, stated):
    """The last case states a detuning of the oscillator, which an echo undoes."""
    swing = np.exp(-DELAYS / 35_000) * np.cos(2e-6 * np.pi * khz * DELAYS)
    column = np.full(len(DELAYS), khz or 70.0) if stated else None
    result = estimate_echo(counted(0.5 + 0.45 * swing, 9, detuning_khz=column))
    assert holds(result.estimates["T2_us"], 35)
    assert result.verdict == "good"


@pytest.mark.parametrize("column", ["detuning_khz", "spectator"])
def test_t1_refuses_to_average_over_a_column_that_changes_the_qubit(column):
    with pytest.raises(InputError, match=column[:8]):
        estimate_t1(counted(excited(), 10, **{column: np.arange(41) % 2}))


def test_each_decay_is_doubted_where_it_levels_off_like_the_other():
    to_zero, to_half = counted(excited(), 11), counted(0.5 + excited() / 2.1, 11)
    assert estimate_t1(to_half).codes == estimate_echo(to_zero).codes == ("implausible_asymptote",)


def test_correlated_noise_widens_the_errors():
    """With a memory of five points, errors from the scatter alone cover about half."""
    rng, delays = np.random.default_rng(12), np.linspace(0, 100_000, 101)
    covered = 0
    for _ in range(60):
        noise = np.convolve(rng.normal(size=130), 0.8 ** np.arange(30), "valid")
        result = estimate_t1(Trace(delays_ns=delays, signal=excited(delays=delays) + 0.005 * noise))
        covered += result.estimates["T1_us"].low < 25 < result.estimates["T1_us"].high
    assert covered >= 52  # 95% of 60, less three standard deviations
