"""The size of the inductive designs' circuits, over the number of qubits N and the order t."""

import math
from collections import Counter
from concurrent.futures import Executor
from itertools import product

import cirq
import pandas as pd
from matplotlib.figure import Figure
from sympy.utilities.iterables import partitions

import calib2rb
from experiments.paper.figures import panels
from experiments.paper.tables import Row, table_of

_TITLES = {
    "phases": "Random phases (dashed: the paper's construction)",
    "cz": "CZ gates (dashed: the paper's order estimate)",
    "x90": "X90 pulses",
}


def study(*, quick: bool, executor: Executor | None) -> tuple[pd.DataFrame, Figure]:
    points = product((1, 2, 3), (2, 4)) if quick else product((1, 2, 3, 4), (2, 4, 6))
    table = table_of(calib2rb.sweep(_trial, points, executor))

    figure, row = panels("One element of the inductive design: exact counts", 1, 3)
    for axes, (name, title) in zip(row, _TITLES.items(), strict=True):
        rows = table[(table["quantity"] == name) & (table["ours"] > 0)]
        for index, (order, own) in enumerate(rows.groupby("order")):
            axes.semilogy(own["qubits"], own["ours"], "o-", c=f"C{index}", label=f"t = {order}")
            axes.plot(own["qubits"], own["paper"], "--", c=f"C{index}")
        axes.set(xlabel="Qubits", xticks=rows["qubits"].unique())
        axes.set_title(title, fontsize=10)
    return table, figure


def _trial(point: tuple[int, int]) -> list[Row]:
    """`ours` is counted in a design and a circuit that were built, and `theory` without them."""
    qubits, order = point
    design = calib2rb.design("inductive", qubits=qubits, order=order)
    (circuit,) = calib2rb.DesignCircuits(design).sample(1, seed=0)
    built = Counter(operation.gate for operation in circuit.all_operations())
    counted = calib2rb.gate_counts(design)
    # At an even order, our steps share zeros: t/2 + 1 rotations on the first qubit, then t.
    shared = [order // 2 + 1] + [order] * (qubits - 1)
    one_each = [_partition_count(order, 2**step) for step in range(qubits)]
    estimate = math.exp(math.pi * math.sqrt(2 * order / 3) * (qubits - 1))
    counts = {
        "phases": ("construction", _phases(one_each), _phases(shared), design.width),
        "cz": ("order estimate", estimate, counted["cz"], built[cirq.CZ]),
        "x90": (None, math.nan, counted["x90"], built[cirq.X**0.5]),
    }
    labels = {"qubits": qubits, "order": order, "method": "count", "ours_data": "exact"}
    columns = "paper_data", "paper", "theory", "ours"
    return [
        labels | {"quantity": name} | dict(zip(columns, values, strict=True))
        for name, values in counts.items()
    ]


def _phases(rotations: list[int]) -> int:
    """A step with L rotations has L + 1 layers, each of two blocks from the step before."""
    return math.prod(2 * (count + 1) for count in rotations)


def _partition_count(largest: int, parts: int) -> int:
    return sum(1 for size in range(1, largest + 1) for _ in partitions(size, m=parts))
