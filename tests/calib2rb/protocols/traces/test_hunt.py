"""Planted traces, disturbed as in a lab: no value may be far off and good if the data shows why."""

import pytest

from experiments.studies.trace_hunt import DISTURBANCES, cases, trial


@pytest.mark.parametrize("disturbance", DISTURBANCES)
def test_no_wrong_value_is_rated_good(disturbance):
    trials = [trial(case) for case in cases(range(2)) if case.disturbance == disturbance]
    assert trials and not [each for each in trials if each["missed"]]
    if disturbance == "none":  # a hunt that doubts everything would pass too
        assert all(each["good"] or "alias" in each["codes"] for each in trials)
