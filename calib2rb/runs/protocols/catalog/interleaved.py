"""Interleaved RB: one gate's infidelity, from sequences with it and without it."""

from dataclasses import replace
from typing import Any

from calib2rb.analysis.findings.results import METHOD
from calib2rb.analysis.rb.interleaved import estimate_gate
from calib2rb.circuits.gates import Gate, delay_gate
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import AveragedDecay, Decay, Group, SequenceCounts
from calib2rb.core.result import Result
from calib2rb.readers.tables.decays import paired_arms
from calib2rb.runs.protocols.catalog import higher_order, second_order, standard
from calib2rb.runs.protocols.from_device import Predictions, element_figures
from calib2rb.runs.protocols.protocol import SequenceProtocol
from device_models._io.errors import InputError
from device_models.devices.device import Device


def _check(experiment: Experiment) -> None:
    gate = experiment.gate
    if gate is None and not (experiment.delays_ns or experiment.cases):
        raise InputError('gate: interleaved RB needs one, such as "x90", or else delays')
    if gate is not None and gate.unitary is not None:
        size = len(gate.unitary) // 2
        for key, group in experiment.named_groups():
            if len(group) != size:
                raise InputError(f"gate: acts on {size} qubit(s), unlike a group in {key}")


def _after_element(experiment: Experiment, point: Point) -> tuple[float, Gate | None]:
    """Without a gate, the delay itself is interleaved."""
    delay_ns = point.delay_ns or 0.0
    if experiment.gate is None:
        return 0.0, delay_gate(delay_ns) if point.interleaved else None
    return delay_ns, experiment.gate if point.interleaved else None


def _arm(order: int) -> SequenceProtocol:
    return {1: standard.PROTOCOL, 2: second_order.PROTOCOL}.get(order, higher_order.PROTOCOL)


def _estimate(
    arms: tuple[Decay, Decay], order: int = 0, unitarity: Decay | None = None, **options: Any
) -> Result:
    dim, other_dim = (arm.dim for arm in arms)
    if dim != other_dim:
        raise InputError(f"the reference arm has dimension {dim}, the interleaved {other_dim}")
    bases = [len(arm.bases) if isinstance(arm, SequenceCounts) else 0 for arm in arms]
    order = order or (2 if min(bases) > 1 else 1)
    if order > 1 and not all(bases):
        raise InputError(f"interleaved RB of order {order} needs counts, not an averaged signal")
    if order > 1 and ("asymptote" in options or unitarity):
        raise InputError(f"asymptote and unitarity apply to interleaved RB of order 1, not {order}")

    options |= {"order": order} if order > 2 else {}
    results = [_arm(order).estimator(arm, **options) for arm in arms]
    if len({result.details.get("method") == METHOD for result in results}) > 1:
        results = [_arm(order).estimator(arm, **options | {"method": "moments"}) for arm in arms]
    # Where one arm shows its asymptote, it is not assumed for the other.
    if all(bases) and {result.details.get("asymptote") for result in results} == {"fixed", "free"}:
        results = [_arm(order).estimator(arm, **options | {"asymptote": "free"}) for arm in arms]
    return estimate_gate(standard.split_by(unitarity, results[0], dim), results[1], dim)


def _predict(experiment: Experiment, device: Device, point: Point, group: Group) -> Predictions:
    """A gate's rotations interfere with the elements', so only its reference is predicted."""
    _, gate = _after_element(experiment, point)
    if gate is not None and gate.unitary is None:
        return {"idle": element_figures(device, point, group, gate.wait_ns, "idle")}
    values = element_figures(device, point, group, point.delay_ns or 0.0)
    return {"gates": {f"{name}_reference": value for name, value in values.items()}}


PROTOCOL = SequenceProtocol(
    name="interleaved",
    title="Interleaved RB",
    keys=("gate", "order"),
    check=_check,
    split=lambda _, point: [point, replace(point, interleaved=True)],
    after_element=_after_element,
    arm=_arm,
    read=paired_arms,
    recognise=lambda names: 4 * bool(names & {"arm", "interleaved"}),
    estimator=_estimate,
    data=(SequenceCounts, AveragedDecay),
    options=("order", "method", "asymptote", "unitarity"),
    headline=("F", "u", "H", "F_bound", "error_per_gate"),
    predict=_predict,
)
