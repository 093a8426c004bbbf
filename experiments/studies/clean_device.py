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

import calib2rb
from device_models import load_device
from experiments.benchmarks.whole_device import JOBS


def false_findings(device, job, seed):
    with tempfile.TemporaryDirectory() as folder:
        settings = calib2rb.experiment(device=device, seed=seed, **JOBS[job])
        analysis = calib2rb.run(settings, Path(folder, "run"))
        printed, groups = repr(analysis), calib2rb.diagnose(analysis.run).groups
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
