import numpy as np
import pandas as pd
import pytest

from calib2rb import Analysis, Estimate, Finding, Result, diff
from calib2rb.runs.protocols.rows import Row
from calib2rb.stats.significance import holm
from device_models import InputError


def t1s(values, verdict="good", protocol="t1", first=0):
    """Estimates with an error of 1/√2, so that a difference of two is in σ."""
    verdicts = np.broadcast_to(verdict, len(values))
    rows = tuple(
        Row(
            labels={"qubits": (f"Q{first + k}",)},
            result=Result(
                estimates={"T1_us": Estimate.symmetric(value, 0.5**0.5, 1.95)},
                findings=() if verdicts[k] == "good" else (Finding("alias", verdicts[k], "Hmm."),),
            ),
        )
        for k, value in enumerate(values)
    )
    return Analysis(protocol=protocol, rows=rows)


def test_holm_by_hand():
    adjusted = holm(pd.Series([0.04, 0.01, 0.03, 0.6])).sort_index()
    assert list(adjusted) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_three_sigma_is_a_change_alone_but_not_among_a_hundred():
    assert (
        diff(t1s([50]), t1s([53])).finding == "1 of 1 estimates changed: T1_us rose by 3.0σ (Q0)."
    )
    many = diff(t1s([50] * 100), t1s([53, 44] + [50] * 98)).table
    assert list(many.index[many["changed"].astype(bool)]) == [1]


def test_a_failed_estimate_is_neither_changed_nor_unchanged():
    found = diff(t1s([50, 50]), t1s([90, 50], verdict=["failed", "good"]))
    assert pd.isna(found.table["changed"][0]) and found.table["changed"][1] is False
    assert found.finding.endswith("1 could not be compared.")


def test_rows_without_a_partner_are_named():
    found = diff(t1s([50, 60]), t1s([60, 70], first=1))
    assert list(found.table["change"]) == [0]
    assert found.notes == ("only before has Q0", "only after has Q2")
    with pytest.raises(InputError, match="no estimate for the same"):
        diff(t1s([50]), t1s([50], first=1))
    with pytest.raises(InputError, match="one protocol"):
        diff(t1s([50]), t1s([50], protocol="echo"))
