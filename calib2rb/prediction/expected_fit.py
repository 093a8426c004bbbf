"""What the estimator makes, on average, of decays that are not quite exponential.

The answer depends on how the lengths are weighted, and that mildly on the size of the experiment.
"""

import numpy as np

from calib2rb.analysis.bloch_walk import (
    CURVES,
    second_rate,
    unitarity,
    walk_covariance,
    walk_means,
)
from calib2rb.analysis.fitting.problem import Params, Problem
from calib2rb.analysis.fitting.samples import Samples
from calib2rb.analysis.fitting.start import scan_decay
from calib2rb.analysis.second_order import _brackets

_SEQUENCES, _SHOTS, _VISIBILITY = 100, 1000, 0.9
_ROUNDS = 2
_UNITAL = {"nonunital": 0.0, "mismatch": 0.0}
# From (D_z, |D|², D_z² − (D_x² + D_y²)/2) to (D_z, D_z², D_x² + D_y²).
_TO_AXES = np.array([[3, 0, 0], [0, 1, 2], [0, 2, -2]]) / 3


def typical_lengths(f: float, u: float) -> np.ndarray:
    """Up to fourteen lengths that follow the decays to their ends."""
    longest = np.clip(3 / max(1 - u, (1 - f) / 4, 1e-9), 8, 1e5)
    return np.unique(np.geomspace(1, longest, 14).round().astype(int))


def one_qubit_fit(curves: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, float]:
    """The rates (f, u, c) of the joint three-basis fit, and the largest misfit that it leaves."""
    values = curves.T @ _TO_AXES.T * _VISIBILITY ** np.array([1, 2, 2])
    samples = Samples(lengths=lengths, values=values, names=CURVES[:3], resolution=1 / _SHOTS)
    shots = np.full((len(lengths), 2, 3), _SHOTS)

    def means(params: Params, lengths: np.ndarray) -> np.ndarray:
        return walk_means({**params, **_UNITAL}, lengths)[:, :3]

    amplitude, f = scan_decay(lengths, values[:, 0], lowest_rate=-1 / 3)
    u, stretch = scan_decay(lengths, curves[1])[1], (1 - f) ** 2 / 4
    params = {"amplitude": amplitude, "f": f, "stretch": stretch, "excess": 0.0, "tilt": 0.0}
    params["turn"] = max(u - f**2 - stretch, 0)
    for _ in range(_ROUNDS):
        covariance = walk_covariance(params | _UNITAL, lengths, shots)[:, :3, :3]
        problem = Problem(
            samples=samples,
            model=means,
            names=tuple(params),
            weights=_SEQUENCES * np.linalg.inv(covariance),
            bounds={},
            brackets=_brackets(params, z_only=False),
        )
        params = problem.params(problem.solve(np.array(list(params.values())))[0])
    rates = np.array([params["f"], unitarity(params), second_rate(params)])
    return rates, float(np.abs(means(params, lengths) - values).max())


def pair_fit(curves: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, float]:
    """The rates (f, u, c) of one exponential per moment, and the largest misfit that they leave."""
    rates, misfits = [], []
    for curve in curves:
        amplitude, rate = scan_decay(lengths, curve)
        problem = Problem(
            samples=Samples(lengths=lengths, values=curve[:, None], names=("",), resolution=0.0),
            model=lambda p, m: (p["amplitude"] * p["rate"] ** m)[:, None],
            names=("amplitude", "rate"),
            weights=np.full((len(lengths), 1, 1), float(_SEQUENCES * _SHOTS)),
            bounds={},
            brackets={},
        )
        point, _ = problem.solve(np.array([amplitude, rate]))
        rates.append(point[1])
        misfits.append(np.abs(problem.means(point)[:, 0] - curve).max())
    return np.array(rates), float(max(misfits))
