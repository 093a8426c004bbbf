"""The diagnosis of a data set: fit a model, test it, and name what it shows."""

from collections.abc import Container, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from calib2rb.analysis.diagnosis.budget import Ledger
from calib2rb.analysis.diagnosis.goodness_of_fit import (
    ModelTests,
    check_model,
    check_physical,
    unexplained,
    wandered,
)
from calib2rb.analysis.diagnosis.group import (
    DRIFT,
    FREQUENCY_NOISE,
    FittedCircuits,
    FittedDevice,
    GroupDiagnosis,
    Key,
)
from calib2rb.analysis.diagnosis.neighbours import neighbours_of, with_both_ends
from calib2rb.analysis.diagnosis.significance import (
    key_of,
    reported,
    robust_significance,
    significance_of,
    stale_lifetimes,
)
from calib2rb.analysis.findings import doubts
from calib2rb.analysis.findings.advice import with_advice
from calib2rb.analysis.findings.per_gate import of_memory_rb, of_named_gates
from calib2rb.analysis.findings.wording import Commands
from calib2rb.analysis.gate_sets.memory_rb import fit_memory
from calib2rb.analysis.gate_sets.named_gates import fit_named_gates
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit, fit_physical
from calib2rb.analysis.gate_sets.physical_parameters import VARIANCE
from calib2rb.analysis.gate_sets.recordings import Recording
from calib2rb.analysis.gate_sets.simultaneous import fit_simultaneously
from calib2rb.core.data import Group
from calib2rb.core.parallel import sweep
from calib2rb.core.progress import counted
from calib2rb.core.result import Finding
from calib2rb.core.thresholds import strictness_among
from calib2rb.models.dataset import Dataset
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.devices.device import Device

_OF_A_FILE = Commands(is_run=False)
_WIDEST_UNCERTAINTY = 0.05  # of 1 − F, whose 95% interval then spans much of all that it can be


def diagnose_recordings(
    recordings: Sequence[Recording],
    device: Device | None,
    commands: Commands,
    executor: Executor | None = None,
    progress: bool = False,
    only: Container[Group] | None = None,
) -> tuple[GroupDiagnosis, ...]:
    """Every group that played native circuits, or `only` some, with the rest as spectators."""
    found = fit_simultaneously(recordings, device, executor, progress)
    wanted = [data for data in found if only is None or data.qubits in only]
    return diagnose_datasets(wanted, commands, executor, progress)


def diagnose_datasets(
    datasets: Sequence[Dataset],
    commands: Commands,
    executor: Executor | None = None,
    progress: bool = False,
) -> tuple[GroupDiagnosis, ...]:
    """With one ZZ for each coupling, and with advice."""
    strictness = strictness_among(len(datasets))
    one = partial(diagnose_group, commands=commands, strictness=strictness)
    each = sweep(one, datasets, executor)
    work = [data.lengths.sum() for data in datasets]
    groups = list(counted(each, work, "Fitting the physical model", shown=progress))
    return tuple(with_advice(group, commands) for group in with_both_ends(groups, commands))


def diagnose_group(
    data: Dataset, commands: Commands = _OF_A_FILE, strictness: float = 1.0
) -> GroupDiagnosis:
    """Poor data gives a poor verdict, not an error."""
    if not data.counts.any():
        return _failed(data, doubts.no_counts(commands))
    if data.parts[0].pooled:
        fits = fit_memory(data)
        tests = check_model(data, fits.fit, strictness)
        group = of_memory_rb(data, fits, fit := tests.widened)
    elif data.named_gates:
        model, best = fit_named_gates(data)
        tests = check_model(data, best, strictness)
        group = of_named_gates(data, model, fit := tests.widened, tests.explained)
    else:
        found = fit_physical(data)
        if found.out_of_range:
            return _failed(data, doubts.out_of_range(commands))
        if not found.has_signal:
            return _failed(data, doubts.no_signal(commands))
        tests = check_physical(found, strictness)
        group = _of_physical_model(found, fit := found.widened(tests.explained), tests, commands)
        if not group.fitted:
            return group
    size = {"circuits": len(data.counts), "shots": round(data.counts.sum())}
    misfits = doubts.misfit_findings(data, tests, group, commands)
    return replace(
        group,
        frame=data.frame,
        cases=data.cases,
        explained=tests.explained,
        causes=group.causes + (DRIFT,) * tests.drifted,
        findings=(*misfits, *group.findings, *data.findings),
        circuits=_fitted_circuits(data, fit, group.fitted),
        details={**fit.details, **({} if commands.is_run else size), **group.details},
    )


def _failed(data: Dataset, finding: Finding) -> GroupDiagnosis:
    findings = finding, *data.findings
    return GroupDiagnosis(qubits=data.qubits, frame=data.frame, cases=data.cases, findings=findings)


