"""`calib2rb diagnose`, its report, and the commands that it tells the user to type."""

import json
import shlex
from dataclasses import replace

import pytest
from matplotlib.figure import Figure

import calib2rb
from device_models import load_device


@pytest.fixture(scope="module")
def run(played, stated):
    return played(stated.with_qubit("A", detuning_mhz=-0.0177), lengths=[1, 8, 50, 240])


def test_the_records_have_the_promised_keys(run, command):
    done = command("diagnose", run.path, "--json")
    [record] = json.loads(done.out)
    assert done.status == 0 and "Simulated data" in done.err
    assert (record["qubits"], record["causes"], record["explained"]) == (["A"], ["detuning"], True)
    assert (record["verdict"], record["warnings"], record["neighbours"]) == ("good", [], [])
    low, high = record["detuning_khz_ci95"]
    assert high - low == pytest.approx(3.92 * record["detuning_khz_err"], rel=0.01)
    assert record["cz_phase_rad"] is record["cz_phase_rad_ci95"] is None
    assert record["corrections"][0]["change"] == record["detuning_khz"] < 0


def test_the_next_command_writes_the_correction(run, command):
    out = command("diagnose", run.path).out
    assert "Lower the oscillator of A by 1" in out
    line = out.splitlines()[-1]
    assert command(*shlex.split(line.partition("Next: calib2rb ")[2])).status == 0
    shift_mhz = load_device("corrected.toml").qubit("A").oscillator_shift_mhz
    assert shift_mhz == pytest.approx(-0.0177, abs=0.003)


def test_a_command_that_serves_two_findings_is_printed_once(run):
    found = calib2rb.diagnose(run)
    [fix] = [each for each in found["A"].findings if each.code == "detuning"]
    twice = replace(found, groups=(replace(found["A"], findings=(fix, fix)),))
    assert twice.text().count("Lower the oscillator") == 2
    assert twice.text().count("Next: calib2rb update") == 1


def test_the_diagnosis_opens_a_runs_output_and_both_reports(run, command, tmp_path):
    assert command("run", run.path).out.splitlines()[1] == "A: detuning (good)"
    assert command("diagnose", run.path, "--report", "own.html").status == 0
    own, whole = (path.read_text() for path in (tmp_path / "own.html", run.path / "report.html"))
    assert "Lower the oscillator of A" in own and "(simulated data)" in own
    assert whole.index("Lower the oscillator of A") < whole.index("How large is the infidelity?")


def test_names_stay_text_and_many_groups_print_briefly(run, tmp_path):
    found = calib2rb.diagnose(run)
    odd = replace(found["A"], qubits=("<i>$\\x$\x1b[31m",))
    many = replace(found, groups=(odd,) * 6, run=None)
    assert "<i>" not in many.report(tmp_path / "odd.html").read_text()
    assert "\x1b" not in many.text() + repr(many) and "and 2 more" in repr(many)
    axes = many.plot(Figure().subplots())
    axes.figure.savefig(tmp_path / "plot.png")
    assert "detuning" in axes.get_legend_handles_labels()[1]


def test_what_cannot_be_diagnosed_is_refused(run, stated, command):
    for name, protocol in ("empty", "2rb"), ("trace", "t1"):
        calib2rb.plan(calib2rb.experiment(protocol=protocol, device=stated, qubits=["A"]), name)
    for arguments, cause in {
        ("empty",): "no counts yet",
        ("trace",): "needs random sequences",
        (run.path, "--report", "x.txt"): "must end in .html",
    }.items():
        done = command("diagnose", *arguments)
        assert done.status == 2 and cause in done.err
