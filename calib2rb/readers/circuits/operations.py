"""The gates of OpenQASM and Qiskit as native ones: X90, virtual Z, waits and two-qubit gates."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from device_models._io.errors import InputError
from device_models._io.units import time_power

QUARTER = math.pi / 2
TYPED_RAD = 1e-4  # so that 1.5708 is π/2
LONGEST_WAIT_NS = 1e12


class Operation(NamedTuple):
    """One instruction, on qubits as the program calls them."""

    kind: str  # that of a `Pulse`, or "idle" (for one X90), "barrier", "reset" or "measure"
    wires: tuple[str, ...]  # a barrier without any is on all
    # The angle of a Z in rad, a wait in ns, the bit of a measurement, or for an X90 the number of
    # X90 in the gate that it belongs to.
    value: float = 0.0


Operations = tuple[Operation, ...]
BARRIER = Operation("barrier", ())


def qiskit_operations(circuit: Any, dt_ns: float | None) -> list[Operation]:
    """A qubit goes by its index, which after transpiling is the physical one."""
    wire = {qubit: f"q[{k}]" for k, qubit in enumerate(circuit.qubits)}
    bit = {clbit: k for k, clbit in enumerate(circuit.clbits)}
    if circuit.num_parameters:
        raise InputError(f"the parameter {circuit.parameters[0]} has no value; assign it first")
    operations: list[Operation] = []
    for number, step in enumerate(circuit.data):
        name, wires = step.name, tuple(map(wire.__getitem__, step.qubits))
        numbers = [float(each) for each in step.params if isinstance(each, int | float)]
        try:
            if name in ("barrier", "reset", "measure"):
                operations.append(Operation(name, wires, bit[step.clbits[0]] if step.clbits else 0))
            elif name == "delay":
                operations += wait_on(wires, sum(numbers), step.operation.unit, dt_ns)
            elif name != "global_phase":
                operations += operations_of(name, numbers, wires)
        except InputError as error:
            raise InputError(f"instruction {number}: {error}") from None
    return operations


def operations_of(name: str, angles_rad: Sequence[float], wires: Sequence[str]) -> Operations:
    """A gate by its name in OpenQASM, Qiskit or Braket."""
    if name not in _GATES:
        raise unknown_gate(name)
    angle_count, wire_count, build = _GATES[name]
    if (len(angles_rad), len(wires), len(set(wires))) != (angle_count, wire_count, wire_count):
        raise InputError(f"{name} takes {angle_count} angle(s) and {wire_count} different qubit(s)")
    if not all(map(math.isfinite, angles_rad)):
        raise InputError(f"the angles of {name} must be finite")
    try:
        return build(*wires, *angles_rad)
    except InputError as error:
        raise InputError(f"the gate {name} {error}") from None


def unknown_gate(name: str) -> InputError:
    return InputError(
        f"the gate {name[:60]} is not known. Write the circuit as it was played, in sx, rz, delay, "
        "cz, ecr and sqrt_iswap, or in other 90° and 180° rotations such as x, y, rx, ry and r"
    )


def wait_on(wires: Sequence[str], duration: float, unit: str, dt_ns: float | None) -> Operations:
    """A wait on several qubits begins on all at once."""
    power = time_power(unit)
    unit_ns = dt_ns if unit == "dt" else None if power is None else 10.0**power
    if unit_ns is None:
        remedy = "; say how long that is with the option dt, as in --dt 4ns" * (unit == "dt")
        raise InputError(f"a delay is counted in {unit}{remedy}")
    duration_ns = round(duration * unit_ns, 6)
    if not 0 <= duration_ns <= LONGEST_WAIT_NS:
        raise InputError(f"a delay must last from 0 to 1000 s, not {duration_ns:g} ns")
    together = (Operation("barrier", tuple(wires)),) * (len(wires) > 1)
    return (*together, *(Operation("wait", (wire,), duration_ns) for wire in wires))


def _z(wire: str, angle_rad: float) -> Operations:
    return (Operation("z", (wire,), angle_rad),) if angle_rad else ()


def _rotation(wire: str, angle_rad: float, axis_rad: float = 0.0) -> Operations:
    """About an axis in the XY plane. A π rotation is two X90 in a row."""
    quarters = round(abs(angle_rad) / QUARTER)
    if quarters > 2 or abs(abs(angle_rad) - quarters * QUARTER) > TYPED_RAD:
        raise InputError(
            f"rotates by {math.degrees(angle_rad):.6g}°, and only ±90° and ±180° are known"
        )
    if not quarters:
        return (Operation("idle", (wire,)),)
    axis_rad += math.pi * (angle_rad < 0)
    pulses = (Operation("x90", (wire,), quarters),) * quarters
    return *_z(wire, -axis_rad), *pulses, *_z(wire, axis_rad)


def _euler(wire: str, theta: float, phi: float, lam: float) -> Operations:
    pulses = _rotation(wire, theta, QUARTER) if theta else ()
    return *_z(wire, lam), *pulses, *_z(wire, phi)


def _exchange(a: str, b: str, angle_rad: float, phase_rad: float) -> Operations:
    """Qiskit's XX+YY, which is √iSWAP at an angle of −π/2 and no phase."""
    _require_quarter(angle_rad)
    phase_rad += math.pi * (angle_rad > 0)
    return *_z(a, phase_rad), Operation("sqrt_iswap", (a, b)), *_z(a, -phase_rad)


