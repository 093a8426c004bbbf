"""The uncertainties of a fit whose model does not explain the counts.

Each estimate is judged on its own. It is as uncertain as the parts of the run, the kinds of circuit
and a richer model disagree about it, so a misfit that does not concern it costs it nothing.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from calib2rb.analysis.diagnosis.goodness_of_fit import Tested
from calib2rb.analysis.diagnosis.significance import ONE_SIDED_SIGMAS
from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit
from calib2rb.analysis.gate_sets.physical_parameters import USUAL_NS, VARIANCE
from calib2rb.core.result import Z95
from calib2rb.stats.agreement import agreement
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.dynamics.rates import RAD_PER_NS_PER_MHZ

# A value that stays 3.5σ from zero with so many periods exceeds its own wander by a quarter.
_PERIODS = 8
# Where a pulse's tail overlaps the next pulse, the best setting depends on which axes follow each
# other, by these shares of its area. A real device is taken to have a tail. The detuning's share is
# the phase that it gathers in a pulse, and also covers a defect, whose shift only long waits feel.
_TAIL_SHARES = {"amplitude_error": 0.2, "pulse_phase_rad": 0.3, "detuning_mhz": 0.08}
_USUAL_TAIL = 0.005
# The best setting of a pair's gate depends on what stands beside it: by the tail and the ZZ of the
# pulses, and for a virtual Z also by a third of a usual flux tail, as the gates' spacing varies.
_BESIDE_PULSES_RAD, _BY_SPACING_RAD = 0.004, 0.006
_FEWEST_DOF = 3  # circuits that do not measure a value still tell how large the misfit is
_DEPTH_RATIO = 3  # circuits down to a third of the greatest depth are of one kind, and so on
_MOST_DELAYS = 6  # of more, only those with and without a wait are told apart


def with_misfit_allowed(found: PhysicalFit, tested: Tested) -> tuple[LikelihoodFit, np.ndarray]:
    """The fit with its widened uncertainties, and how far each parameter wandered (1σ)."""
    data, fit, *_ = tested
    if fit.weighted is None:
        return fit, np.zeros(len(fit.point))
    of_shots = np.sum(found.fit.axes**2, axis=1)
    variance = np.sum(fit.axes**2, axis=1)
    order = np.arange(len(data.lengths)) if data.order is None else data.order
    in_time = agreement(fit.weighted, _periods(order, fit.likelihood.played))
    widest = np.maximum(variance, in_time.variance)
    # Few sequences know their own scatter poorly (Satterthwaite), and shot noise is known exactly.
    dof = in_time.dof.clip(min=_FEWEST_DOF) / (1 - of_shots / (widest + 1e-300)).clip(min=0.01) ** 2
    widest *= (stdtrit(dof, 0.975) / Z95) ** 2
    widest = np.maximum(widest, agreement(fit.weighted, _kinds(data, fit)).variance)
    # What the counts leave open keeps its prior, and must not seem measured by a wider axis.
    factors = np.sqrt(widest / (variance + 1e-300)).clip(1, 1e3)
    return replace(fit, axes=fit.axes * factors[:, None]), in_time.spread


def systematic_shifts(found: PhysicalFit, tested: Tested) -> np.ndarray:
    """Columns of how far the best settings may lie from the fit's, whatever the shots (1σ)."""
    unknowns, (_, fit, tests, _) = found.unknowns, tested
    variances = np.zeros(len(fit.point))
    if (richer := tests.richer) and not tests.explained:
        # The interval reaches to where that model has the value.
        variances += (richer.shifts**2 - fit.excess * richer.variances).clip(min=0) / Z95**2
    for name in unknowns.data.qubits:
        # A ladder is so precise that the best settings' spread matters on any real qubit.
        spread = fit.linear(unknowns.index[VARIANCE, (name,)])
        noisy = spread.value > ONE_SIDED_SIGMAS * spread.err and not unknowns.data.random
        tail = _USUAL_TAIL if noisy or not tests.explained else 0.0
        if parts := [k for k in unknowns.tails if unknowns.entries[k].qubits == (name,)]:
            least = (max(abs(x.value) - Z95 * x.err, 0) for x in map(fit.linear, parts))
            tail = max(math.hypot(*least), _USUAL_TAIL)
        x90_ns = max(found.device.qubit(name).x90_ns or 0, USUAL_NS["x90_ns"])  # it may be fitted
        for quantity, share in _TAIL_SHARES.items():
            unit = RAD_PER_NS_PER_MHZ * x90_ns if quantity == "detuning_mhz" else 1
            variances[unknowns.index[quantity, (name,)]] += (share * tail / unit) ** 2
    for k, each in enumerate(unknowns.entries if unknowns.tails or not tests.explained else ()):
        if each.term.knob and len(each.qubits) == 2:
            variances[k] += _BESIDE_PULSES_RAD**2 + each.term.knob.virtual * _BY_SPACING_RAD**2
    return np.diag(np.sqrt(variances))[:, variances > 0]


def _periods(order: np.ndarray, played: np.ndarray) -> np.ndarray:
    """Stretches of time with equally many sequences. Those played at once stay together."""
    return np.searchsorted(np.sort(order[played]), order) * _PERIODS // len(played)


def _kinds(data: Dataset, fit: LikelihoodFit) -> np.ndarray:
    """By their settings, their delay, and their depth among those of the same settings."""
    parts = np.repeat(np.arange(len(data.parts)), [len(part.counts) for part in data.parts])
    deepest = np.array([part.depths.max() for part in data.parts])[parts]
    depths = np.log(deepest / fit.likelihood.lengths.clip(min=1)) // np.log(_DEPTH_RATIO)
    waits = data.wait_ns if len(np.unique(data.wait_ns)) <= _MOST_DELAYS else data.wait_ns > 0
    kinds = np.column_stack([parts, waits, depths.clip(0, 2)])
    return np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
