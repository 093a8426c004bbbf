"""How often `history` flags a steady device, and how often it finds a step or a trend.

Run as `python -m experiments.studies.history_alarms [TRIALS]`.
"""

import sys

import numpy as np
from scipy.signal import lfilter

from calib2rb.core.thresholds import CHANGE_P_VALUE
from calib2rb.workflows.history.changes import likeliest_change

SERIES = 20  # in one history
NOISES = {  # each of variance 1
    "normal": lambda rng, count: rng.normal(size=count),
    "heavy tails (t, 3)": lambda rng, count: rng.standard_t(3, count) / 3**0.5,
    "memory 0.5": lambda rng, count: lfilter([0.75**0.5], [1, -0.5], rng.normal(size=2 * count))[
        count:
    ],
}


def is_flagged(values: np.ndarray, with_errors: bool) -> bool:
    """Holm's method flags something if its best series passes this threshold."""
    count = len(values)
    change = likeliest_change(np.arange(count), values, np.ones(count) if with_errors else None)
    return change is not None and change.p < CHANGE_P_VALUE / SERIES


def rate(shape: np.ndarray, noise: str, with_errors: bool, trials: int, series: int = 1) -> float:
    """Of histories with a flag, where so many of their series have this shape."""
    rng = np.random.default_rng([15, *shape.astype(int), len(noise), with_errors])
    drawn = (shape + NOISES[noise](rng, len(shape)) for _ in range(trials * series))
    flags = np.reshape([is_flagged(values, with_errors) for values in drawn], (trials, series))
    return flags.any(axis=1).mean()


def main(trials: int) -> None:
    for with_errors, noise in [(True, "normal"), *((False, noise) for noise in NOISES)]:
        for count in (10, 30):
            ramp, case = np.linspace(0, 1, count), (noise, with_errors, trials)
            print(
                f"errors {'known' if with_errors else 'from the scatter'}, {noise}, {count} times:",
                f"false alarms {rate(0 * ramp, *case, SERIES):.1%},",
                f"a step of 5σ {rate(5 * ramp.round(), *case):.0%},",
                f"a trend of 10σ {rate(10 * ramp, *case):.0%}",
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
