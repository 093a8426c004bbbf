"""Runs as each format version stored them. They stand for users' data: never regenerate them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

import calib2rb
from calib2rb.models.simulation.plans import probabilities
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.folder import FORMAT_VERSION

STORED = sorted(Path(__file__).with_name("formats").glob("*/*"))


def test_every_version_is_kept():
    assert {int(path.parent.name) for path in STORED} == set(range(1, FORMAT_VERSION + 1))


def case(path):
    name = f"{path.parent.name}/{path.name}"
    is_slow = name in ("1/pair", "2/layer", "2/all")
    return pytest.param(path, id=name, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize("path", [case(path) for path in STORED])
def test_stored_counts_still_belong_to_their_circuits(path):
    """The noise is coherent, so a changed element, frame or numbering would change the odds."""
    run = calib2rb.open_run(path)
    plan, counts, misfit, freedom = run.plan, acquired(run).counts, 0, 0
    for block, start in zip(plan.blocks, plan.circuit_starts, strict=False):
        for group, odds in enumerate(probabilities(plan.experiment, block)):
            expected = block.shots * odds.reshape(-1, odds.shape[-1])
            found = counts[start : start + len(expected), group, : odds.shape[-1]]
            misfit += np.sum((found - expected) ** 2 / (expected + 1))
            freedom += expected.size - len(expected)
    assert chi2.sf(misfit, freedom) > 1e-4
    assert calib2rb.analyze(run).table["simulated"].all()
