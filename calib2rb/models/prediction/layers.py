"""What a device file says of one group's part of a layer."""

from dataclasses import replace

from calib2rb.circuits.compilation.compiler import Compiler
from calib2rb.circuits.designs.one_pulse import one_pulse_angles_rad, one_pulse_design
from calib2rb.circuits.gates import natives_of
from calib2rb.circuits.plans.points import Point
from calib2rb.circuits.programs import Piece, Step, fixed
from calib2rb.core.data import Group
from calib2rb.models.prediction.asymptotic_rates import asymptotic_shift, figures_of
from calib2rb.models.prediction.driven_neighbours import with_driven_spectators
from calib2rb.models.prediction.elements import elements_of
from calib2rb.models.prediction.pairs import asymptotic_rates
from device_models.channels.pauli import transfer_matrices
from device_models.devices.device import Device
from device_models.dynamics.system import build_system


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
    elements = elements_of(
        build_system(device, group, frame=point.frame, excited=point.excited),
        layer + fixed(group, Step("wait", point.groups, delay_ns)),
        transfer_matrices(ideal),
    )
    settled = asymptotic_rates(elements)
    f, u, c = settled.rates
    return figures_of(f, u, c, asymptotic_shift(elements, settled.form), elements.dim)
