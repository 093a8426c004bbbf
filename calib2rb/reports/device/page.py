"""The device report: one offline page with a map, whose first screen says what needs attention."""

import base64
import hashlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import networkx
import numpy as np
from markupsafe import Markup
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize, to_hex

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.core.data import Group
from calib2rb.core.result import Estimate
from calib2rb.reports.chart import round_numbers
from calib2rb.reports.crosstalk_map import Places, layout
from calib2rb.reports.device.overview import Overview, brief, in_full, resolved, title_of
from calib2rb.reports.device.subjects import INFIDELITY, SHARE, ZZ, Subject, shown_expectation
from calib2rb.reports.diagnosis import shown_group
from calib2rb.reports.goodness_of_fit import decay_charts
from calib2rb.reports.page import render_page

_BINS = 24
_SMALLEST_SHARE = 0.2  # at the top of the scale, so that a well calibrated device stays pale


@dataclass(frozen=True)
class Scale:
    """From a quantity's values to colours."""

    name: str
    norm: Normalize
    colours: str

    def place(self, values: Any) -> np.ndarray:
        """From 0 to 1."""
        return np.asarray(self.norm(np.clip(values, self.norm.vmin, self.norm.vmax)))

    def paint(self, place: float) -> tuple[str, str]:
        """A fill, and the ink that can be read on it."""
        fill = colormaps[self.colours](float(place))
        return to_hex(fill), "#fff" if np.dot(fill[:3], [0.3, 0.59, 0.11]) < 0.5 else "#111"


def _scale_of(name: str, found: Iterable[Estimate]) -> Scale:
    values, errs = np.array([[each.value, each.err] for each in found] or [[1, 1]]).T
    noise = 10 * float(np.median(errs))  # what is barely resolved stays pale
    if name == SHARE:
        return Scale(
            name, Normalize(0, np.clip(max(*values, noise), _SMALLEST_SHARE, 1)), "Purples"
        )
    if name.endswith("_khz"):
        span = max(*np.abs(values), noise) or 1
        return Scale(name, Normalize(-span, span), "RdBu_r")
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    middle = np.median(positive)
    low, high = min(*positive, middle / 1.5), max(*positive, middle * 1.5)
    return Scale(name, LogNorm(low, high), "YlOrRd" if name == INFIDELITY else "YlOrRd_r")


def histogram(scale: Scale, found: Iterable[Estimate]) -> dict[str, Any]:
    """Bars in the map's colours, so that it is the map's legend too. Places run from 0 to 1."""
    counts, edges = np.histogram(scale.place([each.value for each in found]), _BINS, (0, 1))
    bars = [
        (start, count / max(counts.max(), 1), count, scale.paint(start + 0.5 / _BINS)[0])
        for start, count in zip(edges, counts, strict=False)
    ]
    norm: Any = scale.norm
    marked = round_numbers(norm.vmin, norm.vmax, log=isinstance(norm, LogNorm))
    ticks = [(float(scale.place(x)), brief(scale.name, x)) for x in marked]
    return {"bars": bars, "width": 1 / _BINS, "ticks": ticks, "most": counts.max()}


_MOST_TO_RELAX = 300  # qubits; the time to lay out any graph grows as their cube


def map_places(graph: Any) -> Places:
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


_MORE_COLUMNS = ("T1_us", "T2_us", "detuning_khz", "amplitude_error", "cz_phase_rad")
_MOST_DECAYS = 4  # of one group: its first and its last conditions
_UNMEASURED, _UNRESOLVED = ("#ffffff", "#555"), ("url(#hatched)", "#111")


def device_page(
    overview: Overview,
    experiment: Experiment,
    *,
    simulated: bool,
    remarks: Sequence[str],
    about: Mapping[str, str],
) -> str:
    subjects, graph = overview.subjects, _graph(overview, experiment)
    places = map_places(graph)
    low, high = (ends(list(places.values()), axis=0) for ends in (np.min, np.max))
    extent = np.maximum(high - low + 1.1, 4)
    links = {each: f"g{number}" for number, each in enumerate(subjects)}
    script = (files("calib2rb.reports") / "templates" / "device.js").read_text("utf-8")
    names = dict.fromkeys([*overview.maps, *_MORE_COLUMNS])
    return render_page(
        "device.html",
        title=overview.protocol.title + " (simulated data)" * simulated,
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        overview=overview,
        experiment=experiment,
        remarks=remarks,
        about=about,
        device=PurePath(experiment.device.name).name if experiment.device else "",
        links=links,
        places={name: place.round(2).tolist() for name, place in places.items()},
        box=[*((low + high - extent) / 2).round(2), *extent.round(2)],
        maps=[
            _map(name, values, graph, overview, experiment.skipped)
            for name, values in overview.maps.items()
        ],
        columns={n: title_of(n) for n in names if any(n in each.values for each in subjects)},
        zz=_zz_rows(overview, experiment),
        details=[_detail(each) for each in subjects],
        next_step=overview.fixes and overview.correcting,
        in_full=in_full,
    )