def _of_physical_model(
    found: PhysicalFit, fit: LikelihoodFit, tests: ModelTests, commands: Commands
) -> GroupDiagnosis:
    """`fit` has the widened uncertainties."""
    parameters = found.parameters
    known, in_time = robust_significance(found, fit, tests)
    keys = [key_of(parameters, k) for k in range(len(fit.point))]
    estimates, ledger = reported(parameters, known), Ledger(parameters, known, fit.covariance)
    estimates |= {Key(*place): limit for place, limit in found.limits.items()}
    wander, drifted = wandered(found, tests, in_time, ledger.rotation_costs)
    # What shows only until the misfit is allowed for is suspected, unless it wandered about zero.
    likely = set(known.shown)
    if not tests.explained:
        likely |= set(significance_of(parameters, fit, tests.strictness).shown) - set(drifted)
    shown = sorted(likely, key=lambda k: (-ledger.alone(k), k))
    held = set(known.shown) - set(known.vague_spreads)
    confirmed = [k for k in shown if k in held and _is_confirmed(found, tests, k)]
    knobs = {k: size for k in shown if keys[k].term.knob and (size := estimates[keys[k]])}
    suspected = [k for k in knobs if k not in confirmed]
    made = ledger.harmless([k for k in knobs if k in confirmed], suspected)
    confirmed = [k for k in confirmed if k in made or k not in knobs]
    budgets, data = ledger.budgets([*knobs]), parameters.data
    if budgets[0].error.err > _WIDEST_UNCERTAINTY and data.random:  # others may show just one fault
        return _failed(data, doubts.no_signal(commands))
    rest = unexplained(found, tests, ledger.rotation_costs)

    knobless = {keys[k]: keys[k].term.cause for k in confirmed if k not in knobs}
    stale = {key: key.term.cause for key in stale_lifetimes(parameters, known, tests.strictness)}
    causes = [keys[k].term.cause for k in confirmed]
    causes += [FREQUENCY_NOISE] if rest and rest.looks_like == FREQUENCY_NOISE else []
    unclear = chain(shown, known.unsigned, known.confounded, found.ambiguous, *known.tied)
    suspects = [keys[k].term.cause for k in unclear]
    (causes if tests.explained else suspects).extend(stale.values())
    moved = {keys[k]: float(wander[k] / keys[k].term.per_reported) for k in drifted}
    group = GroupDiagnosis(
        qubits=data.qubits,
        estimates=estimates,
        causes=tuple(dict.fromkeys(causes)),
        suspects=tuple(cause for cause in dict.fromkeys(suspects) if cause not in causes),
        corrections=tuple(ledger.correction(k, knobs[k], [*knobs], k in made) for k in knobs),
        knobless=knobless | stale if tests.explained else knobless,
        budgets=budgets,
        gate_errors=ledger.gate_errors(made),
        unexplained=rest,
        wander={key: size for key, size in moved.items() if estimates[key]},
        neighbours=neighbours_of(found, estimates),
        fitted=FittedDevice(unknowns=parameters, values=fit.point, covariance=known.covariance),
    )
    return group.with_findings(
        *doubts.open_findings(found, known, group, commands),
        *doubts.setting_findings(found, known, group, commands),
    )


def _is_confirmed(found: PhysicalFit, tests: ModelTests, k: int) -> bool:
    """Of a parameter that differs from zero, with the misfit allowed for."""
    quantity, data = found.parameters.entries[k].quantity, found.parameters.data
    # No rotation, however it wanders, shifts the mean of the preparations.
    if quantity == "leakage":
        return tests.explained or not (tests.drifted or data.only_z)
    if data.alongside and quantity in ("detuning_mhz", "pulse_phase_rad", VARIANCE):
        return False
    # Noise cannot be negative, so almost any misfit passes for some. A rotation is judged alone.
    resonant = quantity == "cz_leakage" and found.parameters.resonant
    judged = tests.explained or k in found.parameters.signed or bool(resonant)
    return judged and not (found.alias_mhz or data.too_strong)


def _fitted_circuits(data: Dataset, fit: LikelihoodFit, of: FittedDevice | None) -> FittedCircuits:
    likelihood, rows = fit.likelihood, fit.likelihood.played
    counts = likelihood.counts[rows].reshape(len(rows), -1, data.dim)
    played = counts.any(axis=-1)
    sequences = rows[np.nonzero(played)[0]]

    def probabilities(point: np.ndarray) -> np.ndarray:
        return likelihood.probabilities(point, rows).reshape(counts.shape)[played]

    calibrated = fit.point.copy()
    calibrated[of.unknowns.signed if of else []] = 0
    return FittedCircuits(
        counts=counts[played],
        fitted=probabilities(fit.point),
        calibrated=None if data.random else probabilities(calibrated),
        depths=data.lengths[sequences],
        order=None if data.order is None else data.order[sequences],
        germs=np.full(len(sequences), ""),
    )
