import html
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from device_models import e1

PLANTED = """qubits = ["Q1"]
lengths = [1, 3, 10, 30, 80]
sequences = 20
[simulation]
planted = {model = "e1", p = 0.02, q = 0.9}
"""
DEVICE = '[qubits.Q1]\nt1 = "10 us"\nt2 = "12 us"\nx90_duration = "12 ns"\n'
EXPERIMENT = 'device = "d.toml"\nqubits = ["Q1"]\nlengths = [1, 2]\ndelays = ["60 ns"]\n'


def test_the_starter_files_run_and_are_never_overwritten(command):
    assert command("init", "lab").status == 0
    assert command("init", "lab").status == 2
    planned = command("plan", "lab/experiment.toml", "--out", "run")
    assert "Planned 288 circuits" in planned.err
    assert re.search(r"detuning: ± [\d.]+ kHz\n.*\n  pulse phase: ± [\d.]+ rad", planned.out)
    done = command("run", "lab/experiment.toml", "--out", "run")
    assert done.status == 0
    assert done.out.startswith("Simulated data")
    assert len(re.findall(r"^Q1 .*(?: ± .*){3} good +within", done.out, re.M)) == 2


def test_records_have_the_promised_form(command):
    Path("e.toml").write_text(PLANTED)
    ran = command("run", "e.toml", "--out", "run", "--json")
    assert ran.out == command("analyze", "run", "--json").out
    (record,) = json.loads(ran.out)
    assert (record["qubits"], record["delay_ns"], record["simulated"]) == (["Q1"], 0, True)
    assert record["verdict"] in ("good", "doubtful", "failed")
    assert isinstance(record["warnings"], list)
    for name in ("F", "u", "H", "H_unital", "nonunital", "decay"):
        low, high = record[f"{name}_ci95"]
        assert low <= record[name] <= high
        truth = getattr(e1(0.02, 0.9), "f" if name == "decay" else name)
        assert abs(record[name] - truth) < 4 * record[f"{name}_err"]


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("e.toml", "lengths", "lenghts", "e.toml: lenghts: unknown key"),
        ("e.toml", '"60 ns"', "60", "e.toml: delays[1]: '60' has no unit"),
        ("e.toml", "60", "-60", "e.toml: delays[1]: '-60 ns' is negative"),
        ("e.toml", "Q1", "Q9", "e.toml: qubits: d.toml: unknown qubit 'Q9'"),
        ("e.toml", 'device = "d.toml"', "", "e.toml: device: simulating needs a device"),
        ("d.toml", "t1", "t_one", "d.toml: qubits.Q1.t_one: unknown key"),
        ("d.toml", '"10 us"', '"10"', "d.toml: qubits.Q1.t1: '10' has no unit"),
        ("d.toml", "12 us", "-12 us", "d.toml: qubits.Q1.t2: '-12 us' is negative"),
        ("d.toml", 'x90_duration = "12 ns"', "", "qubit 'Q1': the model needs its x90_duration"),
    ],
)
def test_a_bad_file_gets_one_message_and_leaves_nothing(command, file, old, new, words):
    for name, text in {"e.toml": EXPERIMENT, "d.toml": DEVICE}.items():
        Path(name).write_text(text.replace(old, new) if name == file else text)
    done = command("run", "e.toml", "--out", "runs/first")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert words in done.err
    assert sorted(path.name for path in Path().iterdir()) == ["d.toml", "e.toml"]


def test_a_folder_takes_only_its_own_experiment(command, contents):
    Path("e.toml").write_text(PLANTED)
    assert command("plan", "e.toml", "--out", "run").status == 0
    assert "no counts yet" in command("analyze", "run").err
    assert command("plan", "e.toml", "--out", "run").status == 2
    first = command("run", "run")
    assert "counts were kept" not in first.err
    before = contents("run/counts")
    again = command("run", "e.toml", "--out", "run")
    assert (again.out, "counts were kept" in again.err) == (first.out, True)
    Path("e.toml").write_text("seed = 5\n" + PLANTED)
    other = command("run", "e.toml", "--out", "run")
    assert (other.status, "another seed" in other.err) == (2, True)
    assert contents("run/counts") == before


