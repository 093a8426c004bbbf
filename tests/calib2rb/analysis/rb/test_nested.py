from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from calib2rb import estimate
from device_models import depolarizing, e1, e2, rotation
from experiments.studies import nested
from experiments.studies.lab_data import Lab, averaged, shuffled

NOISE = rotation("X", 0.3).then(depolarizing(0.005))
LAB = Lab(channel=NOISE, lengths=range(1, 60, 2), sequences=20, nested=True, from_zero=True)


def covers_as_it_should(results, truth):
    """The limit is one that 95% intervals break once in a thousand."""
    found = [result.estimates["F"] for result in results]
    return sum(F.low <= truth <= F.high for F in found) >= binom.ppf(0.001, len(found), 0.95)


@pytest.fixture(scope="module")
def sets():
    return [LAB.counts(seed) for seed in range(30)]


@pytest.mark.parametrize("form", nested.FORMS.values(), ids=nested.FORMS)
@pytest.mark.slow
def test_intervals_cover_on_nested_sequences(sets, form):
    assert covers_as_it_should([estimate(form(data), protocol="rb") for data in sets], NOISE.F)


def test_taking_them_for_independent_would_not_cover(sets):
    results = [estimate(replace(data, independent=True), protocol="rb") for data in sets]
    assert not covers_as_it_should(results, NOISE.F)


def test_chains_are_found_by_number_by_running_number_or_by_order(sets):
    data = sets[0]
    running = replace(data, sequence=np.arange(len(data.lengths)))
    forms = data, shuffled(data, 0), shuffled(running, 1), replace(data, sequence=None)
    results = [estimate(form, protocol="rb") for form in forms]
    assert all("nested_sequences" in result.codes for result in results)
    errors = [result.estimates["F"].err for result in results]
    assert errors == pytest.approx([errors[0]] * 4, rel=1e-3)


@pytest.mark.parametrize(
    ("protocol", "noise", "name"),
    [
        ("2rb", NOISE, "F"),
        ("2rb", e2(0.03, 0.9), "F"),
        ("trb", NOISE, "F"),
        ("unitarity", e1(0.05, 0.0), "u"),
    ],
)
def test_every_protocol_allows_for_nesting(protocol, noise, name):
    lab = replace(LAB, protocol=protocol, channel=noise, from_zero=False, lengths=range(1, 30, 2))
    data = lab.counts(0)
    result = estimate(data, protocol=protocol)
    found = result.estimates[name]
    naive = estimate(replace(data, independent=True), protocol=protocol).estimates[name]
    assert "nested_sequences" in result.codes
    assert found.err > 1.3 * naive.err
    assert found.value == pytest.approx(getattr(noise, name), abs=4 * found.err)


def test_many_lengths_do_not_make_up_for_few_chains():
    few = replace(LAB, sequences=5)
    assert "few_sequences" in estimate(few.counts(0), protocol="rb").codes
    assert (
        "few_sequences" not in estimate(replace(few, nested=False).counts(0), protocol="rb").codes
    )


def test_smooth_residuals_make_an_averaged_signal_doubtful():
    lab = replace(LAB, lengths=range(1, 62), shots=10_000)
    assert "correlated_residuals" in estimate(averaged(lab.counts(0)), protocol="rb").codes
    assert estimate(averaged(replace(lab, nested=False).counts(0)), protocol="rb").verdict == "good"


def test_the_circuits_of_qiskit_experiments_are_found_nested():
    pytest.importorskip("qiskit_experiments")
    pytest.importorskip("qiskit_aer")
    result = estimate(nested.as_counts(nested.survivors_on_aer(12, seed=0)), protocol="rb")
    found = result.estimates["F"]
    assert "nested_sequences" in result.codes
    assert found.value == pytest.approx(nested.NOISES["coherent"].F, abs=4 * found.err)
