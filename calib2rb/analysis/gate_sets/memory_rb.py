"""Memory RB: one channel for a step of waiting and transport, fitted to all qubits together.

The step rotates about Z, dephases and depolarises. The pulses count as perfect, so their infidelity
is part of the step's, as it is in the vendor's figure. A length counts steps. Each circuit should
give one certain outcome, so it feels the square of the rotation, and its sign only at third order.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from calib2rb.analysis.gate_sets.likelihood import GateModel, likelihood_of
from calib2rb.core.result import Z95, Estimate
from calib2rb.models.dataset import Dataset, Pooled
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.stats.likelihood import Parameters, maximise_in_stages
from calib2rb.stats.likelihood_fit import LikelihoodFit, likelihood_fit
from calib2rb.stats.propagation import propagated

_NAMES = "rotation", "dephasing", "depolarising", "misread 0", "misread 1"
# In units of 1/√steps. The counts feel the square of the rotation, so their slope vanishes at 0.
_LEAST_ROTATION, _FIRST_ROTATION = 0.02, 0.2
_SHUFFLES = 2000  # enough to reach MISFIT_P_VALUE


@dataclass(frozen=True, eq=False)
class MemoryFits:
    """Fits of the same counts. The first parameter of each is the size of the rotation."""

    pooled: Pooled
    fit: LikelihoodFit  # the best
    sign: int  # of the rotation in that fit
    opposite: LikelihoodFit
    still: LikelihoodFit  # without a rotation

    def sigmas_over(self, other: LikelihoodFit) -> float:
        """Scatter beyond shot noise inflates a ratio of likelihoods as much as it inflates χ²."""
        excess = 1.0 if self.fit.explained else self.fit.excess
        return float(np.sqrt(max(other.deviance - self.fit.deviance, 0) / excess))

    def estimates(self, widened: LikelihoodFit) -> list[Estimate]:
        """The squared rotation, the step's infidelity, and the incoherent part of that."""
        spread = propagated(_figures, widened.point, widened.axes, widened.blind)
        errs, widths = np.sqrt(np.diag(spread.covariance)), np.full(3, Z95)
        # A program's qubits share its shots, and real ones do fail together, which χ² hardly shows.
        # Only programs are independent, and the longest ones carry nearly all the weight.
        whole, programs = self.fit.likelihood, self.pooled.program
        longest = len(np.unique(programs[whole.lengths == whole.lengths.max()]))
        if longest > 1:
            kept = ((whole.counts.T * (programs != one)).T for one in np.unique(programs))
            refits = (likelihood_fit(replace(whole, counts=own), self.fit.point) for own in kept)
            left_out = np.array([_figures(refit.point) for refit in refits])
            jackknife = np.sqrt((len(left_out) - 1) * left_out.var(axis=0))
            reach = np.maximum(Z95 * errs, stdtrit(longest - 1, 0.975) * jackknife)
            errs = np.maximum(errs, jackknife)
            widths = reach / errs
        return list(map(Estimate.symmetric, spread.values, errs, widths))

    def chances_of_differences(self) -> list[float]:
        """The p-values of one rotation and one incoherent error for all qubits.

        Rows are dealt to other qubits within their program, which assumes nothing of their scatter.
        """
        (qubit, program), rows = self.pooled, self.fit.likelihood.played
        rotation, dephasing, depolarising, *_ = (self.fit.slope.scores @ self.fit.covariance).T
        influence = np.column_stack([rotation, dephasing / 3 + depolarising / 2])
        table = np.zeros((program.max() + 1, qubit.max() + 1, 2))
        table[program[rows], qubit[rows]] = influence
        rng, own = np.random.default_rng(0), np.indices(table.shape[:2])

        def spread(qubits: np.ndarray) -> np.ndarray:
            return table[own[0], qubits].sum(axis=0).var(axis=0)

        dealt = np.array([spread(rng.permuted(own[1], axis=1)) for _ in range(_SHUFFLES)])
        return ((1 + np.sum(dealt >= spread(own[1]), axis=0)) / (1 + _SHUFFLES)).tolist()


def fit_memory(data: Dataset) -> MemoryFits:
    [part], ideal = data.parts, data.ideal_gates()
    assert part.pooled
    walk, widths = part.lengths.max() ** -0.5, np.full(len(_NAMES), 0.3)
    start = np.array([_FIRST_ROTATION * walk, 0, 0, 0, 0])
    # Rates may fall below 0, since a fit that stops at a bound is biased.
    lows = np.array([_LEAST_ROTATION * walk, *[-np.inf] * 4])
    prior = Parameters(names=_NAMES, centres=0 * widths, widths=widths, lows=lows)

    def fitted(sign: int) -> LikelihoodFit:
        def gate_sets(point: np.ndarray) -> list[GateSet]:
            size, dephasing, depolarising, misread_0, misread_1 = point
            across = np.exp(1j * sign * size - dephasing - depolarising)
            gates = ideal.gates.copy()
            gates[0, 1:3, 1:3] = [[across.real, -across.imag], [across.imag, across.real]]
            gates[0, 3, 3] = np.exp(-depolarising)
            confusion = np.array([[1 - misread_0, misread_1], [misread_0, 1 - misread_1]])
            return [replace(ideal, gates=gates, readout=confusion @ ideal.readout)]

        model = GateModel(parameters=prior, gate_sets=gate_sets, early_widths=widths)
        likelihood = likelihood_of(model, part.tape, part.counts)
        point = maximise_in_stages(likelihood, [start], widths)
        # Scatter is weighed by octaves of length, and here that is a number of steps.
        return likelihood_fit(replace(likelihood, lengths=part.lengths), point)

    fits = {sign: fitted(sign) for sign in (1, -1, 0)}
    sign = min((1, -1), key=lambda own: fits[own].deviance)
    return MemoryFits(part.pooled, fits[sign], sign, fits[-sign], fits[0])


def _figures(point: np.ndarray) -> np.ndarray:
    size, dephasing, depolarising = point[:3]
    across, along = np.exp(-dephasing - depolarising), np.exp(-depolarising)
    return np.append(size**2, (3 - along - 2 * across * np.cos([size, 0])) / 6)
