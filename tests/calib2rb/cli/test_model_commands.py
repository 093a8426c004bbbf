import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from calib2rb.cli.models import compare, predict
from device_models import InputError

DEVICE = str(Path(__file__).parents[3] / "experiments" / "paper_device.toml")


def output(command, *arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def test_predict_prints_a_record_for_each_group_and_delay():
    options = "--qubits Q1 --qubits Q1,Q2 --delays 60ns,0.14us --frame bare --model idle --json"
    found = json.loads(output(predict, DEVICE, *options.split()))
    assert [(r["qubits"], r["delay_ns"]) for r in found] == [
        (group, delay) for group in (["Q1"], ["Q1", "Q2"]) for delay in (60, 140)
    ]
    assert found[1]["H"] == pytest.approx(0.623493, abs=1e-6)


def test_predict_ranks_all_qubits_by_default():
    _, first, second = output(predict, DEVICE, "--model", "idle", "--delays", "100ns").splitlines()
    assert first.split()[:4] == ["Q1", "100", "ns", "0.995865"]
    assert second.startswith("Q2")


@pytest.mark.parametrize(("option", "value"), [("--delays", "100"), ("--lengths", "1,x")])
def test_predict_names_the_bad_option(option, value):
    with pytest.raises(InputError, match=option):
        output(predict, DEVICE, option, value)


def test_compare_takes_a_plain_table(tmp_path):
    table, report = tmp_path / "sweep.csv", tmp_path / "report.html"
    table.write_text("Delay (us);F;F_err;H;H_err\n0,06;0,974;0,002;;\n0,14;0,901;0,005;0,51;0,03\n")
    options = "--qubits Q1 --frame bare --no-suspects --json --report"
    found = json.loads(output(compare, table, "--device", DEVICE, *options.split(), report))
    assert (found["ranking"][0]["model"], found["ranking"][0]["dof"]) == ("with pulses", 3)
    assert "No extra cause is needed" in report.read_text(encoding="utf-8")


def test_compare_names_the_row_of_a_bad_error(tmp_path):
    table = tmp_path / "sweep.csv"
    table.write_text("delay_ns,F,F_err\n60,0.97,0.01\n140,0.9,-1\n")
    with pytest.raises(InputError, match=r"sweep\.csv: row 3: F_err must be positive"):
        output(compare, table, "--device", DEVICE)
