"""`calibrate` beside Qibocal's Ramsey, DRAG and flipping routines, on one emulated qubit.

python -m experiments.benchmarks.against_qibocal TRIALS
"""

import logging
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from qibocal import protocols
from qibocal.calibration import CalibrationPlatform
from qibocal.calibration.calibration import Calibration
from qibolab import AveragingMode

import calib2rb
from experiments.benchmarks import emulated

LONGEST_NS, READOUT_ERROR = 2000, 0.02
# Sized for these faults and that length, in the order in which each depends on the last.
ROUTINES = (
    (protocols.ramsey, {"delay": (16, LONGEST_NS - 64, 64), "detuning": 2e6}),
    (protocols.drag_tuning, {"beta": (-0.4, 0.99, 0.07), "nflips": 8}),
    (protocols.flipping, {"nflips_max": 30, "nflips_step": 1, "delta_amplitude": 0.016}),
)


class Lab(CalibrationPlatform):
    """Adds what the emulator lacks: readout error, and the shot noise of an average."""

    shots = 0

    def execute(self, sequences, sweepers=None, **options):
        results, count = super().execute(sequences, sweepers, **options), options["nshots"]
        is_averaged = options["averaging_mode"] is AveragingMode.CYCLIC
        draws = count if is_averaged else 1
        for key, ones in results.items():
            chance = READOUT_ERROR + (1 - 2 * READOUT_ERROR) * np.asarray(ones)
            results[key] = self.rng.binomial(draws, chance) / draws
            self.shots += draws * chance.size
        return results


def lab(faults, rng):
    known = {"t1": (emulated.T1_NS, 0), "t2": (emulated.T2_NS, 0)}
    known["readout"] = {"fidelity": 1 - 2 * READOUT_ERROR}
    calibration = Calibration(single_qubits={0: known})
    machine = Lab(**vars(emulated.platform(**faults)), calibration=calibration)
    machine.rng = rng
    return machine


def by_calib2rb(machine):
    limits, seed = {"max_duration": f"{LONGEST_NS} ns"}, int(machine.rng.integers(2**31))
    experiment = calib2rb.experiment(qubits=["Q0"], limits=limits, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        calib2rb.calibrate(experiment, Path(folder, "loop"), sampler=machine)


def by_qibocal(machine, shots, passes):
    for routine, settings in ROUTINES * passes:
        parameters = routine.parameters_type.load(settings | {"nshots": shots})
        data, _ = routine.acquisition(parameters, machine, [0])
        routine.update(routine.fit(data)[0], machine, 0)


TOOLS = {
    "before": lambda machine: None,
    "calib2rb": by_calib2rb,
    "Qibocal, 300 shots a point": partial(by_qibocal, shots=300, passes=1),
    "Qibocal, 1,000 shots a point, twice": partial(by_qibocal, shots=1000, passes=2),
}


def trial(seed):
    rng = np.random.default_rng(seed)
    faults = {
        "detuning_khz": rng.uniform(-300, 300),
        "amplitude_error": rng.uniform(-0.03, 0.03),
        "beta": emulated.BETA + rng.uniform(-0.35, 0.35),
    }
    for name, tool in TOOLS.items():
        tool(machine := lab(faults, rng))
        row = {
            "tool": name,
            "shots": machine.shots,
            "X90": emulated.rotation_infidelity(machine),
            "X180": emulated.rotation_infidelity(machine, np.pi),
            "kHz": abs(machine.config("0/drive").frequency - emulated.FREQUENCIES_HZ[0]) / 1e3,
        }
        print(seed, row, file=sys.stderr, flush=True)
        yield row


if __name__ == "__main__":
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    rows = pd.DataFrame(row for seed in range(int(sys.argv[1])) for row in trial(seed))
    summary = rows.groupby("tool", sort=False).agg(["median", "max"])
    print(summary.to_string(float_format="{:.3g}".format))
