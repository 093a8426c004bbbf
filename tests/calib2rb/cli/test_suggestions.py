"""What a message suggests works, and the limits that it names are in the manual."""

import ast
import importlib
import json
import re
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calib2rb
from calib2rb.cli.main import calib2rb as commands
from calib2rb.cli.main import main

ROOT = Path(__file__).parents[3]
WORD = r"(?:'[^']*'|[^\s,;()]*[^\s,;().])"
COMMAND = re.compile(r"(?<=: )calib2rb ([a-z].*)$", re.M)
OPTIONS = re.compile(rf"(?: --(?:column|protocol|dim|gate|outcome|dt|asymptote) {WORD})+")

US = np.linspace(0, 100, 41)
NOISE = np.random.default_rng(0).normal(0, 0.005, (2, 41))
DECAY = np.exp(-US / 20) + NOISE[0]
TWICE = {"delay_us": np.tile(US, 2), "signal": np.tile(DECAY * np.cos(US / 2), 2)}
LENGTHS = np.tile([1, 5, 20, 60, 150], 12)
RB = {"length": LENGTHS, "shots": 500}
RB |= {"survived": np.random.default_rng(0).binomial(500, 0.5 + 0.45 * 0.98**LENGTHS)}
TABLES = {
    "t1": {"delay_us": US, "signal": DECAY},
    "cycles": {"Wait time": 250 * US, "signal": DECAY},
    "unnamed": {"x0": US, "signal": DECAY},
    "dark": {"delay_us": US, "x0": DECAY, "y1": 1.0},
    "tau": {"tau (us)": US, "signal": DECAY},
    "polar": {"delay_us": US, "magnitude": 1 + DECAY, "phase": DECAY + NOISE[1]},
    "half": {"delay_us": US, "signal": DECAY, "other part": DECAY + NOISE[1]},
    "bent": {"delay_us": US, "signal": np.hypot(DECAY, 0.4), "i": DECAY, "q": 0.4 + NOISE[1]},
    "signs": TWICE | {"detuning signs": np.repeat([1, -1], 41)},
    "unitless": TWICE | {"detuning": np.repeat([0.08, -0.08], 41)},
    "states": TWICE | {"other qubit": np.repeat([0, 1], 41)},
    "rb": RB,
    "runs": RB | {"my run": np.repeat(range(12), 5)},
    "leaks": RB | {"leak count": 1},
    "clash": RB | {"sequence": 0, "my run": np.repeat(range(12), 5) ** 2 % 1000 + LENGTHS * 1e3},
}
FLIPS = "".join(
    f"(Gx)^{k} {{}}:{n} {{}}:{99 - n}\n" for k, n in enumerate([98, 50, 1, 49, 97, 52, 2])
)
QASM = "qubit q; bit c; {} c = measure q;"
FILES = {
    "device.toml": '[qubits.Q1]\nt1 = "50 us"\nt2 = "50 us"\nx90_duration = "30 ns"\n',
    "experiment.toml": 'protocol = "t1"\ndevice = "device.toml"\nqubits = "Q1"\n',
    "gst.txt": FLIPS.format(*"01" * 7),
    "named.txt": FLIPS.format(*["up", "down"] * 7),
    "own.txt": FLIPS.replace("Gx", "Gq").format(*"01" * 7),
    "lines.jsonl": json.dumps({"program": QASM.format("sx q;"), "counts": {"0": 5}}),
    "ticks.jsonl": json.dumps({"program": QASM.format("delay[8dt] q;"), "counts": {"0": 5}}),
}
# What the user is to fill in.
BLANKS = {"DEVICE.toml": "device.toml", "EXPERIMENT.toml": "experiment.toml", "NAME": "Q1"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, columns in TABLES.items():
        pd.DataFrame(columns).to_csv(f"{name}.csv", index=False)
    for name, text in FILES.items():
        Path(name).write_text(text)
    np.savez("my t1.npz", **TABLES["t1"])
    assert not main(["plan", "experiment.toml", "--out", "RUN"])
    plan_id = calib2rb.open_run("RUN").plan_id
    rows = "".join(f"{plan_id}-{k},{k % 2}.0,1000\n" for k in range(4))
    Path("counts.csv").write_text(f"circuit,outcome,count\n{rows}")
    calib2rb.ingest("RUN", "counts.csv")


@pytest.mark.parametrize(
    "typed",
    [
        "analyze t1.csv",
        *(
            f"analyze {name}.csv --protocol t1"
            for name in ("t1", "cycles", "polar", "half", "bent")
        ),
        "analyze unnamed.csv",
        "analyze unnamed.csv --protocol t1",
        "analyze unnamed.csv --protocol t1 --column delay=x0",
        "analyze dark.csv --protocol t1",
        "analyze tau.csv --protocol echo",
        "analyze t1.csv --protocol zz",
        "analyze signs.csv --protocol ramsey",
        "analyze unitless.csv --protocol ramsey",
        "analyze states.csv --protocol zz",
        *(f"analyze {name}.csv" for name in ("rb", "runs", "leaks", "clash")),
        *(f"analyze {name}" for name in ("gst.txt", "lines.jsonl", "device.toml", "counts.csv")),
        *(f"diagnose {name}" for name in ("device.toml", "experiment.toml", "counts.csv")),
        *(f"diagnose {name}" for name in ("t1.csv", "rb.csv", "'my t1.npz'")),
        *(f"diagnose {name}" for name in ("named.txt", "ticks.jsonl")),
        "diagnose own.txt",
        "diagnose RUN",
    ],
)
def test_each_suggestion_runs(folder, capsys, typed):
    capsys.readouterr()
    main(shlex.split(typed))
    said = "".join(capsys.readouterr())
    whole = [shlex.split(command) for command in COMMAND.findall(said)]
    amended = [amend(typed, found) for found in OPTIONS.findall(COMMAND.sub("", said))]
    assert whole or amended, said
    if whole == [["init"]]:  # it writes its own files
        Path("device.toml").unlink(), Path("experiment.toml").unlink()
    for arguments in whole + amended:
        status, answer = main([BLANKS.get(a, a) for a in arguments]), capsys.readouterr().err
        # A table without a protocol is asked for that next, and a pair's gate suits no one qubit.
        assert not status or "name the protocol" in answer != said or "Gq=Gcphase" in arguments, (
            arguments,
            answer,
        )


def amend(typed, options):
    """A column that is named anew loses the name that it was given before."""
    before, more = shlex.split(typed), shlex.split(options.replace("HEADING", "x0"))
    return [*(before[: before.index("--column")] if "--column" in before else before), *more]


@cache
def texts():
    """Each string of the source, with its module."""
    found = []
    for path in (
        path for top in ("calib2rb", "device_models") for path in (ROOT / top).rglob("*.py")
    ):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.JoinedStr | ast.Constant):
                found.append((module, node))
    return found


