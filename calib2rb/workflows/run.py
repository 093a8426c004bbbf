"""Planning an experiment for its back end, running it to the end, and saving its report."""

import os
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib2rb.circuits.plans.experiment import Experiment, Limits
from calib2rb.core.progress import doing
from calib2rb.core.records import to_csv
from calib2rb.models.simulation.plans import check_simulable
from calib2rb.reports.analysis import Analysis
from calib2rb.reports.crosstalk import crosstalk_of
from calib2rb.runs.backends.acquire import acquire, player_for
from calib2rb.runs.backends.backend import Backend, as_backend, places_of
from calib2rb.runs.backends.limits import (
    gate_on_clock,
    plan_on_clock,
    refuse_unplayable,
    waits_off_clock,
)
from calib2rb.runs.backends.player import unfetched
from calib2rb.runs.planning.sizing import plan_of
from calib2rb.runs.protocols.settings import load_experiment
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.folder import (
    MANIFEST,
    Run,
    RunSource,
    create_run,
    open_run,
    refuse_occupied,
    settings_of,
    writing,
)
from calib2rb.runs.storage.formats import as_version_1, store_retiming
from calib2rb.workflows.analyze import Source, analysis_of, analyze, pilot_rows
from calib2rb.workflows.diagnose import diagnose, is_diagnosed_unasked, unasked_diagnoses
from device_models._io.errors import InputError, grouped_warnings, naming
from device_models.devices.device import Device

Settings = Experiment | RunSource  # or their file


@grouped_warnings()
def plan(experiment: Experiment | str | Path, out: str | Path, *, sampler: Any = None) -> Run:
    """Draw an experiment's sequences and store them in a new run folder.

    Args:
        experiment: Its settings, or its file.
        out: The folder to make.
        sampler: The machine to plan for, as `run` takes it. Nothing is played: it gives its limits
            and its clock, and a Qiskit backend also the device if the experiment names none.

    Returns:
        The run, without counts.
    """
    return _created(experiment, out, as_backend(sampler), to_play=False)


