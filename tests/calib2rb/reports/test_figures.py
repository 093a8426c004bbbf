"""Charts show the fit that gave the answer, and show a misfit only where there is one."""

import re

import numpy as np
import pandas as pd
import pytest

import calib2rb
from calib2rb import Estimate, Result
from calib2rb.analysis.diagnosis.group import FittedCircuits
from calib2rb.reports.chart import Axis, Series, chart
from calib2rb.reports.goodness_of_fit import decay_charts
from calib2rb.reports.overview import resolved
from device_models import Device, Qubit

DEVICE = Device(qubits={"Q": Qubit(t1_ns=50e3, t2_ns=40e3, x90_ns=20, readout_error=(0.01, 0.03))})


def heights(svg):
    """Of the points, read off the chart's own ticks."""
    ticks = np.array(re.findall(r'y="([-\d.]+)" class="up">([^<]+)<', svg), dtype=float)
    dots = np.array(re.findall(r"M[-\d.]+ ([-\d.]+)h0", svg), dtype=float)
    return np.polyval(np.polyfit(*ticks.T, 1), dots)


def measured(folder, **settings):
    truth = {"device": DEVICE.with_qubit("Q", detuning_mhz=-0.06, amplitude_error=-0.015)}
    return calib2rb.run(
        calib2rb.experiment(device=DEVICE, qubits=["Q"], simulation=truth, **settings), folder
    )


@pytest.mark.parametrize(("err", "expected"), [(0.05, [2, -2]), (np.nan, [0.1, -0.1])])
def test_residuals_are_drawn_with_and_without_error_bars(err, expected):
    points = {"x": [1, 8], "mean": [0.9, 0.4], "fit": [0.8, 0.5]}
    curves = pd.DataFrame({"curve": "signal", "err": err, **points})
    signal, residuals = decay_charts(Result(estimates={}, curves=curves))
    assert heights(signal) == pytest.approx([0.9, 0.4], rel=0.01)
    assert heights(residuals) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("probability", [0.5, 0.03, 0.004])
def test_residuals_of_shot_noise_have_unit_size_and_no_far_tail(probability):
    fitted = np.tile([1 - probability, probability], (20_000, 1))
    counts = np.random.default_rng(0).multinomial(1000, fitted)
    unused = dict.fromkeys(("calibrated", "depths", "order", "germs"))
    residuals = FittedCircuits(counts=counts, fitted=fitted, **unused).residuals[:, 1]
    assert residuals.std() == pytest.approx(1, abs=0.1) and np.abs(residuals).max() < 4.7


def test_an_outcome_that_cannot_come_has_a_residual_only_if_it_came():
    unused = dict.fromkeys(("calibrated", "depths", "order", "germs"))
    counts, fitted = np.array([[200, 0], [190, 10]]), np.array([[1.0, 0], [1, 0]])
    never, often = FittedCircuits(counts=counts, fitted=fitted, **unused).residuals[:, 1]
    assert never == 0 and 5 < often < 10


def test_a_page_leads_with_its_corrections_and_shows_no_false_misfit(tmp_path):
    analysis = measured(tmp_path, budget_circuits=300, seed=1)
    page = (tmp_path / "report.html").read_text("utf-8")
    first = page[: page.index("<h2>")]
    rows = dict(re.findall(r"<td>([^<]*) of Q</td>\s*<td>([+−][\d.]+)", first))
    changes = {knob: float(text.replace("−", "-")) for knob, text in rows.items()}
    assert changes == pytest.approx({"oscillator frequency": -60, "X90 amplitude": 1.52}, rel=0.06)
    assert "calib2rb diagnose" not in page and "Does the model" not in page
    assert re.findall(r"<code>calib2rb (\w+)", first) == ["update"]

    [by_depth] = [each for each in page.split("<figure") if "Residuals by depth" in each]
    assert 2 < np.abs(heights(by_depth)).max() < 4.5
    curves = analysis.curves.dropna(subset="mean")  # of three sequences each
    assert ((curves["mean"] - curves["fit"]) / curves["err"]).abs().max() < 4


def test_a_lone_sequence_gets_the_error_bar_that_is_expected_of_it(tmp_path):
    size = {"sequences": 1, "delays": ["200 ns"], "lengths": [1, 3, 8, 20, 50, 100, 200, 400]}
    curves = measured(tmp_path, **size).curves.dropna(subset="mean")
    pulls = ((curves["mean"] - curves["fit"]) / curves["err"]).to_numpy()
    assert 0.3 < np.sqrt(np.mean(pulls**2)) < 1.5 and np.abs(pulls).max() < 4


def test_a_history_without_flags_names_the_series_that_moved_most(tmp_path):
    device = Device(qubits={f"Q{k}": Qubit(t1_ns=50e3) for k in range(20)})
    days = [device.with_qubit("Q17", t1_ns=t1_ns) for t1_ns in (50e3, 30e3, 45e3)]
    found = calib2rb.history(days, times={k: f"2026-03-01T10:0{k}" for k in range(3)})
    page = found.report(tmp_path / "page.html").read_text("utf-8")
    assert re.findall(r'class="name"[^>]*>(\w+)', page) == ["Q17"]
    assert "Q17\n30\n2026-03-01 10:01" in page
    assert max(map(float, re.findall(r'<text x="([\d.]+)" y="232"', page))) <= 740


def test_a_tune_up_shows_the_germs_that_see_a_fault(tmp_path):
    circuits = measured(tmp_path, protocol="tuneup").diagnosis["Q"].circuits
    page = (tmp_path / "report.html").read_text("utf-8")
    charts = dict(re.findall(r"<figcaption>(.*?)</figcaption>(.*?)</figure>", page, re.S))
    ladders = {g for g in circuits.germs if len(set(circuits.depths[circuits.germs == g])) > 1}
    assert len(ladders) > 2 and ladders - {""} <= set(charts)
    # Four X90s are a whole turn, which a weak pulse misses by an angle in proportion.
    own = circuits.germs == "X90"
    angle = 0.015 * np.pi / 2 * (depth := circuits.depths[own].min())
    moved = np.abs(circuits.fitted - circuits.calibrated)[own & (circuits.depths == depth)]
    assert moved.max() == pytest.approx(np.sin(angle) / 2, rel=0.25)
    assert heights(charts["X90"]).max() > 0.25


def test_labels_do_not_cover_each_other_and_stay_text():
    x, names = np.arange(2.0), [f"<b>{k}" for k in range(5)]
    series = [Series(x=x, line=0 * x, name=name, tips=[name] * 2) for name in names]
    svg = chart(series, Axis("x"), Axis("y"), labelled=True)
    places = np.array(re.findall(r'class="name" x="\d+" y="([\d.]+)"', svg), dtype=float)
    assert len(places) == 5 and np.diff(np.sort(places)).min() > 11 and "<b>" not in svg


def test_a_value_that_chance_gives_among_many_gets_no_colour():
    rates = {(str(k),): Estimate.symmetric(0.5, 2.4) for k in range(175)}
    rates |= {("chance",): Estimate.symmetric(7.6, 2.4), ("real",): Estimate.symmetric(-30, 2.4)}
    assert list(resolved("zz_khz", rates)) == [("real",)]
