"""The device report: one offline page whose first screen says what needs attention."""

import base64
import hashlib
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import networkx
import numpy as np
from markupsafe import Markup

from calib2rb.core.qubits import Group
from calib2rb.core.result import Estimate
from calib2rb.reports.device.drawings import histogram, scale_of
from calib2rb.reports.device.overview import Overview, in_full, resolved, title_of
from calib2rb.reports.device.places import places_of
from calib2rb.reports.device.subjects import ZZ, Subject, shown_expectation
from calib2rb.reports.diagnosis import shown_group
from calib2rb.reports.evidence import decay_charts
from calib2rb.reports.page import render_page
from calib2rb.sequences.experiment import Experiment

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
    places = places_of(graph)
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
    scale, coloured = scale_of(name, clear.values()), set(map(frozenset, clear))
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
