"""What correlated noise along a sweep, and single outliers, add to a fit's uncertainties.

Labs step through the delays in order, so whatever drifts or jumps meanwhile bends the curve, and
the fit absorbs most of the bend. What is left in the residuals tells how large it was. The level,
the contrast, the rate and the frequency are each in turn given a random slow part: a trend,
or a sum of cosines along the sweep. Its size is weighed by the restricted likelihood (REML), which
allows for what the fit absorbed. The mean square of the shift that it caused joins the variance.
A Gaussian envelope or an unresolved beat is a rate that changes along the sweep, so it counts too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from calib2rb.analysis.traces.fit import TraceFit
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS

_MODES = 24  # faster ones average out like white noise, which the scatter already shows
_KNEES = (1, 8)  # the mode above which power falls as its square: a random walk, and brief jumps
# The largest slow parts that are believed, as root mean squares: of the level over the swing, of
# the contrast and the rate over themselves, and of the angular frequency over the rate. A fit can
# absorb far more unseen, and allowing for that would leave no uncertainty worth stating.
_LEVEL, _CONTRAST, _RATE, _FREQUENCY = 0.05, 0.1, 0.3, 1.0
_SHARES = np.geomspace(1e-6, 1, 19)[:, None]  # of their variance, all equally likely
# The gain in 2·log likelihood from which uncertainties are widened. About one clean trace in ten
# passes it, which costs little: only an uncertainty grows, and no verdict changes.
_EVIDENCE = 3.0


def with_wander(fits: Sequence[TraceFit]) -> list[TraceFit]:
    """The fits with their `wander`. All sweeps together tell whether there is any."""
    if not fits:
        return []
    trials = [[_weighed(fit, modes) for modes in _slow_parts(fit)] for fit in fits]
    gain = np.sum([[gain for gain, _ in of_fit] for of_fit in trials], axis=0)
    odds = np.exp((gain - gain.max()) / 2)
    chances = odds / odds.sum() * (gain.max() > _EVIDENCE)
    found = []
    for fit, of_fit in zip(fits, trials, strict=True):
        variance = np.tensordot(chances, [squares for _, squares in of_fit], 2)
        found.append(replace(fit, wander=tuple(np.sqrt(variance + _of_wild_points(fit) ** 2))))
    return found


def _slow_parts(fit: TraceFit) -> Iterator[np.ndarray]:
    """For each thing that may wander, what each of its modes does to the weighted points."""
    delays, rank = np.unique(fit.points.delays_ns, return_inverse=True)
    modes = np.arange(1, min(len(delays) // 2, _MODES) + 1)
    place = (rank + 0.5) / len(delays)
    cosines = np.cos(np.pi * np.outer(place, modes))
    # A steady trend is a kind of its own, since a fit absorbs far more of it than of any cosine.
    kinds = [place[:, None] - 0.5, *(cosines / np.hypot(1, modes / knee) for knee in _KNEES)]
    size = len(fit.parameters)
    contrast = np.delete(fit.slopes[:, size:] * fit.amplitudes, fit.levels, axis=1).sum(axis=1)
    rate = max(abs(fit.parameters[0]), 1)
    carriers = [
        _LEVEL * fit.swing * fit.weights,
        _CONTRAST * contrast,
        _RATE * rate * fit.slopes[:, 0],
        _FREQUENCY * rate / (2 * np.pi) * fit.slopes[:, 1] * (fit.tones > 0),
    ]
    for carrier, kind in product(carriers, kinds):
        yield carrier[:, None] * kind / np.sqrt(np.sum(kind**2) / len(kind))


def _weighed(fit: TraceFit, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each size, the gain in 2·log likelihood and the mean square shift of each parameter.

    The points are the curve, plus white noise of variance σ², plus `modes` times independent
    normal numbers of variance size·σ². A singular value decomposition makes this diagonal.
    """
    # Steps between neighbours show the white noise alone.
    white = 1.0 if fit.noise_is_known else np.mean(np.diff(fit.residuals) ** 2) / 2 + 1e-18
    sizes = _SHARES / white
    absorbed = fit.gains @ modes
    shapes, strengths, mixes = np.linalg.svd(modes - fit.slopes @ absorbed, full_matrices=False)
    seen = shapes.T @ fit.residuals
    signal = sizes * strengths**2  # over the white noise, in each shape
    share = signal / (1 + signal)

    def deviance(squares: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        variance = np.maximum(squares / fit.dof, 1 if fit.noise_is_known else 1e-30)
        return fit.dof * np.log(variance) + squares / variance, variance

    cost, variance = deviance(fit.chi2 - share @ seen**2)
    gain = deviance(fit.chi2)[0] - cost - np.log1p(signal).sum(axis=1)
    shifts = mixes @ absorbed[: len(fit.parameters)].T  # of each parameter, by each shape
    mean = (sizes * strengths * seen / (1 + signal)) @ shifts
    return gain, mean**2 + variance[:, None] * sizes * ((1 - share) @ shifts**2)


def _of_wild_points(fit: TraceFit) -> np.ndarray:
    """How far each parameter would move without the points that lie far off the curve."""
    kept = np.maximum(1 - np.einsum("pc,cp->p", fit.slopes, fit.gains), 1e-3)  # 1 − leverage
    sizes = np.abs(fit.residuals) / np.sqrt(kept)
    sigma = 1.0 if fit.noise_is_known else np.median(sizes) / 0.6745  # that of a normal
    wild = sizes > SIGNIFICANT_SIGMAS * sigma
    return fit.gains[: len(fit.parameters)] @ (wild * fit.residuals / kept)
