"""Reports do not reassure wrongly, and say what to type next."""

import html
import re
import shlex
from dataclasses import replace

import pandas as pd
import pytest

import calib2rb
from calib2rb import Finding
from calib2rb.core.formatting import readable
from calib2rb.runs.backends.acquire import acquire
from device_models import Device, Qubit, load_device, rotation

GOOD = Device(qubits={"Q": Qubit(t1_ns=60e3, t2_ns=30e3, x90_ns=20, frequency_mhz=5000)})


@pytest.fixture
def measure(tmp_path):
    def measured(**settings):
        experiment = calib2rb.experiment(**{"device": GOOD, "qubits": ["Q"]} | settings)
        acquire(run := calib2rb.plan(experiment, tmp_path / "my run"), None)
        return calib2rb.analyze(run)

    return measured


def answers(analysis, tmp_path):
    page = calib2rb.report(analysis, tmp_path / "page.html").read_text(encoding="utf-8")
    return {q: html.unescape(a) for q, a in re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page)}


def test_a_detuned_ramsey_run_is_not_explained_and_its_next_command_mends_it(
    measure, command, tmp_path
):
    truth = GOOD.with_qubit("Q", frequency_mhz=5000.12)
    analysis = measure(protocol="ramsey", simulation={"device": truth})
    found, printed = answers(analysis, tmp_path), command("analyze", analysis.source).out
    assert re.match(r"No\. .* detuning", found["Is it as the device file predicts?"])
    assert re.search(r"detuning_khz .* DIFFERS", printed) and re.search("T2_us .* agrees", printed)
    assert "Is Q as the device file predicts? No." in printed
    assert printed.splitlines()[-1].endswith(found["What next?"])
    assert command(*shlex.split(found["What next?"].partition(": calib2rb")[2])).status == 0
    assert load_device("updated.toml").qubit("Q").frequency_mhz == pytest.approx(5000.12, abs=1e-3)


@pytest.mark.parametrize(
    ("frame", "excited", "khz"), [("dressed", [], 30), ("bare", [], 130), ("dressed", ["B"], -170)]
)
def test_a_detuning_that_the_file_knows_is_explained(measure, chain_device, frame, excited, khz):
    device = chain_device.with_qubit("C", detuning_mhz=0.03).with_qubit("B", t1_ns=1e8)
    cases = [{"name": "one", "frame": frame, "excited": excited}]
    table = measure(protocol="ramsey", device=device, qubits=["C"], cases=cases).comparison
    assert table.set_index("quantity").loc["detuning_khz", "predicted"] == pytest.approx(khz)
    assert list(table["agrees"]) == [True] * 3


@pytest.mark.slow
def test_interleaved_rb_names_its_gate_and_what_was_not_compared(measure, command, tmp_path):
    size = {"lengths": [1, 30, 100, 300, 1000, 3000], "sequences": 15}
    analysis = measure(protocol="interleaved", gate="x90", **size)
    found, printed = answers(analysis, tmp_path), command("analyze", analysis.source).out
    assert analysis.records()[0]["gate"] == "x90" and "x90" in printed
    assert "1 − F of x90 is" in found["How large is the infidelity?"]
    assert "nothing is predicted for F." in found["Is it as the device file predicts?"]
    assert "Nothing is predicted for F." in printed
    assert re.search(r"1 − F_reference +\(\d\.\d+ ± \d\.\d+\)e-4", printed)


def test_moments_alone_promise_no_calibration(measure, tmp_path):
    noise = {"planted": rotation("Z", 0.2)}
    run = measure(simulation=noise, lengths=[1, 3, 10, 30, 100], sequences=30).run
    found = answers(calib2rb.analyze(run, method="joint"), tmp_path)
    assert found["Is it coherent?"].startswith("Yes") and "can remove" not in str(found)
    assert "calib2rb diagnose" not in str(found), "the page already holds the diagnosis"


def test_a_row_of_nines_is_shown_as_its_error():
    wide = pd.DataFrame({"F": [0.99987], "F_err": [1e-5], "F_low": [0.9], "F_high": [1.0]})
    assert readable(wide).to_dict("list") == {"1 − F": ["(1.30 ± 0.10)e-4"]}
    assert list(readable(wide.assign(F=0.98))) == ["F"]
    long = pd.DataFrame({"quantity": ["F", "u"], "measured": 0.9998, "predicted": 0.9999})
    fidelity, unitarity = readable(long.assign(sigma=-5.0)).to_numpy().tolist()
    assert fidelity == ["1 − F", "0.0002", "0.0001", "+5.0"]
    assert unitarity == ["u", "0.999800", "0.9999000", "-5.0"]


def test_a_doubt_travels_with_its_value(measure, tmp_path):
    sound, alias = measure(protocol="ramsey"), Finding("alias", "doubtful", "it may be +850 kHz")
    (row,) = sound.rows
    doubted = replace(sound, rows=(replace(row, result=replace(row.result, findings=(alias,))),))
    assert (doubted.records()[0]["codes"], doubted.table["verdict"][0]) == (["alias"], "doubtful")

    found = answers(doubted, tmp_path)
    assert found["Detuning"].endswith("Doubtful: alias.") and "update" not in found["What next?"]
    assert not found["Is it as the device file predicts?"].startswith("Yes")

    changed = calib2rb.diff(sound, doubted)
    assert set(changed.table["codes"]) == {("alias",)} and "doubtful" in changed.finding
    assert "after: it may be +850 kHz" in repr(changed)

    updated = calib2rb.update(GOOD, doubted, out=tmp_path / "new.toml", doubtful=True)
    assert set(updated.changes["codes"]) == {("alias",)} and "+850 kHz" in repr(updated)
    written = load_device(tmp_path / "new.toml")
    assert "frequency_mhz is doubtful (alias): it may be +850 kHz" in written.qubit("Q").assumptions
    assert not calib2rb.update(written, sound).device.qubit("Q").assumptions


def test_a_short_window_spoils_the_lifetime_and_not_the_frequency(measure):
    analysis = measure(protocol="ramsey", delays=[f"{3 * k * k + 40 * k} ns" for k in range(50)])
    assert analysis.rows[0].result.codes == ("short_window",)
    assert list(calib2rb.update(GOOD, analysis).changes["quantity"]) == ["frequency_mhz"]