def _zz(a: str, b: str, angle_rad: float) -> Operations:
    _require_quarter(angle_rad)
    return Operation("cz", (a, b)), *_z(a, angle_rad), *_z(b, angle_rad)


def _require_quarter(angle_rad: float) -> None:
    if abs(abs(angle_rad) - QUARTER) > TYPED_RAD:
        raise InputError(f"rotates by {math.degrees(angle_rad):.6g}°, and only ±90° is known")


def _with_angles(build: Callable[..., Operations], *angles_rad: float) -> tuple:
    return 0, 1, lambda wire: build(wire, *angles_rad)


def _native(kind: str) -> tuple:
    return 0, 2, lambda a, b: (Operation(kind, (a, b)),)


# By name: the numbers of angles and of qubits, and a function of the qubits and then the angles.
_GATES: dict[str, tuple[int, int, Callable[..., Operations]]] = {
    **dict.fromkeys(("sx", "v"), _with_angles(_rotation, QUARTER)),
    **dict.fromkeys(("sxdg", "vi"), _with_angles(_rotation, -QUARTER)),
    **dict.fromkeys(("id", "i"), _with_angles(_rotation, 0)),
    "x": _with_angles(_rotation, math.pi),
    "y": _with_angles(_rotation, math.pi, QUARTER),
    "rx": (1, 1, _rotation),
    "ry": (1, 1, lambda wire, angle: _rotation(wire, angle, QUARTER)),
    **dict.fromkeys(("r", "prx"), (2, 1, _rotation)),
    "gpi": (1, 1, lambda wire, axis: _rotation(wire, math.pi, axis)),
    "gpi2": (1, 1, lambda wire, axis: _rotation(wire, QUARTER, axis)),
    "u2": (2, 1, lambda wire, phi, lam: _euler(wire, QUARTER, phi, lam)),
    **dict.fromkeys(("u", "U", "u3"), (3, 1, _euler)),
    **dict.fromkeys(("rz", "p", "phase", "phaseshift", "u1"), (1, 1, _z)),
    "z": _with_angles(_z, math.pi),
    "s": _with_angles(_z, QUARTER),
    "t": _with_angles(_z, QUARTER / 2),
    **dict.fromkeys(("sdg", "si"), _with_angles(_z, -QUARTER)),
    **dict.fromkeys(("tdg", "ti"), _with_angles(_z, -QUARTER / 2)),
    **{kind: _native(kind) for kind in ("cz", "ecr", "sqrt_iswap")},
    "xx_plus_yy": (2, 2, _exchange),
    **dict.fromkeys(("rzz", "zz"), (1, 2, _zz)),
}
