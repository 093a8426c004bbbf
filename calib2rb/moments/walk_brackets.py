"""What physics says of the Bloch walk's parameters before the curves are fitted.

The brackets are narrow if every gate has the same noise. Noise that varies from gate to gate
oversteps them, by amounts that go as powers of its rotation angle. The data shows how much it
varies, so they widen only where they must. The factors cover over-rotated and detuned pulses.
"""

import numpy as np

from calib2rb.fitting.problem import Params, Ranges
from calib2rb.moments.bloch_walk import unitarity

UNSEEN_VARIATION_RAD = 0.003
NOISY_VARIATION_RAD = 0.05  # below this, a fitted variation is mostly noise
SPAM_SLACK = 0.004  # of a squared amplitude, for a readout that wanders by some per cent


def gate_variation_rad(p: Params) -> float:
    """How far the errors of two gates differ, as the two preparations' first gates show it."""
    square = np.clip(p["mismatch"], 0, 1)
    return float(UNSEEN_VARIATION_RAD + square / np.sqrt(square + NOISY_VARIATION_RAD**2))


def stretch_range(p: Params) -> tuple[float, float]:
    """The physical bracket on (u + h)/2 − f².

    A rotation stretches by (1 − f)²/2, and no noise by more. The incoherent part of the noise can
    undo only as much of the rotation's stretch as it could cause itself.
    """
    incoherent = np.clip(1 - np.sqrt(abs(unitarity(p))), 0, 1)
    low, high = max(1 - p["f"] - 2 * incoherent, 0) ** 2 / 2, (1 - p["f"]) ** 2 / 2
    margin = 3 * gate_variation_rad(p) * max(p["turn"], 0) ** 1.5 + 1e-12
    return low - margin, high + margin


def steepest_tilt(p: Params) -> float:
    """The last gate's error turns the measured axis by θ, which is a `tilt` of tan²θ/2.

    The axis gains up to √(1.5·turn) across Z. Along Z it keeps at least the amplitude, and at
    least what a turn leaves of the plane in which it turns.
    """
    planar = p["f"] - np.sqrt(max(p["stretch"], 0) / 2)
    return 0.75 * max(p["turn"], 0) / max(planar, abs(p["amplitude"]), 0.1) ** 2


def walk_brackets(p: Params) -> Ranges:
    """The brackets of those parameters that `p` has."""
    turn = max(p["turn"], 0)
    # `excess` matters where c is so small that few lengths hold a signal to extrapolate.
    slack = SPAM_SLACK + 3.5 * gate_variation_rad(p) * turn
    brackets = {"stretch": stretch_range(p), "excess": (-slack, slack)}
    if "mismatch_z" in p:
        brackets |= {"tilt": (-slack, steepest_tilt(p) + slack), "mismatch": (0, turn + 1e-6)}
    # A turn by θ, with sin²θ = 1.5·turn, skews by up to sin²θ and moves S by sin(θ/2). Both
    # brackets are centred on 0, which is what our own circuits give.
    for name, reach in (("skew", 1.5 * turn), ("flip", turn / 2)):
        if name in p:
            brackets[name] = (-reach - 1e-9, reach + 1e-9)
    return brackets
