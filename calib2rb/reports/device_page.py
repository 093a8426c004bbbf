"""The device report: one offline page with a map, whose first screen says what needs attention."""

import base64
import hashlib
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_hex

from calib2rb.circuits.sequences import RandomSequences
from calib2rb.core.data import Group
from calib2rb.core.formatting import plus_minus
from calib2rb.core.result import Estimate
from calib2rb.reports.chart import round_numbers
from calib2rb.reports.diagnosis_page import shown_group
from calib2rb.reports.goodness_of_fit import decay_charts
from calib2rb.reports.maps import graph_of, map_places
from calib2rb.reports.overview import (
    INFIDELITY,
    SHARE,
    ZZ,
    Overview,
    Subject,
    brief,
    resolved,
    shown_expectation,
    title_of,
)
from calib2rb.reports.page import render_page
from calib2rb.runs.storage.batches import time_record
from calib2rb.runs.storage.folder import Run

_BINS = 24
_SMALLEST_SHARE = 0.2  # at the top of the scale, so that a well calibrated device stays pale
_MORE_COLUMNS = ("T1_us", "T2_us", "detuning_khz", "amplitude_error", "cz_phase_rad")
_DECAYS = 2  # of a group's first conditions, and as many of its last
_UNMEASURED, _UNRESOLVED = ("#ffffff", "#555"), ("url(#hatched)", "#111")


def device_page(overview: Overview, simulated: bool) -> str:
    subjects, experiment, device = overview.subjects, overview.run.experiment, overview.run.device
    couplings = device.couplings if device else ()
    groups = [each.qubits for each in couplings] + [each.qubits for each in subjects]
    graph = graph_of(device.qubits if device else (), groups)
    places = map_places(graph)
    low, high = (ends(list(places.values()), axis=0) for ends in (np.min, np.max))
    extent = np.maximum(high - low + 1.1, 4)
    script = (files("calib2rb.reports") / "templates" / "device.js").read_text("utf-8")
    names = dict.fromkeys([*overview.maps, *_MORE_COLUMNS])
    stated_khz = {frozenset(c.qubits): 1e3 * c.zz_mhz for c in couplings}
    rates = sorted(overview.maps.get(ZZ, {}).items(), key=lambda item: -abs(item[1].value))
    return render_page(
        "device.html",
        title=overview.protocol.title + " (simulated data)" * simulated,
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        overview=overview,
        experiment=experiment,
        about=about_run(overview.run),
        device=PurePath(device.name).name if device else "",
        links={each: f"g{number}" for number, each in enumerate(subjects)},
        places={name: place.round(2).tolist() for name, place in places.items()},
        box=[*((low + high - extent) / 2).round(2), *extent.round(2)],
        maps=[_map(name, values, graph, overview) for name, values in overview.maps.items()],
        columns={n: title_of(n) for n in names if any(n in each.values for each in subjects)},
        zz=[("-".join(pair), zz, stated_khz.get(frozenset(pair))) for pair, zz in rates],
        details=[_detail(each) for each in subjects],
        in_full=_in_full,
    )


def about_run(run: Run) -> dict[str, str]:
    plan = run.plan
    drawn = [block.source for block in plan.blocks if isinstance(block.source, RandomSequences)]
    designs = {draws.recipe.kind: None for source in drawn for draws in source.draws}
    counts = [f"{n:,}" for n in sorted({block.shots for block in plan.blocks})]
    shots = " or ".join(counts) if len(counts) <= 3 else f"{counts[0]} to {counts[-1]}"
    about = {
        "Plan": f"{run.plan_id}, made {run.created}",
        "Device": run.device.name if run.device else "",
        "Counts": "{time_is} {time}".format(**time_record(run)),
        "Design": ", ".join(designs),
        "Circuits": f"{plan.circuit_count:,}, with {shots} shots each",
        "Seed": str(run.experiment.seed),
        "Versions": ", ".join(f"{name} {version}" for name, version in run.versions.items()),
    }
    return {key: value for key, value in about.items() if value}


def _in_full(name: str, found: Estimate) -> str:
    return f"({plus_minus(100 * found.value, 100 * found.err)})%" if name == SHARE else repr(found)


