"""A new error, declared once and then put through the product. It prints what came of it.

Terms are declared before the first device is, so this runs in a process of its own.
"""

import json
import sys
from pathlib import Path

from device_models.devices.fields import ErrorTerm, Generator, Knob, Prior
from device_models.devices.terms import TERMS, X

TERMS.append(
    ErrorTerm(
        name="carrier_mhz",
        kind="frequency",
        meaning="The Rabi rate of a drive that leaks through the mixer.",
        generator=Generator(X / 2, ("always",)),
        prior=Prior(),
        scale=0.02,
        cause="carrier_leak",
        words="leaking carrier",
        knob=Knob(
            name="mixer_khz",
            setting="mixer_offset_mhz",
            advice="{way} the mixer offset of {first} by {size} kHz",
        ),
    )
)

STATED = '[qubits.A]\nt1 = "150 us"\nt2 = "120 us"\nx90_duration = "30 ns"\n'


def main(folder):
    import calib2rb
    from calib2rb.reports.diagnosis import record_of

    def run(name, device):
        experiment = calib2rb.experiment(
            device=folder / device,
            qubits=["A"],
            delays=["0 ns", "400 ns"],
            lengths=[1, 4, 16, 64, 256],
            sequences=6,
            shots=1000,
            simulation={"device": folder / "truth.toml"},
        )
        return calib2rb.run(experiment, folder / name).run

    (folder / "stated.toml").write_text(STATED)
    (folder / "truth.toml").write_text(STATED + 'carrier = "20 kHz"\n')
    first = run("first", "stated.toml")
    calib2rb.update(folder / "stated.toml", first, out=folder / "corrected.toml")
    stated, truth = (
        calib2rb.predict(folder / name, ["A"], [400], model="idle")["F"].item()
        for name in ("stated.toml", "truth.toml")
    )
    return {
        "predicted_loss": stated - truth,
        "before": record_of(calib2rb.diagnose(first)["A"]),
        "compared": calib2rb.compare(first).cause,
        "after": record_of(calib2rb.diagnose(run("second", "corrected.toml"))["A"]),
    }


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1]))))