def test_a_sampler_from_a_file_with_a_qubit_map(command):
    Path("e.toml").write_text('protocol = "rb"\nqubits = ["Q1"]\nlengths = [1, 4]\nsequences = 2')
    Path("lab.py").write_text(
        "import cirq\n"
        "class Rack(cirq.ZerosSampler):\n"
        "    def run_sweep(self, program, params, repetitions=1):\n"
        "        if program.all_qubits() != {cirq.GridQubit(4, 5)}:\n"
        "            raise LookupError('no such qubit')\n"
        "        return super().run_sweep(program, params, repetitions)\n"
    )
    line = ["run", "e.toml", "--out", "run", "--sampler", "lab.py:Rack", "--retries", "0"]
    failed = command(*line)
    assert (failed.status, "no such qubit" in failed.err, "resume" in failed.err) == (1, True, True)
    poor = command(*line, "--map", "Q1=4_5", "--json")
    assert (poor.status, json.loads(poor.out)[0]["verdict"]) == (0, "failed")
    assert command(*line[:5], "lab.py:Shelf").status == 2


def test_users_text_stays_text(command):
    name, note = "=1+1<script>$x^$</script>", "<img src=x onerror=alert(1)> {{ 7*7 }}"
    Path("e.toml").write_text(f"notes = '{note}'\n" + PLANTED.replace('"Q1"', f"'{name}'"))
    assert command("run", "e.toml", "--out", "run").status == 0
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "<img src=x" not in page
    assert html.escape(name) in page
    assert html.escape(note) in page
    assert not re.search(r"(src|href)=\"(?!data:)", page), "the report must work offline"
    assert set(pd.read_csv("run/comparison.csv")["qubits"]) == {f"'{name}"}
    assert command("export", "run", "--out", "out.jsonl").status == 0
    assert "script" not in Path("out.jsonl").read_text()


def test_a_plan_needs_no_forecast(command):
    Path("e.toml").write_text(EXPERIMENT + "sequences = 2")
    Path("d.toml").write_text('[qubits.Q1]\nt1 = "10 us"')
    done = command("plan", "e.toml", "--out", "run", "--json")
    assert (done.status, "no forecast" in done.err) == (0, True)
    assert json.loads(done.out)[0]["circuits"] == 24


def test_a_trace_says_which_keys_it_ignores(command):
    Path("e.toml").write_text(f'protocol = "t1"\nbudget_time = "1 s"\n{EXPERIMENT}')
    Path("d.toml").write_text(DEVICE)
    done = command("plan", "e.toml", "--out", "run")
    assert re.findall(r"(\w+): does not apply to t1", done.err) == ["lengths", "budget_time"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["cirq:ZerosSampler", "--map", "q1=3"], "the experiment's qubits are Q1"),
        (["cirq:GridQubit"], "without arguments"),
        (["./lab:make"], "write MODULE:NAME"),
    ],
)
def test_a_wrong_sampler_gets_a_message_and_leaves_nothing(command, options, words):
    Path("e.toml").write_text(PLANTED)
    done = command("run", "e.toml", "--out", "run", "--sampler", *options)
    assert (done.status, words in done.err, Path("run").exists()) == (2, True, False)


def test_a_pooled_tables_report_says_what_it_shows(command):
    rows = [f"{q},{m},{0.9**m:.3f}" for q in (0, 1) for m in (1, 2, 4, 8, 12, 16, 24, 32)]
    Path("rack7.csv").write_text("\n".join(["qubits,length,purity", *rows]))
    done = command("analyze", "rack7.csv", "--pool", "--report", "new/page.html", "--json")
    assert json.loads(done.out)[0]["pooled"]
    page = Path("new/page.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("Pooled", "Qubits 0-1", "rack7.csv"))
    assert re.search(r"The unitarity u is 0\.(89|90)", page)
