"""No value may be far from its planted truth under the verdict good."""

from dataclasses import replace

import numpy as np
import pytest

from calib2rb import estimate
from device_models import depolarizing, e1, e2
from experiments.studies.hunt import KINDS, trial
from experiments.studies.lab_data import Lab

LENGTHS = [1, 2, 4, 7, 12, 20, 35, 60]
HIDDEN_LEAKAGE = 11202  # the seed of a known failure


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_disturbed_data_does_not_mislead(kind):
    first = 10_000 + 100 * list(KINDS).index(kind)
    trials = [trial(seed, kind) for seed in range(first, first + 5) if seed != HIDDEN_LEAKAGE]
    assert not [(each.habits, each.sigmas) for each in trials if each.misleads]
    assert any(each.sigmas for each in trials)


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="a pair's random frames hide it")
def test_leakage_does_not_mislead_the_moments_of_a_pair():
    assert not trial(HIDDEN_LEAKAGE, "2rb, pair").misleads


@pytest.mark.parametrize("longest", [15, 30, 60, 150])
def test_one_preparation_under_very_uneven_readout_is_right_or_doubtful(longest):
    lengths = np.linspace(1, longest, 8).astype(int)
    lab = Lab(channel=depolarizing(0.01), lengths=lengths, readout=(0.0, 0.3), from_zero=True)
    result = estimate(replace(lab, shots=100).counts(0), protocol="rb")
    found = result.estimates["F"]
    assert result.verdict != "good" or abs(found.value - lab.F) < 3 * found.err
    assert longest < 150 or found.low < lab.F < found.high


def test_shot_noise_biases_the_papers_method_and_makes_it_doubtful():
    lab = Lab(channel=e1(0.02, 0.9), lengths=[*LENGTHS, 100, 200], protocol="2rb", bases=("Z",))
    result = estimate(
        replace(lab, sequences=400, shots=10).counts(0), protocol="2rb", method="paper"
    )
    assert abs(result.estimates["u"].value - lab.channel.u) > 3 * result.estimates["u"].err
    assert "biased_method" in result.codes


@pytest.mark.parametrize(("error", "biased"), [(0.01, False), (0.2, True)])
def test_a_large_coherent_error_makes_the_papers_method_doubtful_on_a_pair(error, biased):
    lengths = [1, 2, 3, 4, 6, 8, 12] if biased else LENGTHS
    lab = Lab(channel=e2(error, 0.95), lengths=lengths, sequences=500 if biased else 100)
    data, purity = (replace(lab, protocol=p, bases=("ZZ",)).counts(0) for p in ("2rb", "unitarity"))
    result = estimate(data, protocol="2rb", method="paper", unitarity=purity)
    found = result.estimates["H_unital"]
    assert (abs(found.value - lab.channel.H_unital) > 3 * found.err) == biased
    assert ("biased_method" in result.codes) == biased