def _colours(name: str, found: Iterable[Estimate]) -> Any:
    values, errs = np.array([[each.value, each.err] for each in found] or [[1, 1]]).T
    noise = 10 * float(np.median(errs))  # what is barely resolved stays pale
    if name == SHARE:
        top = np.clip(max(*values, noise), _SMALLEST_SHARE, 1)
        return ScalarMappable(Normalize(0, top, clip=True), "Purples")
    if name.endswith("_khz"):
        span = max(*np.abs(values), noise) or 1
        return ScalarMappable(Normalize(-span, span, clip=True), "RdBu_r")
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    middle = np.median(positive)
    norm = LogNorm(min(*positive, middle / 1.5), max(*positive, middle * 1.5), clip=True)
    return ScalarMappable(norm, "YlOrRd" if name == INFIDELITY else "YlOrRd_r")


def _histogram(name: str, colours: Any, found: Iterable[Estimate]) -> dict[str, Any]:
    """Bars in the map's colours, so that it is the map's legend too. Places run from 0 to 1."""
    norm = colours.norm
    counts, edges = np.histogram(norm([each.value for each in found]), _BINS, (0, 1))
    bars = [
        (start, count / max(counts.max(), 1), count, to_hex(colours.cmap(start + 0.5 / _BINS)))
        for start, count in zip(edges, counts, strict=False)
    ]
    marked = round_numbers(norm.vmin, norm.vmax, log=isinstance(norm, LogNorm))
    ticks = [(float(norm(x)), brief(name, x)) for x in marked]
    return {"bars": bars, "width": 1 / _BINS, "ticks": ticks, "most": counts.max()}


def _map(name: str, values: Mapping[Group, Estimate], graph: Any, overview: Overview) -> dict:
    """A mark for each qubit and coupling. One that was not measured leads to a group it touches."""
    clear = resolved(name, values)
    colours, coloured = _colours(name, clear.values()), set(map(frozenset, clear))
    found = {frozenset(group): estimate for group, estimate in values.items()}
    skipped = {frozenset(group): why for group, why in overview.run.experiment.skipped.items()}
    own = {frozenset(each.qubits): each for each in overview.subjects}
    touching = {qubit: each for each in overview.subjects for qubit in each.qubits}

    def mark(*qubits: str) -> dict[str, Any]:
        key, words, classes, paint = frozenset(qubits), ["-".join(qubits)], [], _UNMEASURED
        if estimate := found.get(key):
            classes.append("measured")
            words.append(f"{title_of(name)}: {_in_full(name, estimate)}")
            if key in coloured:
                fill = colours.cmap(float(colours.norm(estimate.value)))
                is_dark = np.dot(fill[:3], [0.3, 0.59, 0.11]) < 0.5
                paint = to_hex(fill), "#fff" if is_dark else "#111"  # and the ink on it
            else:
                paint = _UNRESOLVED
                words.append("That is within its uncertainty.")
        if key in skipped:
            classes.append("skipped")
            words.append(f"Skipped: {skipped[key]}")
        if subject := own.get(key):
            classes += ["outlier"] * bool(subject.surprise)
            classes += ["unsure"] * (subject.verdict != "good")
            words += [subject.surprise, f"Fit: {subject.verdict}"]
        return {
            "qubits": qubits,
            "label": re.sub(r"^[Qq](?=\d)", "", qubits[0])[:5],
            "paint": paint,
            "words": "\n".join(filter(None, words)),
            "classes": " ".join(classes),
            "subject": subject or (None if key in skipped else touching.get(qubits[0])),
        }

    return {
        "title": title_of(name),
        "count": len(values),
        "edges": [mark(*pair) for pair in graph.edges],
        "nodes": [mark(qubit) for qubit in graph],
        "on_edges": any(len(group) == 2 for group in values),
        "histogram": _histogram(name, colours, clear.values()),
        "unresolved": len(values) - len(clear),
    }


def _detail(subject: Subject) -> dict[str, Any]:
    shown = dict.fromkeys(subject.rows[:_DECAYS] + subject.rows[-_DECAYS:])
    return {
        "subject": subject,
        "diagnoses": list(map(shown_group, subject.diagnoses)),
        "findings": [f.about(row.name) for row in subject.rows for f in row.result.findings],
        "compared": [(each, *shown_expectation(each)) for each in subject.expectations],
        "decays": [chart for row in shown for chart in decay_charts(row.result, row.name)],
    }
