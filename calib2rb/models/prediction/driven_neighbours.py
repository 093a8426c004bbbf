"""Driven neighbours, averaged over their random sequences.

Each is then as often in |0⟩ as in |1⟩, and stays there from one pulse to the next. So it shifts a
qubit by half their ZZ, and the other half is a phase of random sign, which is dephasing.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from calib2rb.circuits.compilation.compiler import Compiler
from calib2rb.circuits.gates import natives_of
from calib2rb.circuits.programs import Step
from calib2rb.core.data import Group
from device_models.devices.device import FIELDS, Device
from device_models.dynamics.gates import coherence_limit
from device_models.dynamics.neighbours import with_cold, zz_rate
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ, dephasing_rate, relaxation_rate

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
    steps = steps or Compiler(natives_of(near, [group])).steps([group])
    stretches_ns, element_ns = (
        _stretches_ns(device, steps, delay_ns) if gates else ([delay_ns], delay_ns)
    )
    for name in group:
        rates = np.array([zz_rate(near, name, other) for other in others])
        if not (rates.any() and element_ns):
            continue
        kept = np.cos(np.outer(rates, stretches_ns) / 2).clip(min=_LEAST_COHERENCE)
        transverse = relaxation_rate(near, name) / 2 + dephasing_rate(near, name)
        found = found.with_qubit(
            name,
            detuning_mhz=near.qubit(name).detuning_mhz + rates.sum() / 2 / RAD_PER_NS_PER_MHZ,
            t2_ns=1 / (transverse - np.log(kept).sum() / element_ns),
        )
    # A gate's stated error holds its coherence limit, which has just grown.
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
