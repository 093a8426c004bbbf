"""What physics says of the Bloch walk's parameters before the curves are fitted.

The brackets are narrow if every gate has the same noise. Noise that varies from gate to gate
oversteps them, by amounts that go as powers of its rotation angle. The data shows how much it
varies, so they widen only where they must. The tiny terms keep every width above zero.
"""

import numpy as np

from calib2rb.fitting.problem import Params, Ranges
from calib2rb.moments.bloch_walk import unitarity

UNSEEN_VARIATION_RAD = 0.003  # allowed for even where the data shows none
NOISY_VARIATION_RAD = 0.05  # below this, a fitted variation is mostly noise
SPAM_SLACK = 0.004  # of a squared amplitude: the variance of a visibility that wanders by 6%
# Gates whose errors differ by the angle δ move `stretch` by up to this times δ·turn^(3/2), and
# `excess` by up to this times δ·turn. The powers are those of an expansion in the angles. The
# factors are empirical; the rows with detuned pulses in experiments.studies.coverage test them.
STRETCH_PER_VARIATION = 3.0
EXCESS_PER_VARIATION = 3.5
WEAKEST_AXIS = 0.1  # keeps the tilt finite where nothing is left along Z


def gate_variation_rad(p: Params) -> float:
    """How far the errors of two gates differ, as the two preparations' first gates show it."""
    square = np.clip(p["mismatch"], 0, 1)
    # √square where that is clear, but linear in `square` near 0, where a root would magnify noise.
    return float(UNSEEN_VARIATION_RAD + square / np.sqrt(square + NOISY_VARIATION_RAD**2))


def stretch_range(p: Params) -> tuple[float, float]:
    """The physical bracket on (u + h)/2 − f².

    A rotation stretches by (1 − f)²/2, and no noise by more. The incoherent part of the noise can
    undo only as much of the rotation's stretch as it could cause itself.
    """
    incoherent = np.clip(1 - np.sqrt(abs(unitarity(p))), 0, 1)
    coherent = max(1 - p["f"] - 2 * incoherent, 0)  # less what the incoherent part can undo
    low, high = coherent**2 / 2, (1 - p["f"]) ** 2 / 2
    margin = STRETCH_PER_VARIATION * gate_variation_rad(p) * max(p["turn"], 0) ** 1.5 + 1e-12
    return low - margin, high + margin


def steepest_tilt(p: Params) -> float:
    """The last gate's error turns the measured axis by θ, which is a `tilt` of tan²θ/2.

    The axis gains up to √(1.5·turn) across Z. Along Z it keeps at least the amplitude, and at
    least what a turn leaves of the plane in which it turns.
    """
    planar = p["f"] - np.sqrt(max(p["stretch"], 0) / 2)
    across_squared = 1.5 * max(p["turn"], 0)
    along = max(planar, abs(p["amplitude"]), WEAKEST_AXIS)
    return across_squared / along**2 / 2


def walk_brackets(p: Params) -> Ranges:
    """The brackets of those parameters that `p` has."""
    turn = max(p["turn"], 0)
    # `excess` matters where c is so small that few lengths hold a signal to extrapolate.
    slack = SPAM_SLACK + EXCESS_PER_VARIATION * gate_variation_rad(p) * turn
    brackets = {"stretch": stretch_range(p), "excess": (-slack, slack)}
    if "mismatch_z" in p:
        brackets |= {"tilt": (-slack, steepest_tilt(p) + slack), "mismatch": (0, turn + 1e-6)}
    # A turn by θ, with sin²θ = 1.5·turn, skews by up to sin²θ and moves S by sin(θ/2). Both
    # brackets are centred on 0, which is what our own circuits give.
    for name, reach in (("skew", 1.5 * turn), ("flip", turn / 2)):
        if name in p:
            brackets[name] = (-reach - 1e-9, reach + 1e-9)
    return brackets