@grouped_warnings()
def run(
    experiment: Experiment | RunSource,
    out: str | Path | None = None,
    *,
    sampler: Any = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Analysis:
    """Plan, acquire, analyse and report.

    If `out` already holds this experiment, or `experiment` is a run folder, that run is resumed:
    only the shots that it lacks are acquired.

    Args:
        experiment: Its settings or its file; or a run to resume.
        out: The run folder.
        sampler: A `cirq.Sampler`, a Qiskit `BackendV2` or a `Backend`. Without one, the device is
            simulated.
        executor: Spreads simulation and analysis over its workers.
        progress: Tell of long waits on standard error.

    Returns:
        The estimates, with their `diagnosis`. The report is written into the run folder.

    Example:
        >>> import calib2rb, device_models
        >>> noise = {"planted": device_models.depolarizing(0.01)}
        >>> settings = calib2rb.experiment(qubits=["Q1"], sequences=10, simulation=noise)
        >>> run(settings, "first_run").table["F"].round(2).tolist()
        [0.99]
    """
    with doing("Working on the run", shown=progress):
        backend = as_backend(sampler)
        folder = on_clock(prepared(experiment, out, backend), backend)
        acquire(folder, backend, executor=executor)
        diagnosis = diagnose(folder, executor=executor) if is_diagnosed_unasked(folder) else None
        analysis = analyze(diagnosis or folder, executor=executor)
        report(analysis)
    return analysis


@doing("Writing the report")
def report(source: Source, out: str | Path | None = None) -> Path:
    """Write one offline HTML file. That of many qubits or pairs opens with a map.

    Args:
        source: A run, a table whose columns tell its protocol, or the analysis of either.
        out: The file. The default is `report.html` in the run folder, beside `results.csv`,
            `comparison.csv` and, for a crosstalk study, `crosstalk.csv`; all are made anew.

    Returns:
        The path of the HTML file.
    """
    from calib2rb.reports.analysis_page import analysis_page  # these import Matplotlib
    from calib2rb.reports.page import refuse_other_than_html, write_page

    if out is None and not isinstance(source, Analysis):
        source = open_run(source)
    analysis = analysis_of(source)
    run = analysis.run
    study = crosstalk_of(analysis) if run and run.experiment.crosstalk else None
    if out is None:
        if run is None:
            raise InputError("the report of a table needs a file to go to; give `out`")
        out = run.path / "report.html"
        to_csv(analysis.table, run.path / "results.csv")
        if len(analysis.comparison):
            to_csv(analysis.comparison.drop(columns="row"), run.path / "comparison.csv")
        if study:
            keys = ["qubits", "neighbour", "delay_ns"]
            zz = study.zz.drop(columns=["warnings", "codes"])
            zz = zz.rename(columns={"verdict": "zz_verdict"})
            to_csv(study.changes.merge(zz, "left", on=keys), run.path / "crosstalk.csv")
    refuse_other_than_html(out)
    return write_page(out, analysis_page(analysis, unasked_diagnoses(analysis), study))


def prepared(experiment: Settings, out: str | Path | None, backend: Backend | None) -> Run:
    """The run to play: one that is resumed, or a new one."""
    if not isinstance(experiment, Experiment | str | os.PathLike):
        kind = type(experiment).__name__
        raise InputError(f"give an experiment, its file or a run, not a {kind}")
    if not isinstance(experiment, Experiment) and (folder := Path(experiment)).is_dir():
        if out is not None and Path(out).resolve() != folder.resolve():
            raise InputError(f"{folder}: a run is resumed where it is; name no other folder")
        return open_run(experiment)
    if out is None:
        equipped(experiment, backend)  # a mistyped path is the likelier fault
        raise InputError(f"{name_of(experiment)}: name a folder for the run, with --out")
    if not (Path(out) / MANIFEST).exists():
        return _created(experiment, out, backend, to_play=True)
    existing = open_run(out)
    settings = equipped_as(experiment, existing.experiment, backend)
    if changed := _changed_keys(existing.experiment, settings):
        raise InputError(
            f"{out}: already holds a run with another {', '.join(changed)}, and is never "
            "overwritten; choose another name"
        )
    return existing


def _created(source: Settings, out: str | Path, backend: Backend | None, *, to_play: bool) -> Run:
    experiment = equipped(source, backend)
    refuse_occupied(Path(out))
    with naming(name_of(source)), doing("Planning"):
        drawn = plan_of(experiment, pilot_rows)
        if backend is not None:
            player_for(drawn, backend)
        else:
            refuse_unplayable(drawn, experiment.limits, experiment.device)
            if to_play:
                check_simulable(drawn)
    return create_run(drawn, out)


def _changed_keys(old: Experiment, new: Experiment) -> list[str]:
    def comparable(experiment: Experiment) -> dict[str, Any]:
        """Without the paths, which depend on where the command is typed."""
        devices = experiment.device, experiment.simulation.device
        nameless = [device and replace(device, name="") for device in devices]
        return settings_of(experiment) | {"device": nameless, "pilot": bool(experiment.pilot)}

    if old.compilation == 1:
        old, new = as_version_1(old), as_version_1(new)
    before, after = comparable(old), comparable(new)
    return [key for key in after if before[key] != after[key]]


def equipped(source: Settings, backend: Backend | None) -> Experiment:
    """What the experiment itself states is kept, unless the back end's limit is stricter."""
    if backend is None:
        return _filled(source, None, Limits(), None)
    experiment = _filled(source, backend.device, backend.limits, backend.shot_overhead_ns)
    with naming(name_of(source)):  # a name that it lacks is the fault, and not the lack of a device
        places_of(backend, [name for _, group in experiment.named_groups() for name in group])
    return experiment


def equipped_as(source: Settings, planned: Experiment, backend: Backend | None) -> Experiment:
    """As when the run was planned, since a back end's calibration changes by the day."""
    device = planned.device if backend and backend.device else None
    return _filled(source, device, planned.limits, planned.shot_overhead_ns)


def name_of(source: Settings) -> str:
    return "experiment" if isinstance(source, Experiment) else str(source)


def on_clock(run: Run, backend: Backend | None) -> Run:
    """The run with its delays rounded to the back end's clock, if nothing has been played yet."""
    if backend is None or not any(waits_off_clock(run.plan, backend.limits)):
        return run
    with writing(run), naming(run.path):
        if acquired(run).done.any() or unfetched(run, ()):
            return run  # which the back end then refuses
        experiment = _filled(run.experiment, None, backend.limits, None)
        store_retiming(run.path, run.plan_id, plan_on_clock(run.plan, experiment))
    return open_run(run.path)


def _filled(
    source: Settings, device: Device | None, limits: Limits, shot_overhead_ns: float | None
) -> Experiment:
    experiment = source
    if not isinstance(experiment, Experiment):
        experiment = load_experiment(Path(experiment), device=device)
    with naming(name_of(source)):
        changes: dict[str, object] = {"limits": experiment.limits.within(limits)}
        names = {name for _, group in experiment.named_groups() for name in group}
        if experiment.device is None and device and names <= device.qubits.keys():
            changes["device"] = device
        if shot_overhead_ns is not None and "shot_overhead_ns" not in experiment.model_fields_set:
            changes["shot_overhead_ns"] = shot_overhead_ns
        return gate_on_clock(experiment.model_copy(update=changes))