def test_every_option_that_the_source_names_exists():
    options = {
        name: {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        for name, command in commands.commands.items()
    }
    anywhere = {"--help"}.union(*options.values())
    for module, node in texts():
        text = node.value if isinstance(getattr(node, "value", None), str) else ""
        assert set(re.findall(r"(?<![\w(-])--[a-z][-a-z]+", text)) <= anywhere, (module, text)
        for name, rest in re.findall(r"calib2rb (\w+)((?: [A-Z.\w]*[A-Z]\S*| --\S+)*)", text):
            assert set(re.findall(r"--[-a-z]+", rest)) <= options.get(name, anywhere), (
                module,
                text,
            )


def test_the_limits_that_messages_name_are_in_the_manual():
    manual = (ROOT / "docs" / "reference" / "size-limits.md").read_text(encoding="utf-8")
    stated = {int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", manual)}
    limits = {
        (module, name.id)
        for module, node in texts()
        for name in ast.walk(node)
        if isinstance(name, ast.Name) and re.match("_?(MAX|MOST|LARGEST|HIGHEST)_", name.id)
        if ".reports." not in module  # those say how much is drawn
    }
    assert len(limits) > 30
    for module, name in sorted(limits):
        value = getattr(importlib.import_module(module), name)
        values = set(value.values()) if isinstance(value, dict) else {value}
        assert values <= stated, f"{module}.{name} belongs in docs/reference/size-limits.md"


def test_natural_guesses_work(folder):
    device = calib2rb.load_device("device.toml")
    assert isinstance(device, calib2rb.Device)
    settings = calib2rb.experiment(device=device, qubits="q1", lengths=[1, 2], delays=["0 ns"])
    assert settings.groups == calib2rb.load_experiment("experiment.toml").groups == (("Q1",),)
    [row] = calib2rb.analyze(TABLES["t1"] | {"qubits": "Q1"}, protocol="t1").rows
    assert (row.qubits, round(row.estimate("T1_us").value)) == (("Q1",), 20)
