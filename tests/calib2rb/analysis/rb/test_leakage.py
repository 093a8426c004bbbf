from dataclasses import replace

import numpy as np
import pytest

from calib2rb import estimate
from device_models import depolarizing
from experiments.studies.lab_data import Lab

LENGTHS = [1, 4, 10, 20, 40, 70, 110, 160, 240]
LAB = Lab(channel=depolarizing(0.006), lengths=LENGTHS, leakage=0.003, seepage=0.002)
SEEN = replace(LAB, from_zero=True, sees_leakage=True, misread=0.004)


def assert_finds(result, name, truth, precision):
    found = result.estimates[name]
    assert found.value == pytest.approx(truth, abs=3.5 * found.err)
    assert found.err < precision


@pytest.mark.parametrize(
    "changes", [{}, {"readout": (0.01, 0.2)}, {"seepage": 0.0}, {"channel": depolarizing(0.01, 2)}]
)
@pytest.mark.parametrize("asymptote", [None, "free"])
def test_f_includes_leakage(changes, asymptote):
    lab = replace(SEEN, **changes)
    result = estimate(lab.counts(0), protocol="rb", asymptote=asymptote)
    assert result.verdict == "good", result.warnings
    assert_finds(result, "F", lab.F, 2e-4)
    assert_finds(result, "leakage_rate", lab.leakage, 1e-4)


def test_an_interleaved_gate_is_charged_with_its_own_leakage():
    reference = replace(SEEN, channel=depolarizing(0.004), leakage=0.001)
    both = replace(SEEN, channel=reference.channel.then(depolarizing(0.002)))
    result = estimate((reference.counts(0), both.counts(1)), protocol="interleaved")
    assert_finds(result, "F", (1 - 0.002) * (1 - 0.002), 2e-4)


def test_leaked_shots_with_outcomes_of_their_own_leave_f_and_say_so():
    data = SEEN.counts(0)
    survivors = np.random.default_rng(0).binomial(data.leaked, 0.5)[:, None, None, None]
    data = replace(data, counts=data.counts + survivors * [1, -1], leaked_can_survive=True)
    result = estimate(data, protocol="rb")
    assert "leakage_left_out" in result.codes
    assert_finds(result, "F", SEEN.F + SEEN.leakage / 2, 2e-4)


@pytest.mark.parametrize("misread", [0.002, 0.01, 0.05])
def test_a_flat_share_of_misread_shots_is_no_leakage(misread):
    lengths = [2, 16, 100, 400, 1000]
    lab = replace(SEEN, channel=depolarizing(5e-4), lengths=lengths, leakage=0.0, misread=misread)
    result = estimate(replace(lab, shots=200).counts(0), protocol="rb")
    assert_finds(result, "leakage_rate", 0, 2e-4 * np.sqrt(misread))  # as the shot noise
    assert result.estimates["seepage_rate"] is None


@pytest.mark.parametrize(
    ("protocol", "from_zero"), [("rb", True), ("rb", False), ("2rb", False), ("trb", False)]
)
def test_leakage_that_reads_as_one_is_noticed(protocol, from_zero):
    lab = replace(LAB, protocol=protocol, from_zero=from_zero, seepage=0.005)
    assert "hidden_leakage" in estimate(lab.counts(0), protocol=protocol).codes
    clean = replace(lab, leakage=0.0, readout=(0.15, 0.01))
    assert "hidden_leakage" not in estimate(clean.counts(0), protocol=protocol).codes
