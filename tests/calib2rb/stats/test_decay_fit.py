from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, t

from calib2rb import Estimate
from calib2rb.stats.decay_fit import fit_decays
from calib2rb.stats.intervals import with_ambiguity
from calib2rb.stats.least_squares import scan_decay
from calib2rb.stats.samples import Samples, shot_average

LENGTHS = np.array([1, 2, 4, 8, 16, 32])


def decay(p, lengths):
    return (p["amplitude"] * p["rate"] ** lengths)[:, None]


def level(p, lengths):
    return np.full((len(lengths), 1), sum(p.values()))


def samples_of(lengths, values):
    return Samples(lengths=lengths, values=values[:, None], names=("y",), resolution=1e-6)


@pytest.fixture
def constant():
    return samples_of(np.ones(400, dtype=int), np.random.default_rng(0).normal(5, 2, 400))


@pytest.mark.parametrize("shots", [2, 3, 10])
def test_a_square_is_free_of_shot_noise_over_all_outcomes(shots):
    zeros = np.arange(shots + 1)
    mean, variance = shot_average(np.stack([zeros, shots - zeros], 1), np.array([1.0, -1.0]))
    assert binom.pmf(zeros, shots, 0.7) @ (mean**2 - variance) == pytest.approx(0.4**2)


@pytest.mark.parametrize("rate", [0.9999, 0.9, 0.2, -0.3])
def test_the_scan_finds_a_rate_of_any_size_or_sign(rate):
    amplitude, found = scan_decay(LENGTHS, 0.8 * rate**LENGTHS, lowest_rate=-0.5)
    assert 1 - found == pytest.approx(1 - rate, rel=0.03)
    assert amplitude == pytest.approx(0.8, rel=0.1)


def test_the_mean_of_normal_data_gets_students_interval(constant):
    found = fit_decays(constant, level, {"a": 0.0}).estimate("a")
    err = constant.values.std(ddof=1) / 20
    assert found.value == pytest.approx(constant.values.mean(), abs=0.1 * err)
    assert found.err == pytest.approx(err, rel=0.02)
    assert found.high - found.low == pytest.approx(2 * t.ppf(0.975, 399) * err, rel=0.03)


def test_skewed_statistics_do_not_bias_the_fit_and_a_wrong_covariance_does_not_fool_it():
    """Weights from each length's own sample variance would put the mean 1σ too low."""
    rng, lengths = np.random.default_rng(0), np.repeat(LENGTHS, 30)
    found = [
        fit_decays(
            samples_of(lengths, rng.exponential(0.9**lengths)),
            decay,
            {"amplitude": 0.5, "rate": 0.8},
            covariance=lambda p: 1e-3 * 0.85 ** lengths[:, None, None],
        ).estimate("amplitude")
        for _ in range(100)
    ]
    errors = np.array([each.value - 1 for each in found])
    assert abs(errors.mean()) < 0.3 * errors.std()
    assert np.mean([each.err for each in found]) == pytest.approx(errors.std(), rel=0.25)


def test_what_the_data_cannot_separate_is_undetermined_until_bracketed(constant):
    fit = fit_decays(constant, level, {"a": 0.0, "b": 1.0})
    assert fit.estimate("a") is None
    total = fit.estimate(lambda p: p["a"] + p["b"])
    fit = fit_decays(constant, level, {"a": 0.0, "b": 1.0}, brackets=lambda p: {"b": (1, 3)})
    assert fit.estimate("a").value == pytest.approx(total.value - 2, abs=1e-3)
    assert fit.estimate("a").err == pytest.approx(np.hypot(total.err, 1), rel=1e-3)


def test_a_bracket_can_be_taken_out_again(constant):
    free = fit_decays(constant, level, {"a": 0.0}).estimate("a")
    fit = fit_decays(constant, level, {"a": 0.0}, brackets=lambda p: {"a": (3.9, 4.1)})
    assert fit.params["a"] < free.value - free.err
    assert fit.without_bracket("a").value == pytest.approx(free.value, abs=0.05 * free.err)
    assert fit.without_bracket("a").err == pytest.approx(free.err, rel=0.05)


@pytest.mark.parametrize("scatter_grows", [False, True])
def test_the_profile_of_a_square_root_is_the_root_of_the_interval(constant, scatter_grows):
    near_zero = replace(constant, values=constant.values - constant.values.mean() + 0.25)
    plain = fit_decays(near_zero, level, {"a": 0.0}).estimate("a")
    root = fit_decays(
        near_zero,
        lambda p, m: (p["root"] ** 2 + p["offset"] * 0 * m)[:, None],
        {"root": 1.0, "offset": 0.0},
        bounds={"root": (0, 10)},
        profile="root",
        scatter_grows=scatter_grows,
    ).estimate("root")
    assert root.low**2 == pytest.approx(plain.low, abs=0.015)
    high = (2 * root.value - root.low) ** 2 if scatter_grows else plain.high
    assert root.high**2 == pytest.approx(high, abs=0.015)


def test_an_ambiguity_is_spanned_with_one_sided_margins():
    found = with_ambiguity(Estimate.symmetric(0, 1), -20)
    assert (found.low, found.high) == pytest.approx((-21.645, 1.645), abs=1e-3)
    assert with_ambiguity(Estimate.symmetric(0, 1), 0).high == pytest.approx(1.96, abs=1e-3)
