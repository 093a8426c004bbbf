"""The circuits of a trace, from its script."""

import numpy as np

from calib2rb.circuits.native import Piece, Programs, Stage, Step, fixed, singly
from calib2rb.sequences.points import Point
from calib2rb.sequences.scripts import Pulse, Script


def trace_programs(point: Point, script: Script) -> Programs:
    """One sequence, whose variants count as preparations."""
    nothing = fixed(point.driven)
    piece = sum((_piece(point, pulse, script.variants) for pulse in script.pulses), nothing)
    return Programs(
        driven=point.driven,
        excited=point.excited,
        first=Stage(piece, np.arange(script.variants)[None]),
        body=Stage(nothing, np.zeros((1, 0), dtype=int)),
        last=Stage(nothing, np.zeros((1, 1), dtype=int)),
    )


def _piece(point: Point, pulse: Pulse, variants: int) -> Piece:
    if pulse.kind == "wait":
        return fixed(point.driven, Step("wait", point.groups, pulse.wait_ns))
    step = Step(pulse.kind, singly(pulse.qubits))
    if pulse.kind != "z":
        return fixed(point.driven, step)
    angles_rad = np.broadcast_to(pulse.angles_rad, variants)
    return Piece((step,), angles_rad[:, None, None] * np.isin(point.driven, pulse.qubits))
