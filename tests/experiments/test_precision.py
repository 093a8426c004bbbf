"""A wrong sign or factor between the peers' angles and ours would make the comparison unfair."""

import pytest

pytest.importorskip("pygsti")
pytest.importorskip("qiskit_experiments")

from experiments.benchmarks import precision

PLANTED = list(precision.TRUE.values())


def test_tomography_finds_the_planted_errors():
    found, _, _ = precision.pygsti(seed=0)
    assert found == pytest.approx(PLANTED, rel=0.15)


def test_fine_calibration_finds_them_but_for_the_decay_that_it_ignores():
    found, _, _ = precision.qiskit_experiments(seed=0)
    assert found == pytest.approx(PLANTED, rel=0.25)
