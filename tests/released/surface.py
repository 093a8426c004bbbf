"""What programs can rely on: public names, flags, JSON keys, and the numbers of known runs.

Run this file on a release's checkout to record it: `python surface.py > COMMIT.json`.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from functools import cached_property
from pathlib import Path

SIZE = "lengths = [1, 2, 4, 8, 16, 32, 64]\nsequences = 10\nshots = 200\n"
EXPERIMENTS = {
    "2rb": f'qubits = ["Q1"]\ndelays = ["100 ns", "400 ns"]\n{SIZE}',
    "pair": 'qubits = ["Q1", "Q2"]\nlengths = [1, 2, 4, 8, 16]\nsequences = 10\nshots = 200\n',
    "crosstalk": f'qubits = ["Q1"]\ncrosstalk = true\n{SIZE}',
    "rb": f'protocol = "rb"\nqubits = ["Q1"]\ndelays = ["1 us"]\n{SIZE}',
    "interleaved": f'protocol = "interleaved"\nqubits = ["Q1"]\ngate = "1 us"\n{SIZE}',
    "unitarity": f'protocol = "unitarity"\nqubits = ["Q1"]\ndelays = ["1 us"]\n{SIZE}',
    "trb": f'protocol = "trb"\nqubits = ["Q1"]\ndelays = ["1 us"]\n{SIZE}',
    "t1": 'protocol = "t1"\nqubits = ["Q1"]\n',
    "ramsey": 'protocol = "ramsey"\nqubits = ["Q1"]\n',
    "echo": 'protocol = "echo"\nqubits = ["Q1"]\n',
    "zz": 'protocol = "zz"\nqubits = ["Q1", "Q2"]\n',
}
DEVICE = """
[qubits]
Q1 = {t1 = "50 us", t2 = "40 us", x90_duration = "20 ns", readout_error = [0.01, 0.03]}
Q2 = {t1 = "60 us", t2 = "55 us", x90_duration = "20 ns", readout_error = 0.02}
[[couplings]]
qubits = ["Q1", "Q2"]
zz = "150 kHz"
cz_duration = "60 ns"
cz_error = 0.02
"""
COMMANDS = [
    *(f"run {name}.toml --out {name} --json" for name in EXPERIMENTS),
    "plan 2rb.toml --out planned --json",
    "analyze 2rb --method paper --json",
    "predict device.toml --qubits Q1 --delays 100ns --json",
    "design --qubits 1 --order 2 --verify --json",
    "compare 2rb --no-suspects --fit Q1.t2 --json",
    "update device.toml t1 --out new.toml --json",
    "diff t1 t1 --json",
    "run faulty.toml --out faulty --json",
    "diagnose faulty --json",
    "diagnose pair --json",
    "diagnose crosstalk --json",
    "diagnose gst.txt --json",
    "update device.toml faulty --out corrected.toml --json",
    "history t1 faulty --json",
    "history faulty 2rb --diagnose --json",
    "qec device.toml --distance 3 --shots 200 --readout-duration 500ns --json",
]
# The run on which a diagnosis has corrections to hand out.
FAULTY = f'{EXPERIMENTS["2rb"]}[simulation]\ndevice = "detuned.toml"\n'
DATA_SET = """## Columns = 0 count, 1 count
{} 990 10
Gx 510 490
Gy 495 505
GxGx 25 975
GyGy 20 980
GxGy 480 520
(Gx)^4 975 25
"""
STORED = Path("tests/calib2rb/runs/storage/formats")
# Members that only the package's own modules use.
INTERNAL = ("unknowns", "with_findings")
# Their constructors are documented as internal.
MADE_BY_FUNCTIONS = ("Run", "Analysis", "Experiment")


def arguments(function):
    """Each argument's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    """Every public function, class and member, with its arguments if it takes any."""
    found = {}
    for package in map(importlib.import_module, ("calib2rb", "device_models")):
        for name in package.__all__:
            value, key = getattr(package, name), f"{package.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[key] = None if is_error or name in MADE_BY_FUNCTIONS else arguments(value)
            if inspect.isclass(value):
                found |= {f"{key}.{member}": args for member, args in _members(value).items()}
    return found


