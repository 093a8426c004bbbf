"""Layer fidelity and the error per layered gate, after McKay et al., arXiv:2311.05933."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

import numpy as np
from pydantic import model_validator

from calib2rb.analysis.findings.results import UNEXPLAINED
from calib2rb.analysis.rb.methods import or_circuits
from calib2rb.analysis.rb.standard import estimate_rb
from calib2rb.circuits.compiler import layer_ns
from calib2rb.circuits.designs.groups import ONE_PULSE
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.sequences import Recipe
from calib2rb.core.data import AveragedDecay, Decay, Group, SequenceCounts
from calib2rb.core.result import Z95, Estimate, Finding, Result, doubt, failure
from calib2rb.core.thresholds import FEWEST_SEQUENCES
from calib2rb.models.moments.pairs import PAIR_BASES
from calib2rb.models.prediction.spectators import layer_figures
from calib2rb.readers.tables.decays import decays
from calib2rb.runs.protocols.from_device import Predictions
from calib2rb.runs.protocols.protocol import SequenceProtocol, refuse_keys
from calib2rb.runs.protocols.rows import Row
from device_models._io.errors import InputError, some_of
from device_models.devices.device import Device

_LAYER = "layer "  # ends the name of each case, with its number
_PARTS = ("coherent_error", "incoherent_error")


class _Settings(Experiment):
    @model_validator(mode="before")
    @classmethod
    def _with_few_sequences(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The product averages over many gates, so each needs no more than an uncertainty takes."""
        budgeted = any(str(key).startswith("budget") for key in given)
        return given if budgeted else {"sequences": FEWEST_SEQUENCES, **given}


class _Layers(SequenceProtocol):
    def recipe(self, qubits: int, *, bases: tuple[str, ...] | None = None, **_: Any) -> Recipe:
        """A rotation shows to first order only in a basis beside the state that is expected."""
        three = ("X", "Y", "Z") if qubits == 1 else PAIR_BASES
        bases, dim = ("Z" * qubits,) if bases else three, 2**qubits
        return Recipe(kind=ONE_PULSE, dim=dim, design_order=1, preparations=dim, bases=bases)


def _check(experiment: Experiment) -> None:
    refuse_keys(experiment, "layer fidelity", "design", "crosstalk", "simulation.planted")
    for key, chain in experiment.named_groups():
        if len(chain) < 2:
            raise InputError(f'{key}: layer fidelity needs a chain of qubits, or "pairs"')
        for pair in pairwise(chain):
            if experiment.device and not experiment.device.coupling(*pair):
                raise InputError(
                    f"{key}: {pair[0]} and {pair[1]} follow each other in the chain, but the "
                    "device does not couple them"
                )


def _split(experiment: Experiment, point: Point) -> list[Point]:
    """A chain's gates take turns in two layers. The qubits that a layer leaves out idle in it."""
    if experiment.chosen_by == "pairs":  # each case is a layer already
        layers, chains = {point.case: list(point.groups)}, experiment.groups
    else:
        chains, stem = point.groups, f"{point.case}, " * bool(point.case) + _LAYER
        layers = {
            f"{stem}{k + 1}": [pair for chain in chains for pair in list(pairwise(chain))[k::2]]
            for k in (0, 1)
        }
    found = []
    for case, pairs in layers.items():
        busy = set().union(*pairs)
        idle = ((name,) for name in _names(chains) if name not in busy)
        found += [replace(point, case=case, groups=(*pairs, *idle))] if pairs else []
    return found


def _names(groups: Sequence[Group]) -> Group:
    return tuple(dict.fromkeys(name for group in groups for name in group))


def _of_moments(data: Decay, **options: Any) -> Result:
    """The parts of the infidelity are left for the fit of the circuits to fill in."""
    result = estimate_rb(data, **options)
    kept = {name: result.estimates[name] for name in ("F", "decay")}
    has_bases = isinstance(data, SequenceCounts) and len(data.bases) > 1
    return replace(result, estimates=kept | dict.fromkeys(_PARTS if has_bases else ()))


def _estimate(data: Decay, **options: Any) -> Result:
    if isinstance(data, SequenceCounts) and len(data.bases) == 1:  # the circuits would add little
        options.setdefault("method", "moments")
    result = or_circuits(_of_moments, only_circuits=_PARTS)(data, **options)
    fidelity, (coherent, incoherent) = result.estimates["F"], map(result.estimates.get, _PARTS)
    more = {
        "process_fidelity": fidelity and _process_fidelity(fidelity, data.dim),
        "coherent_share": coherent and incoherent and _share([coherent], [incoherent], [1.0]),
    }
    return replace(result, estimates={**result.estimates, **more})


def _process_fidelity(average: Estimate, dim: int) -> Estimate:
    gain = 1 + 1 / dim
    value, low, high = (1 - gain * (1 - x) for x in (average.value, average.low, average.high))
    return Estimate(value, gain * average.err, low, high)


