"""Memory RB: one channel for a step of waiting and transport, fitted to all qubits together.

The step rotates about Z, dephases and depolarises. The pulses count as perfect, so their error is
part of the step's, as it is in the vendor's figure. The step is gate 0, and a length counts steps.
"""

from dataclasses import dataclass, replace

import numpy as np

from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.fit import GateModel, fit_gates
from calib2rb.models.simulator.gate_set import GateSet
from calib2rb.stats.likelihood import Parameters
from calib2rb.stats.likelihood_fit import LikelihoodFit, likelihood_fit

STEP = "step"
NAMES = ("turn", "dephasing", "depolarising", "misread 0", "misread 1")
# In units of 1/√steps. The counts feel the square of the rotation, so their slope vanishes at 0.
_LEAST_ROTATION, _FIRST_ROTATION = 0.02, 0.2


@dataclass(frozen=True, eq=False)
class MemoryFits:
    """Fits of the same counts. The first parameter of each is the size of the rotation."""

    fit: LikelihoodFit  # the best
    sign: int  # of the rotation in that fit
    opposite: LikelihoodFit
    still: LikelihoodFit  # without a rotation


def fit_memory(data: Dataset) -> MemoryFits:
    [part] = data.parts
    steps = part.lengths
    walk = steps.max() ** -0.5
    fits = {}
    for sign in (1, -1, 0):
        model = _model(data.ideal_gates(), sign, walk)
        start = np.array([_FIRST_ROTATION * walk, 0, 0, 0, 0])
        fit = fit_gates(model, part.tape, part.counts, [start])
        # Scatter is weighed by octaves of length, and here that is a number of steps.
        fits[sign] = replace(fit, likelihood=replace(fit.likelihood, lengths=steps))
    sign = min((1, -1), key=lambda own: fits[own].deviance)
    return MemoryFits(fits[sign], sign, fits[-sign], fits[0])


def step_figures(point: np.ndarray) -> np.ndarray:
    """The squared rotation, the step's infidelity, and the incoherent part of that."""
    size, dephasing, depolarising = point[:3]
    across, along = np.exp(-dephasing - depolarising), np.exp(-depolarising)
    infidelities = (3 - along - 2 * across * np.cos([size, 0])) / 6
    return np.append(size**2, infidelities)


def without_each_program(fit: LikelihoodFit, programs: np.ndarray) -> np.ndarray:
    """The step's figures (programs, 3) when each program in turn is left out."""
    counts = fit.likelihood.counts
    kept = ((counts.T * (programs != left_out)).T for left_out in np.unique(programs))
    refits = (likelihood_fit(replace(fit.likelihood, counts=own), fit.point) for own in kept)
    return np.array([step_figures(refit.point) for refit in refits])


def _model(ideal: GateSet, sign: int, walk: float) -> GateModel:
    def gate_sets(point: np.ndarray) -> list[GateSet]:
        size, dephasing, depolarising, misread_0, misread_1 = point
        across = np.exp(1j * sign * size - dephasing - depolarising)
        gates = ideal.gates.copy()
        gates[0, 1:3, 1:3] = [[across.real, -across.imag], [across.imag, across.real]]
        gates[0, 3, 3] = np.exp(-depolarising)
        confusion = np.array([[1 - misread_0, misread_1], [misread_0, 1 - misread_1]])
        return [replace(ideal, gates=gates, readout=confusion @ ideal.readout)]

    # Rates may fall below 0, since a fit that stops at a bound is biased.
    lows = np.array([_LEAST_ROTATION * walk, *[-np.inf] * 4])
    widths = np.full(len(NAMES), 0.3)
    return GateModel(
        parameters=Parameters(names=NAMES, centres=np.zeros(len(NAMES)), widths=widths, lows=lows),
        gate_sets=gate_sets,
        early_widths=widths,
    )
