"""Driven spectators, averaged over their random sequences; and a group's part of a layer.

A spectator is then as often in |0⟩ as in |1⟩, and stays there from one pulse to the next. So it
shifts a qubit by half their ZZ, and the other half is a phase of random sign, which is dephasing.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from calib2rb.circuits.compiler import Compiler
from calib2rb.circuits.designs.groups import one_pulse_angles_rad, one_pulse_design
from calib2rb.circuits.gates import natives_of
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Piece, Step, fixed
from calib2rb.core.data import Group
from calib2rb.models.prediction.averages import asymptotic_shift, figures_of, twirled_rates
from calib2rb.models.prediction.elements import elements_of
from device_models.channels.pauli import transfer_matrices
from device_models.devices.device import FIELDS, Device, with_cold
from device_models.dynamics import rates
from device_models.dynamics.gates import coherence_limit
from device_models.dynamics.system import build_system

_LEAST_COHERENCE = 1e-3  # that one stretch leaves; none at all would need an infinite rate


def with_driven_spectators(
    device: Device,
    group: Group,
    driven: Collection[str],
    delay_ns: float,
    *,
    gates: bool,
    steps: Sequence[Step] = (),
) -> Device:
    """A device on which the group alone has the mean element that it has with those spectators.

    `steps` are those of an element, if it is not the group's usual one.
    """
    others = [name for name in device.neighbours(group) if name in driven]
    found = near = with_cold(device.around(group), others)
    steps = (steps or Compiler(natives_of(near, [group])).steps([group])) if gates else ()
    stretches_ns, element_ns = _stretches_ns(device, steps, delay_ns)
    for name in group:
        zz = np.array([rates.zz_rate(near, name, other) for other in others])
        if not (zz.any() and element_ns):
            continue
        kept = np.cos(np.outer(zz, stretches_ns) / 2).clip(min=_LEAST_COHERENCE)
        transverse = rates.relaxation_rate(near, name) / 2 + rates.dephasing_rate(near, name)
        detuning_mhz = near.qubit(name).detuning_mhz + zz.sum() / 2 / rates.RAD_PER_NS_PER_MHZ
        t2_ns = 1 / (transverse - np.log(kept).sum() / element_ns)
        found = found.with_qubit(name, detuning_mhz=detuning_mhz, t2_ns=t2_ns)
    # A gate's stated infidelity holds its coherence limit, which has just grown.
    for qubits in dict.fromkeys([*((name,) for name in group), group]) if gates else ():
        field = FIELDS["x90_error" if len(qubits) == 1 else "cz_error"]
        if found is not near and (stated := near.value(field, qubits)):
            growth = coherence_limit(found, qubits) - coherence_limit(near, qubits)
            found = found.with_value(field, qubits, stated + growth)
    return found


def _stretches_ns(
    device: Device, steps: Sequence[Step], delay_ns: float
) -> tuple[list[float], float]:
    """The times over which ZZ adds up with one sign, and the element's duration.

    They run from the middle of a pulse to the middle of the next. Each pulse has two more, of 1/π
    of its duration, in which one qubit counts as rotated and the other not yet.
    """
    between, within = [0.0], []
    for step in steps:
        time_ns = step.duration_ns(device)
        if step.kind == "x90":
            between[-1:] = between[-1] + time_ns / 2, time_ns / 2
            within += [time_ns / math.pi] * 2
        else:
            between[-1] += time_ns
    return [between[0] + delay_ns + between[-1], *between[1:-1], *within], sum(between) + delay_ns


def layer_figures(device: Device, point: Point, group: Group, delay_ns: float) -> dict[str, float]:
    """F, u and H of one layer and its delay, with the other groups as spectators."""
    compiler = Compiler(natives_of(device, point.groups))
    layer = Piece(compiler.layer_steps(point.groups), one_pulse_angles_rad(len(group)))
    ideal = compiler.layer_gate(group) @ one_pulse_design(len(group)).elements
    near = with_driven_spectators(
        device, group, point.driven, delay_ns, gates=True, steps=layer.steps
    )
    # The other groups stay in the device, since the slowest gate sets the length of the layer.
    couplings = {each.qubits: each for each in (*device.couplings, *near.couplings)}
    qubits = {**device.qubits, **near.qubits}
    device = replace(device, qubits=qubits, couplings=tuple(couplings.values()))
    system = build_system(device, group, frame=point.frame, excited=point.excited)
    delayed = layer + fixed(group, Step("wait", point.groups, delay_ns))
    elements = elements_of(system, delayed, transfer_matrices(ideal))
    (f, u, c), form, _ = twirled_rates(elements)
    return figures_of(f, u, c, asymptotic_shift(elements, form), elements.dim)
