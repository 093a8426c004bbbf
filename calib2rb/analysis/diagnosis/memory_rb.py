"""What the fit of memory RB shows, and what such circuits cannot decide.

Each circuit should give one certain outcome, so its counts feel the square of the step's rotation,
and its sign only at third order. A rotation that is drawn anew for each shot or qubit has a square
too.
"""

from typing import cast

import numpy as np
from scipy.special import stdtrit

from calib2rb.analysis.diagnosis.causes import FREQUENCY_NOISE
from calib2rb.analysis.diagnosis.goodness_of_fit import Tested
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.memory_rb import no_decay, qubit_findings, rotation_finding
from calib2rb.analysis.gate_sets.dataset import Pooled
from calib2rb.analysis.gate_sets.gate_errors import ANGLE, INCOHERENT, Figures, root_of
from calib2rb.analysis.gate_sets.memory_rb import (
    STEP,
    MemoryFits,
    step_figures,
    without_each_program,
)
from calib2rb.core.result import Z95, Estimate, failure
from calib2rb.core.thresholds import SIGNIFICANT_SIGMAS
from calib2rb.stats.likelihood_fit import LikelihoodFit
from calib2rb.stats.propagation import propagated

SHUFFLES = 2000  # enough to reach MISFIT_P_VALUE


def memory_findings(fits: MemoryFits, tested: Tested) -> GroupDiagnosis:
    data, fit = tested.data, fits.fit
    pooled = cast(Pooled, data.parts[0].pooled)
    square, error, incoherent = _estimates(tested, fit, pooled.program)
    size = root_of(square)
    # Scatter beyond shot noise inflates a ratio of likelihoods as much as it inflates χ².
    excess = 1.0 if fit.explained else fit.chi2 / fit.dof
    sign_sigmas = float(np.sqrt((fits.opposite.deviance - fit.deviance) / excess))
    gain = max(fits.still.deviance - fit.deviance, 0) / excess
    rotation_sigmas = min(max(square.value / square.err, 0), float(np.sqrt(gain)))
    signed = min(sign_sigmas, rotation_sigmas) > SIGNIFICANT_SIGMAS
    ends = sorted([fits.sign * size.low, fits.sign * size.high])
    figures: Figures = {
        ANGLE: size,
        "rotation_z_rad": Estimate(fits.sign * size.value, size.err, *ends) if signed else None,
        "error": error,
        INCOHERENT: incoherent,
    }
    p_rotation, p_error = _chances_of_differences(pooled, fit)
    findings = [
        rotation_finding(fits, size, rotation_sigmas, sign_sigmas),
        *qubit_findings(data, square, rotation_sigmas, p_rotation, p_error),
    ]
    if problem := no_decay(data, fit, error):
        figures, findings = dict.fromkeys(figures), [failure("no_signal", problem)]
    rotates = rotation_sigmas > SIGNIFICANT_SIGMAS and not problem
    details = {
        "turn_sigmas": rotation_sigmas,
        "sign_sigmas": fits.sign * sign_sigmas,
        "p_same_turn": p_rotation,
        "p_same_error": p_error,
    }
    return GroupDiagnosis(
        qubits=data.qubits,
        causes=("detuning",) if rotates and signed else (),
        suspects=("detuning", FREQUENCY_NOISE) if rotates and not signed else (),
        findings=tuple(findings),
        gates={STEP: figures},
        details=details,
    )


def _estimates(tested: Tested, fit: LikelihoodFit, programs: np.ndarray) -> list[Estimate]:
    """Those of `step_figures`."""
    widened, steps = tested.fit, tested.data.lengths
    spread = propagated(step_figures, widened.point, widened.axes, widened.blind)
    errs, widths = np.sqrt(np.diag(spread.covariance)), np.full(3, Z95)
    # A program's qubits share its shots, and real ones do fail together, which χ² hardly shows.
    # Only programs are independent, and the longest ones carry nearly all the weight.
    longest = len(np.unique(programs[steps == steps.max()]))
    if longest > 1:
        left_out = without_each_program(fit, programs)
        jackknife = np.sqrt((len(left_out) - 1) * left_out.var(axis=0))
        reach = np.maximum(Z95 * errs, stdtrit(longest - 1, 0.975) * jackknife)
        errs = np.maximum(errs, jackknife)
        widths = reach / errs
    return list(map(Estimate.symmetric, spread.values, errs, widths))


def _chances_of_differences(pooled: Pooled, fit: LikelihoodFit) -> list[float]:
    """The p-values of one rotation and one incoherent error for all qubits.

    Rows are dealt to other qubits within their program, which assumes nothing of their scatter.
    """
    rows = fit.likelihood.played
    influence = fit.slope.scores @ fit.covariance
    table = np.zeros((pooled.program.max() + 1, pooled.qubit.max() + 1, 2))
    table[pooled.program[rows], pooled.qubit[rows]] = np.column_stack(
        [influence[:, 0], influence[:, 1] / 3 + influence[:, 2] / 2]
    )
    rng, own = np.random.default_rng(0), np.indices(table.shape[:2])

    def spread(qubits: np.ndarray) -> np.ndarray:
        return table[own[0], qubits].sum(axis=0).var(axis=0)

    dealt = np.array([spread(rng.permuted(own[1], axis=1)) for _ in range(SHUFFLES)])
    return ((1 + np.sum(dealt >= spread(own[1]), axis=0)) / (1 + SHUFFLES)).tolist()
