import numpy as np
import pytest

from calib2rb import Trace
from calib2rb.analysis.traces.coherence import estimate_ramsey
from calib2rb.analysis.traces.zz import estimate_zz
from calib2rb.runs.protocols.from_device import fringe_delays_ns
from device_models import InputError

DELAYS = np.linspace(0, 60_000, 61)  # follows up to 500 kHz
UNEVEN = np.array(fringe_delays_ns(600))


def fringe(khz, delays=DELAYS, t2_us=20.0):
    return np.exp(-delays / 1000 / t2_us) * np.cos(2e-6 * np.pi * khz * delays)


def counted(contrast, delays=DELAYS, shots=2000, **columns):
    signal = np.random.default_rng(0).binomial(shots, 0.5 + 0.45 * contrast) / shots
    return Trace(delays_ns=delays, signal=signal, shots=np.full(len(delays), shots), **columns)


def at_settings(sets_khz, own_khz, zz_khz=None, delays=DELAYS):
    states = [0] if zz_khz is None else [0, 1]
    delays, sets, spectator = (g.ravel() for g in np.meshgrid(delays, sets_khz, states))
    contrast = fringe(sets + own_khz + (zz_khz or 0) * spectator, delays)
    spectator = None if zz_khz is None else spectator
    return counted(contrast, delays, detuning_khz=sets, spectator=spectator)


def holds(estimate, truth):
    return abs(estimate.value - truth) < 3.5 * estimate.err


@pytest.mark.parametrize("khz", [30, 211, 480])
@pytest.mark.parametrize("delays", [DELAYS, np.random.default_rng(1).uniform(0, 60_000, 90)])
def test_perfect_iq_data_at_any_frequency_and_spacing(khz, delays):
    result = estimate_ramsey(Trace(delays_ns=delays, signal=(2 - 1j) * fringe(khz, delays) + 5j))
    assert result.estimates["frequency_khz"].value == pytest.approx(khz, rel=1e-5)
    assert result.estimates["T2_us"].value == pytest.approx(20, rel=1e-4)
    assert result.estimates["detuning_khz"] is None
    assert (result.verdict, result.codes) == ("good", ("lowest_alias",) * (delays is DELAYS))


@pytest.mark.parametrize(
    ("set_khz", "own_khz"), [(250, 37), (250, -37), (250, 0), (100, -260), (150, 150), (1200, 40)]
)
def test_two_set_detunings_give_the_signed_detuning(set_khz, own_khz):
    result = estimate_ramsey(at_settings([-set_khz, set_khz], own_khz))
    assert holds(result.estimates["detuning_khz"], own_khz)
    assert result.estimates["detuning_khz"].err < 3
    assert holds(result.estimates["T2_us"], 20)
    assert "alias" in result.codes


@pytest.mark.parametrize("own_khz", [-150, 1517, -3333, 8200])
def test_the_default_delays_tell_a_detuning_from_its_aliases(own_khz):
    result = estimate_ramsey(at_settings([-200, 200], own_khz, delays=UNEVEN))
    assert holds(result.estimates["detuning_khz"], own_khz)
    assert holds(result.estimates["tail_slope"], -2)
    assert result.verdict == "good"


@pytest.mark.parametrize(
    "delays",
    [
        DELAYS,
        DELAYS[np.r_[:20, 20:61:2]],
        np.cumsum(np.tile([1000, 1500], 25)),
        DELAYS / 3 // 4 * 4,
    ],
    ids=["even", "with gaps", "two steps in turn", "rounded to a clock"],
)
def test_any_grid_that_leaves_an_alias_open_is_doubted(delays):
    sampling_khz = 6000  # a multiple of every grid's own
    result = estimate_ramsey(at_settings([-200, 200], sampling_khz - 90, delays=delays))
    right = holds(result.estimates["detuning_khz"], sampling_khz - 90)
    assert right or (result.verdict == "doubtful" and "alias" in result.codes)


def test_steps_too_fine_for_any_real_alias_are_good():
    result = estimate_ramsey(at_settings([-250, 250], 37, delays=np.arange(0, 40_000, 80)))
    assert (result.verdict, holds(result.estimates["detuning_khz"], 37)) == ("good", True)


@pytest.mark.parametrize(("window_us", "apart_khz"), [(15, 0), (22, 10), (30, 12)])
def test_a_short_window_cannot_hide_a_slow_beat(window_us, apart_khz):
    delays = np.linspace(0, 1000 * window_us, 51)
    contrast = (fringe(300, delays, 40) + fringe(300 + apart_khz, delays, 40)) / 2
    assert estimate_ramsey(counted(contrast, delays)).verdict == "doubtful"


def test_a_fringe_that_levels_off_far_from_a_half_is_doubted():
    assert "implausible_asymptote" in estimate_ramsey(counted(0.3 * fringe(200) - 0.7)).codes


def test_a_final_flip_is_used_and_a_spectator_is_refused():
    delays, second = np.tile(DELAYS, 2), np.repeat([0, 1], len(DELAYS))
    result = estimate_ramsey(
        counted((1 - 2 * second) * fringe(200, delays), delays, flipped=second)
    )
    assert holds(result.estimates["T2_us"], 20)
    with pytest.raises(InputError, match="spectator_state"):
        estimate_ramsey(at_settings([250], 10, -60))


