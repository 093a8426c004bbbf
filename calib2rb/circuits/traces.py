"""The circuits of the supporting experiments: T1, Ramsey, echo and ZZ."""

import numpy as np

from calib2rb.circuits.native import Piece, Programs, Stage, Step, fixed, singly
from calib2rb.sequences.experiment import Experiment, Group
from calib2rb.sequences.plan import Block

# What each variant of a trace's circuit does, in the order of their numbers.
FLIPPED = np.array([False, True])
DETUNING_SIGNS = np.array([1, -1, 1, -1])
SPECTATOR = np.array([0, 0, 1, 1])


def trace_programs(experiment: Experiment, block: Block) -> Programs:
    """With no delay and no final flip, every trace starts at outcome 1."""
    point, delay_ns, variants = block.point, block.trace_delay_ns, block.shape[1]
    driven, targets = point.driven, tuple(group[0] for group in point.groups)
    spectators = tuple(name for name in driven if name not in targets)

    def x90(qubits: Group) -> Piece:
        return fixed(driven, Step("x90", singly(qubits)))

    def z(qubits: Group, angles_rad: np.ndarray) -> Piece:
        return Piece(
            (Step("z", singly(qubits)),), angles_rad[:, None, None] * np.isin(driven, qubits)
        )

    def wait(ns: float) -> Piece:
        return fixed(driven, Step("wait", point.groups, ns))

    def flip(qubits: Group, flipped: np.ndarray) -> Piece:
        """Two pulses either way, so that both variants take the same time."""
        return x90(qubits) + z(qubits, np.where(flipped, 0, np.pi)) + x90(qubits)

    # A qubit above its oscillator turns by a negative angle, so this adds to its own detuning.
    advance = -2e-3 * np.pi * point.detuning_mhz * delay_ns * DETUNING_SIGNS[:variants]
    always = np.ones(variants, dtype=bool)
    if experiment.protocol == "t1":
        piece = flip(targets, always) + wait(delay_ns) + flip(targets, FLIPPED)
    elif experiment.protocol == "echo" or experiment.echo:
        # An echo's delay covers both arms; that of ZZ is each arm, so that its fringe runs at ZZ.
        arm = wait(delay_ns if experiment.echo else delay_ns / 2)
        refocused = x90(targets) + arm + flip(driven, always) + arm
        piece = refocused + z(targets, np.pi + advance) + x90(targets)
    else:
        piece = x90(targets) + wait(delay_ns) + z(targets, advance) + x90(targets)
        piece = flip(spectators, SPECTATOR) + piece if spectators else piece
    nothing = fixed(driven)
    return Programs(
        driven=driven,
        excited=point.excited,
        first=Stage(piece, np.arange(variants)[None]),
        body=Stage(nothing, np.zeros((1, 0), dtype=int)),
        last=Stage(nothing, np.zeros((1, 1), dtype=int)),
    )
