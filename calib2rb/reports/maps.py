"""Where a device's qubits lie on a map."""

import math
import re
from collections.abc import Iterable
from typing import Any

import lazy_loader
import numpy as np

from calib2rb.core.data import Group

networkx = lazy_loader.load("networkx")  # slow to import, and most reports have no map
Places = dict[str, np.ndarray]
_MOST_TO_RELAX = 300  # qubits; the time to lay out any graph grows as their cube


def graph_of(names: Iterable[str], groups: Iterable[Group]) -> Any:
    graph = networkx.empty_graph(list(names))
    for group in groups:
        networkx.add_path(graph, group)
    return graph


def map_places(graph: Any) -> Places:
    """Across and down, with couplings of about length 1."""
    if grid := _grid(graph):
        return grid
    largest = graph.subgraph(max(networkx.connected_components(graph), key=len))
    places, branches = _lattice(largest), any(degree > 2 for _, degree in graph.degree)
    if not branches or (not places and len(largest) > _MOST_TO_RELAX):
        return _snake(list(networkx.dfs_preorder_nodes(graph)))
    places = places or layout(largest)
    # Qubits that have lost their couplings go in rows below the rest.
    low, high = (ends(list(places.values()), axis=0) for ends in (np.min, np.max))
    width = int(high[0] - low[0]) + 1
    for k, name in enumerate(name for name in graph if name not in largest):
        places[name] = np.array([low[0] + k % width, high[1] + 1 + k // width])
    return places


def _lattice(graph: Any) -> Places:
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
    fits = all((places[b] - places[a] == step(a, b)).all() for a, b in graph.edges)
    return places if fits and len({tuple(p) for p in places.values()}) == len(places) else {}


def _snake(names: list[str]) -> Places:
    """Chains, and qubits without couplings, wind through a square."""
    width = math.ceil(math.sqrt(len(names)))
    rows, columns = np.divmod(np.arange(len(names)), width)
    columns = np.where(rows % 2, width - 1 - columns, columns)
    return dict(zip(names, np.column_stack([columns, rows]).astype(float), strict=True))


def _grid(graph: Any) -> Places:
    """Names such as 4_5 are a row and a column. Empty unless all are such."""
    cells = {name: re.fullmatch(r"[qQ]?(\d{1,4})_(\d{1,4})", name) for name in graph}
    grid = {name: np.array([int(c[2]), int(c[1])], dtype=float) for name, c in cells.items() if c}
    return grid if len(grid) == len(graph) else {}


def layout(graph: Any) -> Places:
    """Across and up: on a grid, or else wherever couplings get about length 1."""
    if grid := _grid(graph):
        return {name: place * [1, -1] for name, place in grid.items()}
    steps = dict(networkx.shortest_path_length(graph))
    apart = max(max(row.values()) for row in steps.values()) + 1
    distances = {a: {b: steps[a].get(b, apart) for b in graph} for a in graph}
    found = networkx.kamada_kawai_layout(graph, dist=distances)
    points = np.array(list(found.values()))
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T  # the long axis lies flat
    points /= np.median([np.linalg.norm(found[a] - found[b]) for a, b in graph.edges])
    return dict(zip(found, points * (-1 if points[0, 0] > 0 else 1), strict=True))