def _share(
    coherent: Sequence[Estimate], incoherent: Sequence[Estimate], weights: Sequence[float]
) -> Estimate | None:
    """Of the weighted sum of the infidelities; None where that sum is not resolved."""
    (part, *widths), (rest, rest_err, *_) = (_summed(x, weights) for x in (coherent, incoherent))
    if (total := part + rest) <= Z95 * np.hypot(widths[0], rest_err):
        return None
    share, others = part / total, part * rest_err * np.array([1, Z95, Z95])
    err, below, above = np.hypot(rest * np.array(widths), others) / total**2
    return Estimate(*map(float, (share, err, share - below, share + above)))


def _summed(terms: Sequence[Estimate], weights: Sequence[float]) -> np.ndarray:
    """Of independent terms: the value, its 1σ, and how far its interval reaches down and up."""
    parts = np.array([[t.value, t.err, t.value - t.low, t.high - t.value] for t in terms]).T
    return np.append(parts[0] @ weights, np.linalg.norm(parts[1:] * weights, axis=1))


def _overall(experiment: Experiment, rows: Sequence[Row]) -> list[Row]:
    """A row for all the layers of each case and delay."""
    together = defaultdict(list)
    for row in rows:
        together[row.case.rpartition(_LAYER)[0], row.delay_ns].append(row)
    found = []
    for (stem, _), own in together.items():
        present = _names([row.qubits for row in own])
        qubits = tuple(name for name in _names([*experiment.groups, present]) if name in present)
        labels = {**own[0].labels, "qubits": qubits, "case": f"{stem}all layers"}
        found.append(Row(labels=labels, result=_whole(own)))
    return found


def _whole(rows: Sequence[Row]) -> Result:
    """The product of the process fidelities of all pairs and idle qubits, in all layers."""
    gates = sum(len(row.qubits) == 2 for row in rows)
    names, details = ("layer_fidelity", "EPLG", "coherent_share"), {"gates": gates}
    found = [row.estimate("process_fidelity") for row in rows]
    if lacking := [r.name for r, e in zip(rows, found, strict=True) if not e or e.value <= 0]:
        problem = f"The product lacks the fidelity of {some_of(lacking)}. See their warnings."
        findings = (failure("incomplete_layer", problem),)
        return Result(estimates=dict.fromkeys(names), findings=findings, details=details)

    factors = cast(list[Estimate], found)
    _, spread, below, above = _summed(factors, [1 / each.value for each in factors])
    logs = np.log([each.value for each in factors]).sum() + np.array([0, -below, above])
    (whole, low, high), (eplg, most, least) = np.exp(logs), -np.expm1(logs / gates)
    parts = [[row.estimate(name) for row in rows] for name in _PARTS]
    weights = [1 + 2.0 ** -len(row.qubits) for row in rows]
    estimates = (
        Estimate(*map(float, (whole, whole * spread, low, high))),
        Estimate(*map(float, (eplg, (1 - eplg) * spread / gates, least, most))),
        _share(parts[0], parts[1], weights) if all(map(all, parts)) else None,  # type: ignore[arg-type]
    )
    return Result(
        estimates=dict(zip(names, estimates, strict=True)), findings=_doubts(rows), details=details
    )


def _doubts(rows: Sequence[Row]) -> tuple[Finding, ...]:
    """Gates that are not steady leave a decay rate sound, but not the kind of its infidelity."""
    doubts = {r.name: {f.code for f in r.result.findings if f.verdict != "good"} for r in rows}
    for row in rows:  # the lengths suit the pairs, beside whose infidelity an idle one's is small
        doubts[row.name] -= {"short_lengths"} if len(row.qubits) == 1 else set()
    if poor := [name for name, codes in doubts.items() if codes - {UNEXPLAINED}]:
        return (doubt("doubtful_layer", f"It rests on a doubtful fit of {some_of(poor)}."),)
    if poor := [name for name, codes in doubts.items() if codes]:
        problem = f"No steady gates explain {some_of(poor)}. That leaves the layer fidelity sound"
        return (doubt(UNEXPLAINED, f"{problem}, but not the coherent share."),)
    return ()


def _predict(_: Experiment, device: Device, point: Point, group: Group) -> Predictions:
    fidelity = layer_figures(device, point, group, point.delay_ns or 0.0)["F"]
    return {"layer model": {"F": fidelity}}


PROTOCOL = _Layers(
    name="layer",
    title="Layer fidelity",
    settings=_Settings,
    keys=("bases",),
    group_sizes=(),
    check=_check,
    split=_split,
    element_ns=layer_ns,
    element_figures=layer_figures,
    diagnosed_unasked=(),  # a diagnosis states infidelities per element of three gates
    read=decays,
    estimator=_estimate,
    data=(SequenceCounts, AveragedDecay),
    options=("method", "asymptote"),
    headline=("F", "coherent_share", "layer_fidelity", "EPLG"),
    overall=_overall,
    predict=_predict,
)
