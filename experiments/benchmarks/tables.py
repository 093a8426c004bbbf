"""Reading a large table of counts."""

import tempfile
from pathlib import Path

from calib2rb.runs.protocols.estimate import load_table


def million_rows() -> None:
    """The time includes writing the file."""
    circuits = [f"{prep},{basis},1000," for prep in (0, 1) for basis in "XYZ"]
    rows = (f"Q1,{i // 60_000},{i // 6},{circuits[i % 6]}{i % 997}\n" for i in range(10**6))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        path.write_text("qubits,length,sequence,prep,basis,shots,zeros\n" + "".join(rows))
        load_table(path, protocol="2rb")


TARGETS_S = {"million_rows": 10.0}
