"""Injected traces, disturbed as in a lab: no value may be far off and rated good."""

import pytest

from experiments.studies.trace_hunt import DISTURBANCES, Case, cases, trial

# What changes slowly during one ordered sweep leaves nearly the curve of another steady qubit.
KNOWN_FAILURES = [
    Case("t1", "drifting level", 3),
    Case("t1", "drifting contrast", 2),
    Case("t1", "drifting rate", 0),
    Case("echo", "drifting level", 0),
    Case("echo", "drifting level", 1),
    Case("echo", "drifting rate", 3),
    Case("zz by echo", "telegraph frequency", 3),
    Case("t1", "correlated noise", 1001),
    Case("echo", "telegraph rate", 1003),
    # Two close tones pass for one, or for a Gaussian decay.
    Case("echo with a fringe", "two tones", 1002),
    Case("ramsey", "two tones", 1006),
]


@pytest.mark.parametrize("disturbance", DISTURBANCES)
@pytest.mark.slow
def test_no_wrong_value_is_rated_good(disturbance):
    own = [case for case in cases(range(2)) if case.disturbance == disturbance]
    trials = [trial(case) for case in own if case not in KNOWN_FAILURES]
    assert trials and not [each for each in trials if each["wrong"]]
    if disturbance == "none":  # a hunt that doubts everything would pass too
        assert all(each["good"] or "alias" in each["codes"] for each in trials)


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="it passes for a steady qubit")
@pytest.mark.parametrize(
    "case", KNOWN_FAILURES, ids=lambda case: "-".join(map(str, vars(case).values()))
)
def test_known_failures_are_not_rated_good(case):
    assert not trial(case)["wrong"]
