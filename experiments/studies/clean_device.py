"""How often a run of a whole faultless device shows a false finding.

python -m experiments.studies.clean_device props_kingston.json JOB TRIALS FIRST_SEED

The device has the file's decay and readout, and no ZZ. JOB is one of the benchmark's `JOBS`.
"""

import re
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import tomli_w

import calib2rb
from device_models import load_device
from device_models.devices.toml import device_to_toml
from experiments.benchmarks.whole_device import JOBS, timed


def false_findings(device, job, seed):
    with tempfile.TemporaryDirectory() as folder:
        settings = {"device": "device.toml", "seed": seed, **JOBS[job]}
        Path(folder, "device.toml").write_text(device_to_toml(device))
        Path(folder, "job.toml").write_text(tomli_w.dumps(settings))
        _, printed = timed(folder, "run", "job.toml", "--out", "run")
        groups = calib2rb.diagnose(Path(folder, "run")).groups
    found = [f"{g.name}: {g.headline}" for g in groups if g.causes or g.suspects or not g.explained]
    found += re.findall(r"Outliers from the model \([1-9].*\n.*|ZZ \(kHz\): largest.*", printed)
    return found, re.search("Fits: .*", printed)[0]


if __name__ == "__main__":
    path, job, trials, first = sys.argv[1:]
    warnings.simplefilter("ignore")
    stated = load_device(path)
    clean = replace(stated, couplings=tuple(replace(c, zz_mhz=0.0) for c in stated.couplings))
    print("Simulated data.")
    for seed in range(int(first), int(first) + int(trials)):
        found, verdicts = false_findings(clean, job, seed)
        print(f"seed {seed}: {verdicts}; false findings: {found or 'none'}", flush=True)