def _graph(overview: Overview, experiment: Experiment) -> Any:
    graph: Any = networkx.Graph()
    if device := experiment.device:
        graph.add_nodes_from(device.qubits)
        graph.add_edges_from(coupling.qubits for coupling in device.couplings)
    for each in overview.subjects:
        networkx.add_path(graph, each.qubits)
    return graph


def _map(
    name: str,
    values: Mapping[Group, Estimate],
    graph: Any,
    overview: Overview,
    skipped: Mapping[Group, str],
) -> dict[str, Any]:
    """A mark for each qubit and coupling. One that was not measured leads to a group it touches."""
    clear = resolved(name, values)
    scale, coloured = _scale_of(name, clear.values()), set(map(frozenset, clear))
    found = {frozenset(group): estimate for group, estimate in values.items()}
    reasons = {frozenset(group): reason for group, reason in skipped.items()}
    own = {frozenset(each.qubits): each for each in overview.subjects}
    touching = {qubit: each for each in overview.subjects for qubit in each.qubits}

    def mark(*qubits: str) -> dict[str, Any]:
        key, words = frozenset(qubits), ["-".join(qubits)]
        estimate, subject = found.get(key), own.get(key)
        words += [f"{title_of(name)}: {in_full(name, estimate)}"] if estimate else []
        words += ["That is within its uncertainty."] * bool(estimate and key not in coloured)
        paint = _UNRESOLVED if estimate else _UNMEASURED
        if key in coloured:
            paint = scale.paint(float(scale.place(found[key].value)))
        words += [f"Skipped: {reasons[key]}"] if key in reasons else []
        words += [subject.surprise, f"Fit: {subject.verdict}"] if subject else []
        classes = {
            "measured": estimate,
            "skipped": key in reasons,
            "outlier": subject and subject.surprise,
            "unsure": subject and subject.verdict != "good",
        }
        return {
            "qubits": qubits,
            "label": re.sub(r"^[Qq](?=\d)", "", qubits[0])[:5],
            "paint": paint,
            "words": "\n".join(filter(None, words)),
            "classes": " ".join(name for name, holds in classes.items() if holds),
            "subject": subject or (None if key in reasons else touching.get(qubits[0])),
        }

    return {
        "title": title_of(name),
        "count": len(values),
        "edges": [mark(*pair) for pair in graph.edges],
        "nodes": [mark(qubit) for qubit in graph],
        "on_edges": any(len(group) == 2 for group in values),
        "histogram": histogram(scale, clear.values()),
        "unresolved": len(values) - len(clear),
    }


def _zz_rows(overview: Overview, experiment: Experiment) -> list[tuple[str, Estimate, Any]]:
    """Each coupling's measured ZZ in kHz beside the device file's, the largest first."""
    couplings = experiment.device.couplings if experiment.device else ()
    stated = {frozenset(c.qubits): 1e3 * c.zz_mhz for c in couplings if c.zz_mhz}
    rates = sorted(overview.maps.get(ZZ, {}).items(), key=lambda item: -abs(item[1].value))
    return [("-".join(pair), zz, stated.get(frozenset(pair))) for pair, zz in rates]


def _detail(subject: Subject) -> dict[str, Any]:
    rows = subject.rows
    shown = rows[: _MOST_DECAYS // 2] + rows[_MOST_DECAYS // 2 :][-_MOST_DECAYS // 2 :]
    return {
        "subject": subject,
        "diagnoses": list(map(shown_group, subject.diagnoses)),
        "findings": [f.about(row.name) for row in rows for f in row.result.findings],
        "compared": [(each, *shown_expectation(each)) for each in subject.expectations],
        "decays": [chart for row in shown for chart in decay_charts(row.result, row.name)],
    }
