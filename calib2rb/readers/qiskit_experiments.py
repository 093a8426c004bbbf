"""The ExperimentData of qiskit-experiments: the object, or the JSON that it is saved as.

Neither needs the library. Its own decoder builds the classes that a file names, and is not used.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from calib2rb.core.result import Finding, remark
from device_models._io.errors import InputError, naming, reading

_PROTOCOLS = {
    "StandardRB": "rb",
    "InterleavedRB": "interleaved",
    "T1": "t1",
    "T2Ramsey": "ramsey",
    "T2Hahn": "echo",
    "ZZRamsey": "zz",
}
_ZZ_ROTATIONS = 5  # the default of ZZRamsey, which a saved experiment does not repeat
_SIMULATORS = ("aer", "fake", "simulator")


class _Experiment(NamedTuple):
    """One experiment, perhaps inside parallel or batched ones."""

    kind: str
    options: dict[str, Any] | None = None  # None if only its data is at hand, which lacks them
    parts: tuple["_Experiment", ...] = ()
    metadata: Any = None
    place: tuple[int, ...] = ()

    def part(self, index: int) -> "_Experiment":
        kind, metadata = (self.metadata[f"component_{key}"][index] for key in ("types", "metadata"))
        part = self.parts[index] if self.parts else _Experiment(kind)
        return part._replace(metadata=metadata, place=(*self.place, index))


def live_frame(data: Any, source: str, findings: list[Finding]) -> pd.DataFrame:
    """A row for each circuit of each experiment. What is to be said of them joins `findings`."""
    whole = _Experiment(data.experiment_type) if data.experiment is None else _live(data.experiment)
    circuits = data.data()
    with reading(source, "ExperimentData"), naming(source):
        return _frame(whole._replace(metadata=data.metadata), circuits, data.backend_name, findings)


def saved_frame(document: dict[str, Any], source: str, findings: list[Finding]) -> pd.DataFrame:
    """The same from what json.dump wrote with ExperimentEncoder."""
    with reading(source, "ExperimentData"), naming(source):
        data = _inside(document)
        about, saved = _inside(data["_db_data"]), data.get("_experiment")
        whole = _saved(saved) if saved else _Experiment(about["experiment_type"])
        whole, results = whole._replace(metadata=about["metadata"]), _inside(data["_result_data"])
        return _frame(whole, results["_container"], about["backend"], findings)


def _live(experiment: Any) -> _Experiment:
    kind, options = type(experiment).__name__, dict(experiment.experiment_options)
    if kind == "ZZRamsey":
        options["frequency"] = experiment.frequency()
    parts = experiment.component_experiment() if hasattr(experiment, "component_experiment") else ()
    return _Experiment(kind, options, tuple(map(_live, parts)))


def _saved(saved: dict[str, Any]) -> _Experiment:
    kind, config = saved["__value__"]["class"]["__value__"]["name"], _inside(saved)
    if kind in ("ParallelExperiment", "BatchExperiment"):
        parts = config["args"][0] if config["args"] else config["kwargs"]["experiments"]
        return _Experiment(kind, parts=tuple(map(_saved, parts)))
    return _Experiment(kind, config["kwargs"] | config["experiment_options"])


def _inside(saved: dict[str, Any]) -> dict[str, Any]:
    while saved.get("__type__") == "object":
        saved = saved["__value__"]["settings"]
    return saved


def _frame(whole: _Experiment, circuits: list, backend: str, findings: list) -> pd.DataFrame:
    if not circuits:
        raise InputError(
            "holds no results; its jobs have failed, or block_for_results() is still to come"
        )
    if not all("counts" in circuit for circuit in circuits):
        raise InputError("holds no classified counts; run with meas_level=2")
    found: dict[tuple[int, ...], tuple[_Experiment, list[dict[str, Any]]]] = {}
    for circuit in circuits:
        for part, point in _points(whole, circuit["metadata"], circuit["counts"]):
            found.setdefault(part.place, (part, []))[1].append(point)
    frames = [_rows(part, points) for part, points in found.values() if part.kind in _PROTOCOLS]
    others = ", ".join({part.kind: 0 for part, _ in found.values() if part.kind not in _PROTOCOLS})
    if not frames:
        raise InputError(f"{others} is not read, only {', '.join(_PROTOCOLS)}")
    if others:
        findings.append(remark("left_out", f"{others} is not read, and was left out"))
    if any(word in (backend or "").lower() for word in _SIMULATORS):
        findings.append(remark("simulated", f"simulated data, from {backend}"))
    return pd.concat(frames, ignore_index=True)


def _points(whole: _Experiment, metadata: dict, counts: dict) -> Iterator[tuple[_Experiment, dict]]:
    """Each experiment in a circuit, with its settings and the counts of its own bits."""
    if not all(set(bits) <= set("01 ") for bits in counts):
        raise ValueError("its outcomes are not strings of bits")
    if "composite_index" not in metadata:
        shots, zeros = sum(counts.values()), sum(n for bits, n in counts.items() if "1" not in bits)
        yield whole, metadata | {"shots": shots, "zeros": zeros}
    for i, index in enumerate(metadata.get("composite_index", ())):
        own: dict[str, int] = counts
        if "composite_clbits" in metadata:  # Qiskit writes bit 0 last
            own = Counter()
            for bits, count in counts.items():
                register = bits.replace(" ", "")[::-1]
                own["".join(register[b] for b in metadata["composite_clbits"][i])[::-1]] += count
        yield from _points(whole.part(index), metadata["composite_metadata"][i], own)


def _rows(experiment: _Experiment, circuits: list[dict[str, Any]]) -> pd.DataFrame:
    points, kind, options = pd.DataFrame(circuits), experiment.kind, experiment.options or {}
    qubits = [f"Q{int(number)}" for number in experiment.metadata["physical_qubits"]]
    rows = points[["shots"]].assign(protocol=_PROTOCOLS[kind], qubits="-".join(qubits))
    rows["experiment"] = ".".join(map(str, experiment.place))
    if kind.endswith("RB"):
        rows = rows.assign(length=points["xval"], survived=points["zeros"])
        if kind == "InterleavedRB":
            rows["interleaved"] = points["interleaved"]
        # Sample after sample, each cut to every length, unless all were drawn afresh.
        samples = rows.groupby(list(rows.filter(["length", "interleaved"]))).cumcount()
        return rows.assign(sequence=rows.index if options.get("full_sampling") else samples)
    rows = rows.assign(delay_s=points["xval"], ones=points["shots"] - points["zeros"])
    if kind == "T2Ramsey":
        return rows.assign(detuning_hz=experiment.metadata["osc_freq"])
    if kind == "T2Hahn" and options.get("num_echoes", 1) != 1:
        return rows.assign(echoes=options["num_echoes"])
    if kind != "ZZRamsey":
        return rows
    if experiment.options is None:
        raise InputError("ZZRamsey's frequency is lost without its experiment")
    span_s = points["xval"].max() - points["xval"].min()
    frequency = options.get("frequency") or options.get("num_rotations", _ZZ_ROTATIONS) / span_s
    # It is an echo of two arms. Per arm the phase is advanced at twice the frequency, and the
    # two series differ in the sign of ZZ, which a fringe cannot tell from that of the advance.
    signs = points["series"].map({"0": 1, "1": -1})
    return rows.assign(delay_s=points["xval"] / 2, detuning_hz=2 * frequency * signs)
