from dataclasses import asdict

import numpy as np
import pytest
from matplotlib.figure import Figure

import calib2rb
from calib2rb import Estimate, Finding, Result
from calib2rb.core.result import THE_RUN, Remedy, in_run, remark


def test_a_stored_remedy_takes_the_runs_present_path():
    moved = in_run(remark("a", "Seen.", Remedy(("run", THE_RUN))), "my run").about("Q1")
    assert asdict(moved)["message"] == "Q1: Seen. Next: calib2rb run 'my run'"
    assert moved.remedy.arguments == ("run", "my run")


def test_the_verdict_and_the_warnings_follow_from_the_findings():
    note, doubt = Finding("a", "good", "noted"), Finding("b", "doubtful", "doubted")
    assert Result(estimates={}, findings=(note,)).verdict == "good"
    result = Result(
        estimates={"F": Estimate.symmetric(0.99, 0.001), "T1_us": None},
        findings=(note, doubt, note),
    )
    assert (result.codes, result.warnings) == (("b", "a"), ("doubted", "noted"))
    assert repr(result).splitlines() == [
        "F      0.9900 ± 0.0010",
        "T1_us  not determined",
        "verdict: doubtful",
        "- doubted",
        "- noted",
    ]


def test_a_result_plots_its_points_on_the_callers_axes():
    delays = np.linspace(0, 60_000, 61)
    signal = np.exp(-delays / 20_000) * np.cos(delays / 1000)
    result = calib2rb.estimate(calib2rb.Trace(delays_ns=delays, signal=signal), protocol="ramsey")
    axes = Figure().subplots()
    assert result.plot(axes) is axes
    [(points, *_)] = axes.containers
    drawn = points.get_xydata()[np.isfinite(points.get_xydata()[:, 1])]
    assert drawn == pytest.approx(np.column_stack([delays / 1000, signal]))
    assert axes.get_xlabel() == "Delay (µs)"
