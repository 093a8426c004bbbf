"""Values against time: their times, their flags, and two device files side by side."""

import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import calib2rb
from calib2rb import history
from calib2rb.runs.backends.acquire import acquire
from calib2rb.workflows.history.changes import likeliest_change
from device_models import Device, InputError, Qubit, depolarizing
from experiments.studies.history_alarms import rate

DAYS = [f"2026-03-{day:02d}T08:00:00+00:00" for day in range(1, 13)]


def t1_table(by_qubit, seed=0):
    """A sweep on each day for each qubit, with the T1 in µs that is given for it."""
    rng, delay_us = np.random.default_rng(seed), np.linspace(0, 150, 25)
    sweeps = [
        pd.DataFrame({"qubits": name, "date": day, "delay_us": delay_us, "shots": 2000}).assign(
            ones=rng.binomial(2000, 0.05 + 0.9 * np.exp(-delay_us / t1_us))
        )
        for name, series in by_qubit.items()
        for day, t1_us in zip(DAYS, series, strict=False)
    ]
    return pd.concat(sweeps)


def ibm_file(path, t1_us, date=None):
    qubits = [[{"name": "T1", "unit": "us", "value": value}] for value in t1_us]
    path.write_text(json.dumps({"qubits": qubits} | ({"last_update_date": date} if date else {})))
    return path


def test_a_step_a_trend_and_scatter_are_told_apart_and_a_steady_qubit_is_left_alone():
    injected = {
        "steady": [50] * 8,
        "step": [50] * 5 + [35] * 3,
        "trend": np.linspace(40, 60, 8),
        "<b>$x": [50, 30, 60, 35, 55, 30, 60, 40],
    }
    found = history(t1_table(injected), protocol="t1")
    changes = found.changes.set_index(found.changes["qubits"].str[0])
    assert changes["kind"].to_dict() == {"step": "step", "trend": "trend", "<b>$x": "scatter"}
    assert changes["since"]["step"].isoformat() == DAYS[5]
    assert np.allclose(changes.loc["step", ["before", "after"]].astype(float), [50, 35], rtol=0.04)
    assert len(found.table) == 32 and found.table["series"].nunique() == 4
    labels = [text.get_text() for text in found.plot().get_legend().get_texts()]
    assert " step: step" in labels


def test_vendors_files_take_their_uncertainties_from_the_scatter(command, tmp_path):
    t1_us = 100 * np.exp(np.random.default_rng(1).normal(0, 0.05, (12, 4)))
    t1_us[7:, 2] /= 2
    t1_us[:, 3] = [100] * 6 + [101] * 6  # two measurements, repeated
    files = [ibm_file(tmp_path / f"{k}.json", t1_us[k], day) for k, day in enumerate(DAYS)]
    done = command("history", *files[::-1], "--json", "--out", "all.csv", "--report", "h.html")
    assert done.status == 0 and "1 of 3 series changed" in done.err and "own scatter" in done.err
    own = [record for record in json.loads(done.out) if record["change"]]
    assert [(r["time"], r["qubits"], r["value_err"]) for r in own] == [
        (d, ["Q2"], None) for d in DAYS
    ]
    assert np.allclose([record["value"] for record in own], t1_us[:, 2])
    assert len(pd.read_csv("all.csv")) == 48 and "<svg" in (tmp_path / "h.html").read_text("utf-8")
    (change,) = history(files).changes.itertuples()
    assert change.since.isoformat() == DAYS[7]
    assert np.allclose([change.before, change.after], [100, 50], rtol=0.08)


def test_one_stray_value_is_no_step():
    values = np.random.default_rng(0).normal(size=100)
    values[-1] = 50
    assert likeliest_change(np.arange(100.0), values, None).p > 0.01


@pytest.mark.parametrize("with_errors", [True, False])
def test_steady_series_are_seldom_flagged(with_errors):
    assert rate(np.zeros(12), "normal", with_errors, trials=60, series=20) <= 0.05


