"""The thresholds at which a check changes a verdict, each with its reason.

A result meets about ten checks, and together they should trouble only a few per cent of clean runs.
"""

# Every protocol

# Below this p-value a model does not explain the data, or a richer one explains it better.
MISFIT_P_VALUE = 0.002
# A value is this far from another before it counts as different. Chance does it once in 2,000.
SIGNIFICANT_SIGMAS = 3.5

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
# Of a quantity that runs from 0 to 1. A wider interval says little, and linear errors fail in it.
WIDEST_INTERVAL = 0.5
