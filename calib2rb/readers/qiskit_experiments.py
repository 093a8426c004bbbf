"""The ExperimentData of qiskit-experiments: the object, or the JSON that it is saved as.

Neither needs the library. Its own decoder builds the classes that a file names, and is not used.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from calib2rb.core.result import Finding, remark
from device_models._io.errors import InputError, reading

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


@dataclass(frozen=True)
class _Setup:
    """What an experiment was told, which its data does not hold."""

    kind: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    parts: tuple["_Setup", ...] = ()


@dataclass(frozen=True)
class _Component:
    """One experiment, perhaps inside parallel or batched ones."""

    kind: str
    metadata: dict[str, Any]
    setup: _Setup
    place: tuple[int, ...] = ()

    def part(self, index: int) -> "_Component":
        setup = self.setup.parts[index] if self.setup.parts else _Setup()
        kind, metadata = (self.metadata[f"component_{key}"][index] for key in ("types", "metadata"))
        return _Component(setup.kind or kind, metadata, setup, (*self.place, index))


def is_experiment_data(source: object) -> bool:
    return any(kind.__name__ == "ExperimentData" for kind in type(source).__mro__)


def live_frame(data: Any, source: str) -> tuple[pd.DataFrame, list[Finding]]:
    """A row for each circuit of each experiment."""
    setup = _live_setup(data.experiment) if data.experiment is not None else _Setup()
    whole = _Component(setup.kind or data.experiment_type, data.metadata, setup)
    circuits = data.data()
    with reading(source, "ExperimentData"):
        return _frame(whole, circuits, data.backend_name, source)


def saved_frame(document: dict[str, Any], source: str) -> tuple[pd.DataFrame, list[Finding]]:
    """The same from what json.dump wrote with ExperimentEncoder."""
    with reading(source, "ExperimentData"):
        data = _inside(document)
        about = _inside(data["_db_data"])
        setup = _saved_setup(data["_experiment"]) if data.get("_experiment") else _Setup()
        whole = _Component(setup.kind or about["experiment_type"], about["metadata"], setup)
        return _frame(whole, _inside(data["_result_data"])["_container"], about["backend"], source)


def _live_setup(experiment: Any) -> _Setup:
    kind, options = type(experiment).__name__, dict(experiment.experiment_options)
    if hasattr(experiment, "component_experiment"):
        return _Setup(kind, parts=tuple(map(_live_setup, experiment.component_experiment())))
    if kind == "ZZRamsey":
        options["frequency"] = experiment.frequency()
    return _Setup(kind, options)


def _saved_setup(saved: dict[str, Any]) -> _Setup:
    kind, config = saved["__value__"]["class"]["__value__"]["name"], _inside(saved)
    if kind in ("ParallelExperiment", "BatchExperiment"):
        parts = config["args"][0] if config["args"] else config["kwargs"]["experiments"]
        return _Setup(kind, parts=tuple(map(_saved_setup, parts)))
    return _Setup(kind, config["kwargs"] | config["experiment_options"])


def _inside(saved: dict[str, Any]) -> dict[str, Any]:
    while saved.get("__type__") == "object":
        saved = saved["__value__"]["settings"]
    return saved


def _frame(
    whole: _Component, circuits: list[dict[str, Any]], backend: str | None, source: str
) -> tuple[pd.DataFrame, list[Finding]]:
    if not circuits or not all("counts" in circuit for circuit in circuits):
        cause = (
            "classified counts; run with meas_level=2"
            if circuits
            else "results; its jobs have failed, or block_for_results() is still to come"
        )
        raise InputError(f"{source}: holds no {cause}")
    found: dict[tuple[int, ...], tuple[_Component, list[dict[str, Any]]]] = {}
    for circuit in circuits:
        for part, metadata, counts in _leaves(whole, circuit["metadata"], circuit["counts"]):
            shots = sum(counts.values())
            zeros = sum(count for bits, count in counts.items() if "1" not in bits)
            point = metadata | {"shots": shots, "zeros": zeros}
            found.setdefault(part.place, (part, []))[1].append(point)
    frames = [_rows(*each, source) for each in found.values() if each[0].kind in _PROTOCOLS]
    others = ", ".join({part.kind: 0 for part, _ in found.values() if part.kind not in _PROTOCOLS})
    if not frames:
        raise InputError(f"{source}: {others} is not read, only {', '.join(_PROTOCOLS)}")
    findings = [remark("left_out", f"{others} is not read, and was left out")] * bool(others)
    if any(word in (backend or "").lower() for word in _SIMULATORS):
        findings.append(remark("simulated", f"simulated data, from {backend}"))
    return pd.concat(frames, ignore_index=True), findings


def _leaves(
    component: _Component, metadata: dict[str, Any], counts: dict[str, int]
) -> Iterator[tuple[_Component, dict[str, Any], dict[str, int]]]:
    """Each experiment in a circuit, with the counts of its own bits."""
    if not all(set(bits) <= set("01 ") for bits in counts):
        raise ValueError("its outcomes are not strings of bits")
    if "composite_index" not in metadata:
        yield component, metadata, counts
        return
    for i, index in enumerate(metadata["composite_index"]):
        own: dict[str, int] = counts
        if "composite_clbits" in metadata:  # Qiskit writes bit 0 last
            own = Counter()
            for bits, count in counts.items():
                register = bits.replace(" ", "")[::-1]
                own["".join(register[b] for b in metadata["composite_clbits"][i])[::-1]] += count
        yield from _leaves(component.part(index), metadata["composite_metadata"][i], own)


def _rows(component: _Component, circuits: list[dict[str, Any]], source: str) -> pd.DataFrame:
    points, kind, options = pd.DataFrame(circuits), component.kind, component.setup.options
    qubits = [f"Q{int(number)}" for number in component.metadata["physical_qubits"]]
    rows = pd.DataFrame({"shots": points["shots"]}).assign(
        protocol=_PROTOCOLS[kind],
        qubits="-".join(qubits),
        experiment=".".join(map(str, component.place)),
    )
    if kind.endswith("RB"):
        rows = rows.assign(length=points["xval"], survived=points["zeros"])
        if kind == "InterleavedRB":
            rows["interleaved"] = points["interleaved"]
        # Sample after sample, each cut to every length, unless all were drawn afresh.
        samples = rows.groupby(list(rows.filter(["length", "interleaved"]))).cumcount()
        return rows.assign(sequence=rows.index if options.get("full_sampling") else samples)
    rows = rows.assign(delay_s=points["xval"], ones=points["shots"] - points["zeros"])
    if kind == "T2Ramsey":
        return rows.assign(detuning_hz=component.metadata["osc_freq"])
    if kind == "T2Hahn" and options.get("num_echoes", 1) != 1:
        return rows.assign(echoes=options["num_echoes"])
    if kind != "ZZRamsey":
        return rows
    if not component.setup.kind:
        raise InputError(f"{source}: ZZRamsey's frequency is lost without its experiment")
    span_s = points["xval"].max() - points["xval"].min()
    frequency = options.get("frequency") or options.get("num_rotations", _ZZ_ROTATIONS) / span_s
    # It is an echo of two arms. Per arm the phase is advanced at twice the frequency, and the
    # two series differ in the sign of ZZ, which a fringe cannot tell from that of the advance.
    signs = points["series"].map({"0": 1, "1": -1})
    return rows.assign(delay_s=points["xval"] / 2, detuning_hz=2 * frequency * signs)
