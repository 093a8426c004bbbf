import json
from dataclasses import replace

import networkx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import calib2rb
from calib2rb import crosstalk, update
from calib2rb.reports.maps import layout
from device_models import InputError


@pytest.fixture(scope="module")
def analysis(chain_device, tmp_path_factory):
    """B in a chain whose file gives no ZZ, with the default lengths."""
    blank = tuple(replace(c, zz_mhz=0.0) for c in chain_device.couplings)
    experiment = calib2rb.experiment(
        device=replace(chain_device, couplings=blank),
        qubits=["B"],
        crosstalk=True,
        delays=["300 ns"],
        sequences=10,
        simulation={"device": chain_device.with_coupling("B", "C", zz_mhz=-0.1)},
    )
    return calib2rb.run(experiment, tmp_path_factory.mktemp("crosstalk") / "run")


@pytest.mark.slow
def test_each_neighbour_gets_its_own_rate(analysis):
    zz = crosstalk(analysis).zz.set_index("neighbour")
    assert (abs(zz["zz_khz"] - pd.Series({"A": 300, "C": -100})) < 3 * zz["zz_khz_err"]).all()
    assert zz["resolved"].all()
    assert (zz["verdict"] == "good").all()
    assert (zz["zz_khz_err"] < 3).all()


@pytest.mark.slow
def test_the_plot_shows_each_rate(analysis):
    axes = crosstalk(analysis).plot(Figure().subplots())
    assert [label.get_text() for label in axes.get_yticklabels()] == ["B with A", "B with C"]
    assert list(axes.lines[0].get_xdata()) == list(crosstalk(analysis).zz["zz_khz"])


@pytest.mark.slow
def test_changes_are_against_the_target_alone(analysis):
    table, changes = analysis.table.set_index("case"), crosstalk(analysis).changes.set_index("case")
    assert list(changes.index) == list(table.index[1:])
    assert np.allclose(changes["H_change"], table["H"][1:] - table.loc["alone", "H"])
    assert (changes["H_change_err"] > table["H_err"][1:]).all()
    assert (changes["F_sigma"] < -3).all()


@pytest.mark.slow
def test_json_has_zz_on_the_cases_of_one_neighbour(analysis, command):
    printed = command("analyze", analysis.source, "--json").out
    records = {record["case"]: record for record in json.loads(printed)}
    assert [case for case, r in records.items() if r["zz_khz"]] == ["A in |1⟩", "C in |1⟩"]
    low, high = records["A in |1⟩"]["zz_khz_ci95"]
    assert 0 < low < records["A in |1⟩"]["zz_khz"] < high


@pytest.mark.slow
def test_the_terminal_the_report_and_the_csv_lead_with_it(analysis, command):
    sentence = crosstalk(analysis).finding[0]
    assert sentence.startswith("ZZ between B and A is ")
    assert command("analyze", analysis.source).out.splitlines()[1] == sentence
    page = (analysis.run.path / "report.html").read_text(encoding="utf-8")
    assert page.index(sentence) < page.index('alt="The device') < page.index("How large")
    saved = pd.read_csv(analysis.run.path / "crosstalk.csv").dropna(subset="zz_khz")
    assert np.allclose(saved["zz_khz"], crosstalk(analysis).zz["zz_khz"])


@pytest.mark.slow
def test_an_update_writes_the_sign(analysis):
    device = update(analysis.run.device, analysis).device
    rates_mhz = crosstalk(analysis).zz["zz_khz"] / 1e3
    assert [c.zz_mhz for c in device.couplings] == pytest.approx(list(rates_mhz), abs=1e-6)


def test_another_run_is_refused(chain_device, tmp_path):
    experiment = calib2rb.experiment(protocol="t1", device=chain_device, qubits=["A"])
    with pytest.raises(InputError, match="crosstalk = true"):
        crosstalk(calib2rb.plan(experiment, tmp_path / "run"))


def test_grid_names_lie_on_their_grid_and_others_apart():
    places = layout(networkx.Graph([("4_5", "4_6"), ("4_5", "5_5")]))
    assert list(places["4_6"] - places["4_5"]) == [1, 0]
    assert list(places["5_5"] - places["4_5"]) == [0, -1]
    graph = networkx.Graph([("a", "b"), ("b", "c"), ("d", "e")])
    points = np.array(list(layout(graph).values()))
    distances = np.linalg.norm(points[:, None] - points, axis=-1)[np.triu_indices(5, 1)]
    assert 0.5 < distances.min() < distances.max() < 6
