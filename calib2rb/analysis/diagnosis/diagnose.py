"""The diagnosis of a data set: fit a model, test it, and name what it shows."""

from collections.abc import Callable, Container, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from calib2rb.analysis.diagnosis.causes import DRIFT
from calib2rb.analysis.diagnosis.circuits import fitted_circuits
from calib2rb.analysis.diagnosis.goodness_of_fit import (
    ModelTests,
    Tested,
    check_model,
    with_physical_tests,
)
from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.diagnosis.memory_rb import memory_findings
from calib2rb.analysis.diagnosis.named_gates import general_findings
from calib2rb.analysis.diagnosis.neighbours import with_both_ends
from calib2rb.analysis.diagnosis.physical import has_signal, physical_findings
from calib2rb.analysis.findings.advice import with_advice
from calib2rb.analysis.findings.doubts import misfit_findings
from calib2rb.analysis.findings.wording import Commands
from calib2rb.analysis.gate_sets.dataset import Dataset
from calib2rb.analysis.gate_sets.memory_rb import fit_memory
from calib2rb.analysis.gate_sets.named_gates import fit_general
from calib2rb.analysis.gate_sets.physical_fit import PhysicalFit, fit_physical
from calib2rb.analysis.gate_sets.recordings import Recording
from calib2rb.analysis.gate_sets.simultaneous import fit_simultaneously
from calib2rb.core.data import Group
from calib2rb.core.parallel import sweep
from calib2rb.core.progress import counted
from calib2rb.core.result import Finding, failure
from calib2rb.core.thresholds import strictness_among
from calib2rb.stats.likelihood_fit import LikelihoodFit
from device_models.devices.device import Device

_WIDER_CAPTURE = 4  # times the tune-up's usual range


def _from_scatter(found: Any, steady: bool) -> LikelihoodFit:
    return found.fit if steady else found.fit.with_errors_from_scatter()


def _physical_failure(found: PhysicalFit, commands: Commands) -> Finding | None:
    if found.out_of_range:
        return failure(
            "out_of_range",
            "No gates were found that fit even the short circuits. A miscalibration is beyond the "
            "range that they capture, or the gates are not those that the circuits name. A "
            "detuning of several MHz needs a Ramsey fringe first.",
            commands.again(protocol="tuneup", capture=_WIDER_CAPTURE),
        )
    return None if has_signal(found) else _no_signal(commands)


@dataclass(frozen=True)
class FittedModel:
    """What differs between models of the gates. The others take what `fit` returns."""

    fit: Callable[[Dataset], Any]  # that has the best `LikelihoodFit` as `fit`
    findings: Callable[[Any, Tested], GroupDiagnosis | None]
    failure: Callable[[Any, Commands], Finding | None] = lambda *_: None  # if it shows nothing
    tests: Callable[[Any, ModelTests], ModelTests] = lambda _, shared: shared
    widened: Callable[[Any, bool], LikelihoodFit] = _from_scatter


PHYSICAL = FittedModel(
    fit_physical, physical_findings, _physical_failure, with_physical_tests, PhysicalFit.widened
)
GENERAL = FittedModel(fit_general, general_findings)
MEMORY = FittedModel(fit_memory, memory_findings)
_OF_A_FILE = Commands(is_run=False)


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
    groups = with_both_ends(
        list(counted(each, work, "Fitting the physical model", shown=progress)), commands
    )
    return tuple(with_advice(group, commands) for group in groups)


def diagnose_group(
    data: Dataset, commands: Commands = _OF_A_FILE, strictness: float = 1.0
) -> GroupDiagnosis:
    """Poor data gives a poor verdict, not an error."""
    if not data.counts.any():
        return _failed(data, failure("no_counts", "It has no counts yet.", commands.resume()))
    model = MEMORY if data.parts[0].pooled else GENERAL if data.named else PHYSICAL
    found = model.fit(data)
    if finding := model.failure(found, commands):
        return _failed(data, finding)
    tests = model.tests(found, replace(check_model(data, found.fit), strictness=strictness))
    steady = tests.explained or not found.fit.dof
    fit = model.widened(found, steady)
    group = model.findings(found, tested := Tested(data, fit, tests, commands))
    if group is None:
        return _failed(data, _no_signal(commands))
    details = {"chi2": fit.chi2, "dof": fit.dof, "p_value": fit.p_value}
    if not commands.is_run:
        details |= {"circuits": len(data.counts), "shots": round(data.counts.sum())}
    return replace(
        group,
        frame=data.frame,
        cases=data.cases,
        explained=tests.explained,
        causes=group.causes + (DRIFT,) * tests.drifted,
        findings=(*misfit_findings(tested, group), *group.findings, *data.findings),
        circuits=fitted_circuits(data, fit, group.fitted.unknowns.signed if group.fitted else ()),
        details=details | dict(group.details),
    )


def _no_signal(commands: Commands) -> Finding:
    problem = "The counts are too few, or depend too little on the circuits, to show the gates."
    remedy = commands.again("shorter lengths, more sequences and the readout checked")
    return failure("no_signal", problem, remedy)


def _failed(data: Dataset, finding: Finding) -> GroupDiagnosis:
    findings = finding, *data.findings
    return GroupDiagnosis(qubits=data.qubits, frame=data.frame, cases=data.cases, findings=findings)
