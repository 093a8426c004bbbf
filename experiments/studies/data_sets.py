"""How well data sets are diagnosed.

python -m experiments.studies.data_sets qubit|phases|pair|memory|still TRIALS
python -m experiments.studies.data_sets Memory_RB.json ...
"""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from calib2rb.analysis.diagnosis.diagnose import diagnose_group
from calib2rb.analysis.gate_sets.memory_rb import fit_memory
from calib2rb.readers.pygsti.files import read_pygsti
from calib2rb.readers.quantinuum import read_memory_rb
from experiments.studies import planted_data_sets as planted
from experiments.studies.planted_data_sets import channel, turn

QUARTER = np.pi / 2
ANGLE, INCOHERENT = "angle_error_rad", "incoherent_error"


def qubit(rng):
    """Tomography up to 64 gates with 200 shots, and errors of about 0.01 rad."""
    (x, y, skew, z), loss = 0.01 * rng.normal(size=4), 10 ** rng.uniform(-4, -2.5)
    gates = {
        "Gx": turn(X=QUARTER + x),
        "Gy": turn(X=-(QUARTER + y) * np.sin(skew), Y=(QUARTER + y) * np.cos(skew)),
        "Gi": turn(Z=z),
    }
    channels = {label: channel(unitary, loss) for label, unitary in gates.items()}
    text = planted.pygsti_text(
        channels, planted.tomography([*planted.GERMS, ("Gi",)], 64), 200, rng
    )
    return diagnose_group(read_pygsti(text, {}, {})[0]), {
        "Gx": {ANGLE: x, INCOHERENT: loss},
        "Gy": {ANGLE: y, "axis_to_Gx_error_rad": skew},
        "Gi": {ANGLE: abs(z), "rotation_z_rad": z},
    }


def phases(rng):
    """Robust phase estimation, whose few circuits leave most of each channel open."""
    x, y = 0.01 * rng.normal(size=2)
    channels = {"Gx": channel(turn(X=QUARTER + x), 1e-4), "Gy": channel(turn(Y=QUARTER + y), 1e-4)}
    powers = sorted({2**k + more for k in range(11) for more in (0, 1)})
    circuits = [((), (label,), power, ()) for label in channels for power in powers]
    text = planted.pygsti_text(channels, circuits, 400, rng)
    return diagnose_group(read_pygsti(text, {}, {})[0]), {"Gx": {ANGLE: x}, "Gy": {ANGLE: y}}


def pair(rng):
    """600 random germs up to 32 gates with 500 shots."""
    a, b, phase, *angles = 0.02 * rng.normal(size=7)
    axes = {"Gxpi2:0": "XI", "Gypi2:0": "YI", "Gxpi2:1": "IX", "Gypi2:1": "IY"}
    errors = dict(zip(axes, angles, strict=True))
    channels = {g: channel(turn(**{axes[g]: QUARTER + errors[g]}), 5e-4) for g in axes}
    cz = np.diag(np.exp(1j * np.array([0, b, a, np.pi + a + b + phase])))
    channels["Gcphase:0:1"] = channel(cz, 5e-3)
    circuits = planted.random_circuits(list(channels), [1, 2, 4, 8, 16, 32], 100, rng)
    text = planted.pygsti_text(channels, circuits, 500, rng, "@(0,1)")
    truths = {label: {ANGLE: error} for label, error in errors.items()}
    truths["Gcphase:0:1"] = {"cz_z1_rad": a, "cz_z2_rad": b, ANGLE: phase}
    return diagnose_group(read_pygsti(text, {}, {})[0]), truths


def memory(rng, size_rad=0.023):
    """The size and the errors of H2-1's run of 2024-05-20."""
    angle = size_rad * rng.choice([-1, 1])
    document = planted.memory_document([angle] * 56, 4e-4, [2, 32, 128], 4, 100, rng)
    truths = {ANGLE: size_rad, "rotation_z_rad": angle, "error": 4e-4 + angle**2 / 6}
    return diagnose_group(read_memory_rb(document, "simulated")), {"step": truths}


def still(rng):
    return memory(rng, 0.0)


def coverage(trial, trials):
    rows, groups = [], []
    for seed in range(trials):
        group, truths = trial(np.random.default_rng([1, seed]))
        groups.append(group)
        for label, own in truths.items():
            for name, truth in own.items():
                if e := group.gates[label][name]:
                    pull = (e.value - truth) / e.err
                    rows.append((label, name, e.low <= truth <= e.high, pull**2, e.err))
    frame = pd.DataFrame(rows, columns=["gate", "quantity", "covered", "pull²", "err"])
    by_quantity = frame.groupby(["gate", "quantity"])
    print(by_quantity.mean().assign(given=by_quantity.size()).to_string())
    print(f"covered in all: {frame['covered'].mean():.1%} of {len(frame)}")
    print(pd.Series([f"{g.verdict}: {g.headline}" for g in groups]).value_counts().head(6))


def measured(path):
    document = json.loads(Path(path).read_text())
    group = diagnose_group(read_memory_rb(document, path))
    step, details = group.gates["step"], group.details
    return {
        "file": Path(path).stem,
        "error": repr(step["error"]),
        "turn": repr(step[ANGLE]),
        **{key: f"{details[key]:.2g}" for key in details if key.startswith(("p_", "t", "si"))},
        **{f"gain about {axis}": round(gain(document, axis), 1) for axis in "zxy"},
        "variance per shot": shared_failures(document),
    }


def gain(document, axis):
    """Twice the log-likelihood that a turn gains. Those about X and Y are the controls."""
    if axis != "z":
        pulse = {"x": "ry", "y": "rx"}[axis]
        there, back = (rf"{pulse}({s}pi/2) \1; {pulse}({s}pi/2) \2;" for s in ("", "-"))
        step = re.compile(r"(?:RZZ\(0\)|if\(.*\) ZZ) (q\[\d+\]), ?(q\[\d+\]);")
        qasm = {k: step.sub(rf"{there} \g<0> {back}", v) for k, v in document["qasm"].items()}
        document = document | {"qasm": qasm}
    fits = fit_memory(read_memory_rb(document, ""))
    return fits.still.deviance - fits.fit.deviance


def shared_failures(document):
    """The variance of the number of qubits that fail in a shot, over that of independent qubits.

    It exceeds 1 if noise that all qubits share changes from shot to shot.
    """
    longest = max(document["sequence_info"], key=int)
    ratios = []
    for name, shots in document.get("raw_data", {}).items():
        if f"({longest}," in name:
            bits = np.array([list(shot) for shot in shots["c"]], dtype=int)
            failed = bits != np.median(bits, axis=0)
            ratios.append(failed.sum(axis=1).var() / failed.var(axis=0).sum())
    return f"{np.mean(ratios):.2f} ± {pd.Series(ratios).sem():.2f}" if ratios else ""


if __name__ == "__main__":
    trials = {trial.__name__: trial for trial in (qubit, phases, pair, memory, still)}
    if len(sys.argv) == 3 and sys.argv[1] in trials:
        coverage(trials[sys.argv[1]], int(sys.argv[2]))
    elif sys.argv[1:]:
        print(pd.DataFrame(map(measured, sys.argv[1:])).to_string(index=False))
    else:
        sys.exit(__doc__)
