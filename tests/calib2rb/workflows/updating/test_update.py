import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import calib2rb
from calib2rb import diff, update
from calib2rb.runs.backends.acquire import acquire
from device_models import InputError, load_device
from device_models.devices.toml import device_to_toml


@pytest.fixture(scope="module")
def believed(chain_device):
    return chain_device.with_qubit("C", frequency_mhz=5000.0, thermal_population=0.05)


@pytest.fixture(scope="module")
def measure(believed, tmp_path_factory):
    changes = {"t1_ns": 26e3, "t2_ns": 14e3, "readout_error": (0.08, 0.02)}
    truth = believed.with_qubit("C", frequency_mhz=4999.85, **changes)
    truth = truth.with_coupling("B", "C", zz_mhz=0.35)

    def measured(protocol, device=believed, qubits=("C",), **settings):
        experiment = calib2rb.experiment(
            protocol=protocol,
            device=device,
            qubits=qubits,
            simulation={"device": truth},
            **settings,
        )
        run = calib2rb.plan(experiment, tmp_path_factory.mktemp(protocol) / "run")
        acquire(run, None)
        return calib2rb.analyze(run)

    return measured


@pytest.fixture(scope="module")
def ramsey(measure):
    return measure("ramsey")


@pytest.fixture
def t1_table(tmp_path):
    def write(name, t1_us):
        delay_us = np.linspace(0, 100, 41)
        ones = np.random.default_rng(0).binomial(2000, 0.05 + 0.9 * np.exp(-delay_us / t1_us))
        table = pd.DataFrame({"delay_us": delay_us, "shots": 2000, "ones": ones})
        table.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.mark.slow
def test_the_new_file_has_the_true_values(believed, measure, ramsey, tmp_path):
    echo = measure("echo")
    runs = measure("t1"), echo, ramsey, measure("zz", qubits=["C", "B"])
    updated = update(believed, *runs, out=tmp_path / "new.toml")
    truth = {"T1_us": 26, "P(1|0)": 0.08, "P(0|1)": 0.02, "T2_us": 14}
    truth |= {"frequency_mhz": 4999.85, "zz_khz": 350}
    changes = updated.changes.set_index("quantity")
    assert (abs(changes["after"] - pd.Series(truth)) < 4 * changes["after_err"]).all()
    assert list(changes["before"]) == [20, 0.03, 0.06, 11, 5000, -200]
    assert changes.loc["T2_us", "source"] == str(echo.run.path)

    new = load_device(tmp_path / "new.toml")
    qubit, zz_mhz = new.qubit("C"), new.coupling("B", "C").zz_mhz
    written = qubit.t1_ns / 1e3, *qubit.readout_error, qubit.t2_ns / 1e3, qubit.frequency_mhz
    assert (abs([*written, 1e3 * zz_mhz] - changes["after"]) < changes["after_err"] / 10).all()
    assert new.qubit("A") == believed.qubit("A")
    assert "simulated" in new.name


def test_moving_the_frequency_makes_h_recover(believed, measure, ramsey):
    calibrated = update(believed, ramsey).device
    assert update(calibrated, ramsey).device == calibrated  # the same run does not move it twice
    settings = {"delays": ["300 ns"], "sequences": 30, "lengths": [1, 2, 4, 8, 16, 32, 64]}
    before = measure("2rb", seed=1, **settings)
    found = diff(before, measure("2rb", calibrated, seed=2, **settings)).table.set_index("quantity")
    assert found.loc["H", "before"] < 0.95 and found.loc["H", "after"] > 0.999
    assert list(found["changed"]) == [True, False, True]
    from_circuits = update(believed, before).device.qubit("C").frequency_mhz
    assert from_circuits == pytest.approx(calibrated.qubit("C").frequency_mhz, abs=0.005)


def test_without_a_frequency_the_detuning_is_recorded(believed, ramsey):
    table = replace(ramsey, run=None)
    updated = update(believed.with_qubit("C", frequency_mhz=None), table)
    assert updated.device.qubit("C").detuning_mhz == pytest.approx(-0.15, rel=0.01)
    assert "no frequency to move" in updated.notes[0]


def test_a_detuning_in_the_bare_frame_is_skipped(believed, measure):
    updated = update(believed, measure("ramsey", frame="bare"))
    assert list(updated.changes["quantity"]) == ["T2_us"]
    assert "bare frame" in updated.notes[0]


def test_poor_estimates_are_skipped_and_named(believed, t1_table):
    good, flat, slow = (
        t1_table("good.csv", 30),
        t1_table("flat.csv", 1e9),
        t1_table("slow.csv", 150),
    )
    updated = update(believed, good, flat, slow, protocol="t1", qubits="A")
    assert updated.device.qubit("A").t1_ns == pytest.approx(30e3, rel=0.05)
    assert "flat.csv was skipped: it was not determined" in updated.notes[0]
    assert "slow.csv was skipped: it is doubtful" in updated.notes[1]
    assert "simulated" not in updated.device.name
    bold = update(believed, good, slow, flat, protocol="t1", qubits="A", doubtful=True)
    assert bold.device.qubit("A").t1_ns > 90e3
    with pytest.raises(InputError, match="nothing to update"):
        update(believed, flat, protocol="t1", qubits="A")
    with pytest.raises(InputError, match=r"good\.csv: T1_us needs 1 qubit name"):
        update(believed, good, protocol="t1")


def test_the_commands(believed, t1_table, command, tmp_path):
    (tmp_path / "old.toml").write_text(device_to_toml(believed), encoding="utf-8")
    first, second = t1_table("first.csv", 30), t1_table("second.csv", 20)
    arguments = (
        "update",
        "old.toml",
        first,
        "--protocol",
        "t1",
        "--qubits",
        "B",
        "--out",
        "new.toml",
    )
    (record,) = json.loads(command(*arguments, "--json").out)
    assert (record["qubits"], record["before"]) == (["B"], 14)
    written, again = (tmp_path / "new.toml").read_bytes(), command(*arguments)
    assert (again.status, (tmp_path / "new.toml").read_bytes()) == (2, written)
    assert "never overwritten" in again.err

    assert "T1_us fell by" in command("diff", first, second, "--protocol", "t1").out
    (record,) = json.loads(command("diff", first, first, "--protocol", "t1", "--json").out)
    assert (record["change"], record["changed"]) == (0, False)