def test_fringes_that_no_one_detuning_explains_give_none():
    sets = np.repeat([-100.0, 100.0], len(DELAYS))
    delays = np.tile(DELAYS, 2)
    result = estimate_ramsey(counted(fringe(300, delays), delays, detuning_khz=sets))
    assert (result.estimates["detuning_khz"], result.verdict) == (None, "doubtful")


def test_on_resonance_there_is_a_lifetime_but_no_frequency():
    result = estimate_ramsey(counted(fringe(0)))
    assert result.estimates["frequency_khz"] is None
    assert holds(result.estimates["T2_us"], 20)
    assert "under one period" in result.warnings[0]


def test_beating_is_doubted_and_its_tones_are_named():
    result = estimate_ramsey(counted(0.6 * fringe(200) + 0.4 * fringe(270), shots=10**6))
    assert result.verdict == "doubtful"
    assert "beside 200 kHz there is a tone at 270 kHz, 67% as strong" in result.warnings[0]
    for name, truth in {"T2_us": 20, "frequency_khz": 200, "beat_khz": 70}.items():
        assert holds(result.estimates[name], truth) and result.estimates[name].err < 0.2


def test_a_gaussian_envelope_is_not_taken_for_beating():
    result = estimate_ramsey(counted(fringe(200, t2_us=1e9) * np.exp(-((DELAYS / 25_000) ** 2))))
    assert result.codes[0] == "gaussian" and holds(result.estimates["T2_us"], 25)


def test_noise_gives_no_fringe():
    rng = np.random.default_rng(2)
    traces = [Trace(delays_ns=DELAYS, signal=rng.normal(size=61)) for _ in range(10)]
    assert {estimate_ramsey(trace).verdict for trace in traces} == {"failed"}


def test_the_spectrum_peaks_at_the_fringe_and_its_tail_is_lorentzian():
    result = estimate_ramsey(counted(fringe(200), shots=10**5))
    spectrum = result.curves.query("curve == 'spectrum'")
    assert spectrum["x"][spectrum["mean"].idxmax()] == pytest.approx(200, abs=5)
    assert holds(result.estimates["tail_slope"], -2)
    assert result.estimates["tail_slope"].err < 0.05


def test_a_broad_line_under_the_narrow_one_flattens_the_tail():
    contrast = 0.6 * fringe(200) + 0.4 * fringe(200, t2_us=2)
    assert estimate_ramsey(counted(contrast, shots=10**5)).estimates["tail_slope"].low > -2


@pytest.mark.parametrize(
    ("sets_khz", "zz_khz"),
    [([250], -61), ([-250], -61), ([250], 61), ([-100, 100], -330), ([-90, 90], -90)],
)
def test_conditional_ramsey_and_echo_find_the_same_signed_zz(sets_khz, zz_khz):
    for trace in (
        at_settings(sets_khz, 15, zz_khz, UNEVEN),
        at_settings(sets_khz, zz_khz, delays=UNEVEN),
    ):
        result = estimate_zz(trace)
        assert holds(result.estimates["zz_khz"], zz_khz)
        assert result.estimates["zz_khz"].err < 1
        assert result.verdict == ("good" if len(sets_khz) > 1 else "doubtful")
        assert ("assumed_sign" in result.codes) == (len(sets_khz) == 1)


def test_a_spectator_that_relaxes_does_not_shrink_zz_beside_a_detuning():
    own_khz, zz_khz, t1_ns = 40, -25, 25_000
    delays, sets, spectator = (g.ravel() for g in np.meshgrid(UNEVEN, [-250, 250], [0, 1]))
    falls_ns = -t1_ns * np.log((np.arange(1000) + 0.5) / 1000)  # the quantiles of its lifetime
    excited_ns = spectator * np.minimum(falls_ns[:, None], delays)
    cycles = 1e-6 * ((sets + own_khz) * delays + zz_khz * excited_ns)
    contrast = np.exp(-delays / 40_000) * np.cos(2 * np.pi * cycles).mean(axis=0)
    trace = counted(contrast, delays, 20_000, detuning_khz=sets, spectator=spectator)
    found = estimate_zz(trace).estimates["zz_khz"]
    assert holds(found, zz_khz) and found.err < 0.2


def test_a_zz_beyond_the_set_detuning_takes_both_signs_of_it():
    one, both = (estimate_zz(at_settings(s, 0, -450, UNEVEN)) for s in ([200], [200, -200]))
    assert "assumed_sign" in one.codes and one.verdict == "doubtful"
    assert holds(both.estimates["zz_khz"], -450) and both.verdict == "good"


def test_without_a_set_detuning_zz_is_a_doubted_magnitude():
    for trace in (at_settings([0], -120), at_settings([0], 3, -120)):
        result = estimate_zz(trace)
        assert holds(result.estimates["zz_khz"], 120)
        assert result.verdict == "doubtful"
        assert "unknown_sign" in result.codes


def test_conditional_ramsey_needs_both_spectator_states():
    result = estimate_zz(counted(fringe(200), spectator=np.zeros(61)))
    assert (result.verdict, result.estimates["zz_khz"]) == ("failed", None)
