"""The thresholds at which a check changes a verdict, each with its reason.

A result meets about ten checks, and together they should trouble only a few per cent of clean runs.
"""

from statistics import NormalDist

# Every protocol

# Below this p-value a model does not explain the data, or a richer one explains it better.
MISFIT_P_VALUE = 0.002
# A value is this far from another before it counts as different. Chance does it once in 2,000.
SIGNIFICANT_SIGMAS = 3.5
# Of any false change between two runs or cases. A missed change costs more than a second look.
CHANGE_P_VALUE = 0.01

# Random sequences

# Drift has one test in all, and no other check sees it, so it gets more of the false alarms.
DRIFT_P_VALUE = 0.005
# Per length, or ten times as many in all. The scatter of fewer is itself uncertain by a quarter.
FEWEST_SEQUENCES = 10
# Points of an averaged signal, whose residuals are all that tells its noise.
FEWEST_AVERAGES = 10
# At the longest length. With more left, the decay is nearly a line, whose slope hides the rate.
MOST_SIGNAL_LEFT = 0.75
# At the second shortest length. With less left, the rate rests on one point.
LEAST_SIGNAL_LEFT = 0.05
# Of a quantity from 0 to 1. A wider interval says little, and linear uncertainties fail in it.
WIDEST_INTERVAL = 0.5

# T1, Ramsey, echo and ZZ. A miss is a root mean square, as a share of the curve's swing.

# A relative uncertainty, or spread, beyond which a lifetime is only a rough guide.
LOOSE = 0.25
# Enough shots show a flaw in any model. One that misses by less is not worth a word.
MISS_TO_NOTE = 0.005
# A decay that misses by more changes its lifetime by a tenth or so with the window.
DECAY_MISS_TO_DOUBT = 0.02
# A neighbour that is excited a tenth of the time makes a fringe miss by less.
FRINGE_MISS_TO_DOUBT = 0.05
# A second frequency is ruled out once it raises χ² by this much: 5σ, since many are tried.
DECISIVE_CHI2 = 25.0
# How far off a qubit can be unnoticed: beyond this, pulses of some 25 ns visibly fail.
FARTHEST_DETUNING_KHZ = 10_000.0
# A pair with more ZZ than this gains half a turn in 125 ns, and is of no use as two qubits.
LARGEST_ZZ_KHZ = 4_000.0
# How far a counted probability can level off from where it should: readout errors that differ by
# 40% on the equator, or readout and thermal population together in the ground state.
EQUATOR_REACH, GROUND_REACH = 0.2, 0.35

# The fit of circuits

# Below this the moments take over. Their uncertainties are up to thirty times larger, so a misfit
# that chance could well have given only widens the uncertainties of the circuits, and makes them
# doubtful.
ABANDON_P_VALUE = 1e-5
# With fewer left, nothing has tested the model.
FEWEST_DEGREES_OF_FREEDOM = 10
# Of `LikelihoodFit.signal`. A free model fits noise as if it were the signal of good gates: below
# the first that is all that it has done, and below the second it still biases the estimates.
NO_SIGNAL, WEAK_SIGNAL = 4.0, 10.0
# Of 1 − H, from circuits in Z alone. Shot noise that is taken for a rotation reaches about four.
CLEAR_ROTATION_SIGMAS = 6.0

# Error correction

# Of the exact logical error to the twirled one. Relaxation alone gives 1.09, a rotation up to 2.8.
TWIRL_RATIO = 1.2


def strictness_among(groups: int) -> float:
    """How much rarer each group's false findings must be, where a run has so many groups.

    A group has one in about 60 clean runs. That holds up to four groups, and a whole device then
    has one as often as two groups would.
    """
    return max(1.0, (groups - 2) / 2)


def stricter(sigmas: float, strictness: float) -> float:
    """The distance from zero that chance reaches so many times less often."""
    return -NormalDist().inv_cdf(NormalDist().cdf(-sigmas) / strictness)
