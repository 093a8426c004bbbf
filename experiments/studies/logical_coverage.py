"""How often the intervals of a diagnosed qubit's logical error hold the planted one.

python -m experiments.studies.logical_coverage [TRIALS]
"""

import sys
import tempfile

import numpy as np

import calib2rb
from calib2rb.analysis.codes.channels import pulse_and_wait
from calib2rb.runs.backends.acquire import acquire
from device_models import Channel, Device, Qubit

DEVICE = Device(qubits={"Q1": Qubit(t1_ns=80e3, t2_ns=70e3, x90_ns=25, readout_error=(0.01, 0.02))})
TRUTHS = {
    "calibrated": DEVICE,
    "miscalibrated": DEVICE.with_qubit("Q1", detuning_mhz=0.02, amplitude_error=0.01),
}
DELAYS_NS, NAMES = (0, 500), ("exact", "twirled", "ratio")


def held(truth, seed):
    settings = calib2rb.experiment(
        device=DEVICE,
        simulation={"device": truth},
        qubits=["Q1"],
        delays=[f"{ns} ns" for ns in DELAYS_NS],
        lengths=[1, 8, 40, 150],
        sequences=8,
        seed=seed,
    )
    with tempfile.TemporaryDirectory() as folder:
        run = calib2rb.plan(settings, folder)
        acquire(run, None)
        group = calib2rb.diagnose(run)["Q1"]
    for ns in DELAYS_NS:
        found = calib2rb.logical_error(group, delay_ns=ns)
        wanted = calib2rb.logical_error(Channel(pulse_and_wait(truth, "Q1", ns)))
        ends = [getattr(found, f"{name}_ci95") for name in NAMES]
        yield [
            low <= getattr(wanted, n) <= high for n, (low, high) in zip(NAMES, ends, strict=True)
        ]


if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 20
    for name, truth in TRUTHS.items():
        counts = np.sum([list(held(truth, seed)) for seed in range(trials)], axis=0)
        for ns, own in zip(DELAYS_NS, counts.tolist(), strict=True):
            print(f"{name}, {ns} ns, of {trials}:", dict(zip(NAMES, own, strict=True)), flush=True)
