"""An analysis stands for its run, a DataFrame for a table, and results print briefly and plot."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import calib2rb
from calib2rb.runs.backends.acquire import acquire
from device_models import Device, InputError, Qubit


@pytest.fixture(scope="module")
def analysis(chain_device, tmp_path_factory):
    size = {"lengths": [1, 3, 9, 27, 81], "sequences": 12, "delays": ["300 ns", "900 ns"]}
    experiment = calib2rb.experiment(protocol="rb", device=chain_device, qubits=["C"], **size)
    run = calib2rb.plan(experiment, tmp_path_factory.mktemp("notebook") / "run")
    acquire(run, None)
    return calib2rb.analyze(run)


def t1_frame(t1_us, qubits=1):
    delay_us = np.tile(np.linspace(0, 100, 30), qubits)
    ones = np.random.default_rng(t1_us).binomial(2000, 0.05 + 0.9 * np.exp(-delay_us / t1_us))
    names = [f"Q{k}" for k in np.arange(qubits).repeat(30)]
    return pd.DataFrame({"qubits": names, "delay_us": delay_us, "shots": 2000, "ones": ones})


def new_axes():
    return Figure().subplots()


def test_an_analysis_stands_for_its_run(analysis, tmp_path):
    assert calib2rb.open_run(analysis) is analysis.run
    for again in (calib2rb.analyze(analysis), calib2rb.run(analysis)):
        assert again.records() == analysis.records()
    assert calib2rb.export(analysis, tmp_path / "out.jsonl") == 240
    assert len(list(calib2rb.cirq_circuits(analysis))) == 240
    assert calib2rb.forecast(analysis)["circuits"].sum() == 240
    assert not calib2rb.diff(analysis, analysis.run).table["change"].any()
    follower = calib2rb.experiment(qubits=["C"], pilot=analysis)
    assert calib2rb.plan(follower, tmp_path / "next").plan.points[0].lengths[-1] > 30


def test_a_dataframe_stands_for_a_table(tmp_path):
    before, after = t1_frame(30), t1_frame(20)
    changed = calib2rb.diff(before, after, protocol="t1")
    assert changed.table["change"].item() == pytest.approx(-10, abs=2)
    updated = calib2rb.update(Device(qubits={"Q0": Qubit(t1_ns=30e3)}), after, protocol="t1")
    assert updated.device.qubit("Q0").t1_ns == pytest.approx(20e3, rel=0.05)
    page = calib2rb.report(after.assign(flipped=0), tmp_path / "t1.html").read_text("utf-8")
    assert "<h1>T1" in page
    for result in (changed, updated):
        assert result.plot(new_axes()).lines[0].get_xdata()[0] < -5


@pytest.mark.parametrize(
    "function", [calib2rb.open_run, calib2rb.forecast, calib2rb.crosstalk, calib2rb.run]
)
def test_what_is_no_run_is_told_so(function):
    for wrong in (t1_frame(20), calib2rb.analyze(t1_frame(20), protocol="t1"), 3):
        with pytest.raises(InputError, match="run"):
            function(wrong)


@pytest.mark.parametrize("function", [calib2rb.analyze, calib2rb.compare, calib2rb.report])
def test_what_is_no_table_either_is_told_so(function):
    with pytest.raises(InputError, match="list"):
        function([1, 2])


def test_plots_show_the_estimates(analysis):
    points = analysis.plot(new_axes()).containers[0][0]
    assert list(points.get_xdata()) == [300, 900]
    assert list(points.get_ydata()) == list(analysis.table["F"])
    compared = calib2rb.compare(analysis, suspects=False).plot(new_axes())
    assert list(compared.containers[0][0].get_ydata()) == list(analysis.table["F"])
    with pytest.raises(InputError, match="quantity must be one of F"):
        analysis.plot(new_axes(), quantity="T1_us")


def test_many_rows_print_briefly():
    many = calib2rb.analyze(t1_frame(20, qubits=25), protocol="t1")
    assert len(many.table) == 25 and "Q19" in repr(many) and "Q20" not in repr(many)
    assert "and 5 more rows" in repr(many) and "and 5 more rows" in many._repr_html_()
