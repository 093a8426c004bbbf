"""A worked calibration on a simulated qubit whose frequency is not what its device file says.

Measure 2-RB, let the model comparison name the cause, confirm it with Ramsey, move the
oscillator, and measure again. Only the simulator is given the true frequency.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import calib2rb
from calib2rb import compare, diff, update
from device_models import Device, Qubit, load_device

QUBIT = Qubit(t1_ns=40e3, t2_ns=30e3, x90_ns=20, readout_error=(0.02, 0.05), frequency_mhz=5200)
BELIEVED = Device(qubits={"Q1": QUBIT}, name="One transmon")


def calibrate(truth: Device, out: Path, sequences: int) -> Any:
    def measure(name: str, device: Device, **settings: Any) -> calib2rb.Analysis:
        """On hardware, leave out `simulation` and give `run` a sampler."""
        simulation = {"device": truth}
        planned = calib2rb.experiment(
            device=device, qubits=["Q1"], simulation=simulation, **settings
        )
        return calib2rb.run(planned, out / name)

    sweep = {"delays": ["100 ns", "300 ns"], "sequences": sequences}
    before = measure("before", BELIEVED, seed=1, **sweep)
    print(f"1. Measure\n{before}\n")

    diagnosis = compare(out / "before")
    print("2. Diagnose", *diagnosis.finding, "", sep="\n")
    if diagnosis.cause != ("Q1.detuning",):
        raise SystemExit("The comparison does not name a detuning, so the oscillator stays.")

    ramsey = measure("ramsey", BELIEVED, protocol="ramsey", seed=2)
    print(f"3. Correct the frame\n{update(BELIEVED, ramsey, out=out / 'calibrated.toml')}\n")

    after = measure("after", load_device(out / "calibrated.toml"), seed=3, **sweep)
    changes = diff(before, after)
    print(f"4. Measure again\n{changes}")
    return changes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer sequences")
    parser.add_argument("--detuning-khz", type=float, default=-180, help="the hidden detuning")
    arguments = parser.parse_args()
    Path("out").mkdir(exist_ok=True)
    out = Path(tempfile.mkdtemp(prefix="calibration-", dir="out"))
    true_mhz = (QUBIT.frequency_mhz or 0) + arguments.detuning_khz / 1e3
    calibrate(
        BELIEVED.with_qubit("Q1", frequency_mhz=true_mhz), out, 30 if arguments.quick else 100
    )
    print(f"\nThe runs and their reports are in {out}.")


if __name__ == "__main__":
    main()
