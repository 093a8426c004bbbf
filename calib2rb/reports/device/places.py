"""Where a device's qubits lie on its map."""

import math
import re
from typing import Any

import networkx
import numpy as np

from calib2rb.reports.device_map import Places, layout

_MOST_TO_RELAX = 300  # qubits; the time to lay out any graph grows as their cube


def places_of(graph: Any) -> Places:
    """Across and down, with couplings of about length 1."""
    if all(re.fullmatch(r"[qQ]?\d{1,4}_\d{1,4}", name) for name in graph):
        return {name: place * [1, -1] for name, place in layout(graph).items()}
    largest = graph.subgraph(max(networkx.connected_components(graph), key=len))
    places, branches = _lattice(largest), any(degree > 2 for _, degree in graph.degree)
    if not branches or (not places and len(largest) > _MOST_TO_RELAX):
        return _snake(list(networkx.dfs_preorder_nodes(graph)))
    places = places or dict(layout(largest))
    # Qubits that have lost their couplings go in rows below the rest.
    low, high = (ends(list(places.values()), axis=0) for ends in (np.min, np.max))
    width = int(high[0] - low[0]) + 1
    for k, name in enumerate(name for name in graph if name not in largest):
        places[name] = np.array([low[0] + k % width, high[1] + 1 + k // width])
    return places


def _lattice(graph: Any) -> dict[str, np.ndarray]:
    """IBM numbers a lattice row by row: the next number lies to the right, and others below.

    Empty if the numbers do not fit that.
    """
    found = {name: re.fullmatch(r"\D*(\d{1,9})", name) for name in graph}
    numbers = {name: int(match[1]) for name, match in found.items() if match}
    if len(numbers) < len(graph):
        return {}

    def step(start: str, end: str) -> np.ndarray:
        apart = numbers[end] - numbers[start]
        return np.sign(apart) * np.array([1.0, 0.0] if abs(apart) == 1 else [0.0, 1.0])

    places = {(first := next(iter(graph))): np.zeros(2)}
    for start, end in networkx.bfs_edges(graph, first):
        places[end] = places[start] + step(start, end)
    fits = all(
        (places[end] - places[start] == step(start, end)).all() for start, end in graph.edges
    )
    return places if fits and len({tuple(p) for p in places.values()}) == len(places) else {}


def _snake(names: list[str]) -> Places:
    """Chains, and qubits without couplings, wind through a square."""
    width = math.ceil(math.sqrt(len(names)))
    rows, columns = np.divmod(np.arange(len(names)), width)
    columns = np.where(rows % 2, width - 1 - columns, columns)
    return dict(zip(names, np.column_stack([columns, rows]).astype(float), strict=True))