def test_a_source_is_never_given_a_time_in_silence(command, tmp_path):
    undated = ibm_file(tmp_path / "a.json", [100])
    t1_table({"Q": [50]}).drop(columns="date").to_csv("t1.csv", index=False)
    for source in (undated, "t1.csv"):
        done = command("history", source, "--protocol", "t1")
        assert done.status == 2 and "does not say when" in done.err
    named = ibm_file(tmp_path / "fez_2026-06-11T06_33_42Z.json", [90])
    done = command("history", undated, named, "--time", f"a.json={DAYS[0]}", "--json")
    assert [(r["time"], r["time_is"]) for r in json.loads(done.out)] == [
        (DAYS[0], "given"),
        ("2026-06-11T06:33:42+00:00", "named"),
    ]
    assert "read from the name" in done.err
    assert "not among the sources" in command("history", named, "--time", f"b={DAYS[0]}").err
    assert command("history", "t1.csv", "--out", "t1.csv").status == 2
    with pytest.raises(InputError, match="several times of its own"):
        history(t1_table({"Q": [50, 50]}), times={0: DAYS[0]}, protocol="t1")


def test_records_and_histories_of_runs_carry_the_time_of_acquisition(tmp_path):
    began, runs = datetime.now(UTC).replace(microsecond=0), []
    for loss in (0.01, 0.02):
        size = {"lengths": [1, 10, 30, 90], "sequences": 10, "protocol": "rb", "qubits": ["Q"]}
        settings = calib2rb.experiment(**size, simulation={"planted": depolarizing(loss)})
        runs.append(calib2rb.plan(settings, tmp_path / str(loss)))
        acquire(runs[-1], None)
    analyses = [calib2rb.analyze(run, method="moments") for run in runs]
    for (record,) in (analyses[0].records(), calib2rb.diagnose(runs[0]).records()):
        assert began <= datetime.fromisoformat(record["time"]) <= datetime.now(UTC)
        assert record["time_is"] == "played"
    found = history(analyses, times=dict(enumerate(DAYS[:2])))
    assert found.changes[["quantity", "kind"]].to_numpy().tolist() == [["F", "step"]]
    assert "Simulated" in found.notes[0]
    (record,) = calib2rb.analyze(t1_table({"Q": [50]}), protocol="t1").records()
    assert record["time"] == DAYS[0]


def test_real_calibrations_of_one_file_are_a_series(real_data):
    table = history(real_data / "ibm_csv" / "2021_belem_merged_by_user.csv").table
    own = table[(table["quantity"] == "T1_us") & (table["qubits"].str[0] == "Q4")]
    assert len(own) == 10 and np.allclose(own["value"].iloc[[0, -1]], [91.85965, 96.54])


def test_diff_of_device_files_holds_a_change_against_the_others(command, tmp_path):
    before = np.full(60, 100.0)
    after = before * np.exp(np.random.default_rng(2).normal(0, 0.1, 60))
    after[17] = 20
    files = ibm_file(tmp_path / "a.json", before), ibm_file(tmp_path / "b.json", after)
    records = json.loads(command("diff", *files, "--json").out)
    assert [(r["qubits"], r["change"]) for r in records if r["changed"]] == [(["Q17"], -80)]
    assert command("diff", files[0], files[0]).out.startswith("0 of 60 values differ.")
    t1_table({"Q": [50]}).to_csv("t1.csv", index=False)
    assert "only one of" in command("diff", files[0], "t1.csv").err


def test_diff_of_small_devices_lists_every_difference():
    device = Device(qubits={"A": Qubit(t1_ns=5e4), "B": Qubit(t1_ns=6e4)})
    table = calib2rb.diff(device, device.with_qubit("B", detuning_mhz=0.02)).table
    assert table[["quantity", "after", "changed"]].to_numpy().tolist() == [
        ["detuning_khz", 20, True]
    ]
