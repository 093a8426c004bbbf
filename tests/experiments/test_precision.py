"""A wrong sign or factor between the peers' angles and ours would make the comparison unfair."""

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def precision():
    from experiments.benchmarks import precision  # imports the peers, which takes seconds

    return precision


def test_tomography_finds_the_planted_errors(precision):
    found, _ = precision.pygsti(seed=0)
    assert found == pytest.approx(list(precision.TRUE.values()), rel=0.15)


def test_fine_calibration_finds_them_but_for_the_decay_that_it_ignores(precision):
    found, _ = precision.qiskit_experiments(seed=0)
    assert found == pytest.approx(list(precision.TRUE.values()), rel=0.25)