def _members(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    found = dict.fromkeys([*(f.name for f in fields), *getattr(cls, "model_fields", ())])
    for base in cls.__mro__:
        if base.__module__.startswith(("calib2rb", "device_models")):
            for name, member in vars(base).items():
                if isinstance(member, property | cached_property):
                    found[name] = None
                elif inspect.isfunction(member) or isinstance(member, classmethod):
                    found.setdefault(name, arguments(getattr(cls, name)))
    return {name: args for name, args in found.items() if not name.startswith("_")}


def flags():
    """For each command, whether each option takes a value, and its choices."""
    from calib2rb.cli.main import calib2rb

    return {
        name: {
            flag: {
                "is_flag": getattr(param, "is_flag", False),
                "required": param.required,
                "choices": list(getattr(param.type, "choices", ())),
            }
            for param in command.params
            for flag in param.opts + param.secondary_opts
            if flag.startswith("-")
        }
        for name, command in calib2rb.commands.items()
    }


def json_keys(folder):
    """The keys that each of `COMMANDS` prints, nested ones as `outer.inner`."""
    with contextlib.chdir(folder):
        Path("device.toml").write_text(DEVICE)
        Path("detuned.toml").write_text(DEVICE.replace("Q1 = {", 'Q1 = {detuning = "80 kHz", '))
        Path("gst.txt").write_text(DATA_SET)
        for name, text in (EXPERIMENTS | {"faulty": FAULTY}).items():
            Path(f"{name}.toml").write_text(f'device = "device.toml"\n{text}')
        return {command: sorted(_keys(printed(*command.split()))) for command in COMMANDS}


def handed_out(folder):
    """The members of what public functions return, from the runs that `json_keys` left there."""
    import calib2rb

    with contextlib.chdir(folder):
        group = calib2rb.diagnose("faulty")["Q1"]
        study = calib2rb.qec("device.toml", distances=[3], shots=200, given={"readout_ns": 500})
        objects = {
            "group": group,
            "group.corrections": group.corrections[0],
            "group.budgets": group.budgets[0],
            "group.fitted": group.fitted,
            "group.neighbours": calib2rb.diagnose("crosstalk")["Q1"].neighbours[0],
            "history": calib2rb.history("t1", "faulty"),
            "qec": study,
            "qec.distances": study.distances[3],
            "qec.twirl": study.twirl,
            "update": calib2rb.update("device.toml", "faulty"),
            "diff": calib2rb.diff("t1", "t1"),
        }
    return {
        f"{name}.{member}": args
        for name, value in objects.items()
        for member, args in _members(type(value)).items()
        if member not in INTERNAL
    }


def _keys(value):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item)}
    if isinstance(value, dict):
        return {*value, *(f"{key}.{inner}" for key in value for inner in _keys(value[key]))}
    return set()


def main_job(experiment, folder):
    """The estimates of the main job from its moments, and their predictions."""
    import calib2rb

    run = calib2rb.run(experiment, Path(folder) / "main").run
    table = calib2rb.analyze(run, method="joint").comparison
    return table[["measured", "measured_err", "predicted"]].to_numpy().tolist()


def diagnosis(run):
    """For each group of a stored run: its verdict and causes, and each estimate with its error."""
    return [
        {key: group[key] for key in ("qubits", "verdict", "explained", "causes", "suspects")}
        | {"estimates": dict(_estimates(group))}
        for group in printed("diagnose", str(run), "--json")
    ]


def _estimates(value, path=""):
    for key, inner in enumerate(value) if isinstance(value, list) else value.items():
        if isinstance(inner, list | dict):
            yield from _estimates(inner, f"{path}{key}.")
        elif isinstance(value, dict) and value.get(f"{key}_err") is not None:
            yield f"{path}{key}", [inner, value[f"{key}_err"]]


def printed(*words):
    from calib2rb.cli.main import main

    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(words) == 0, words
    return json.loads(out.getvalue())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {
            "names": public_names(),
            "flags": flags(),
            "keys": json_keys(scratch),
            "handed_out": handed_out(scratch),
            "diagnoses": {
                run.relative_to(STORED).as_posix(): diagnosis(run)
                for run in sorted(STORED.glob("*/*"))
                if run.name not in ("t1", "ramsey")
            },
            "main_job": dict(enumerate(main_job("experiments/paper_sweep.toml", scratch))),
        }
    blocks = (
        f'"{title}": {{\n'
        + ",\n".join(f" {json.dumps(str(k))}: {json.dumps(v)}" for k, v in part.items())
        + "\n}"
        for title, part in parts.items()
    )
    print("{\n" + ",\n".join(blocks) + "\n}")
