"""`python -m experiments.benchmarks.data_set GST_dataset.txt`: one fit here and one by pyGSTi.

The file is that of the repository pyGSTio/supplemental-info-rpe-1, which has no licence and so is
not distributed. Both tools read it, and fit trace-preserving Gx and Gy from a cold start. Our time
includes the error bars. pyGSTi's does not, and it skips its gauge optimisation.
"""

import sys
import tempfile
import time
from pathlib import Path

from experiments.benchmarks.runner import in_new_process

PUBLISHED = {"Gx": "6.4e-05 ± 4.9e-05", "Gy": "2.7e-05 ± 3.5e-05"}  # rad, at 95%
TARGET_RATIO = 3
FIDUCIAL_GATES = 6  # at most, around each repeated germ
REPEATS = 2  # the quicker counts, so that neither tool pays for imports or compiling


def ours(path):
    import calib2rb

    [fit] = calib2rb.diagnose(path).groups
    angles = {label: figures["angle_error_rad"] for label, figures in fit.gates.items()}
    return {label: f"{a.value:.2e} ± {a.high - a.value:.1e}" for label, a in angles.items()}


def pygsti(path, simulator):
    import numpy as np
    from pygsti.io import read_dataset
    from pygsti.modelpacks.legacy import std1Q_XY
    from pygsti.protocols import GateSetTomography, GateSetTomographyDesign, ProtocolData

    # pyGSTi no longer reads its own old columns, "plus count, count total".
    rows = [line.split() for line in Path(path).read_text().splitlines()[1:]]
    lines = [f"{text} {float(total) - float(ones)} {ones}" for text, ones, total, *_ in rows]
    with tempfile.TemporaryDirectory() as folder:
        converted = Path(folder) / "data.txt"
        converted.write_text("\n".join(["## Columns = 0 count, 1 count", *lines]))
        data = read_dataset(str(converted), verbosity=0)
    target = std1Q_XY.target_model("full TP")
    target.sim = simulator
    stages = [[c for c in data if len(c) <= 2**k + FIDUCIAL_GATES] for k in range(11)]
    design = GateSetTomographyDesign(target.create_processor_spec(["*"]), stages, nested=True)
    protocol = GateSetTomography(target, gaugeopt_suite=None, verbosity=0)
    results = protocol.run(ProtocolData(design, data), disable_checkpointing=True)
    model = results.estimates["GateSetTomography"].models["final iteration estimate"]
    phases = {g: np.angle(np.linalg.eigvals(model.operations[g].to_dense())) for g in PUBLISHED}
    return {label: f"{own.max() - np.pi / 2:.2e}" for label, own in phases.items()}


def timed(tool, *arguments):
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        angles = tool(*arguments)
        seconds.append(time.process_time() - start)
    return {"CPU seconds": f"{min(seconds):.2f}", **angles}


def main():
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    rows = {"calib2rb": in_new_process(timed, ours, sys.argv[1])}
    for simulator in ("map", "matrix"):
        rows[f"pyGSTi, {simulator}"] = in_new_process(timed, pygsti, sys.argv[1], simulator)
    own, *theirs = (float(row["CPU seconds"]) for row in rows.values())
    import pandas as pd  # only now, after the runner has limited the threads

    print(pd.DataFrame({**rows, "published": PUBLISHED}).T.to_string(na_rep=""))
    ratio = min(theirs) / own
    print(
        f"ratio {ratio:.1f}, target {TARGET_RATIO}: {'met' if ratio >= TARGET_RATIO else 'missed'}"
    )


if __name__ == "__main__":
    main()
