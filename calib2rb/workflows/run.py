"""Planning an experiment, and running it to the end."""

import os
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.plan import Plan
from calib2rb.core.progress import doing
from calib2rb.models.simulation.plans import check_simulable
from calib2rb.runs.backends.acquire import acquire, player_for
from calib2rb.runs.backends.backend import Backend, as_backend
from calib2rb.runs.backends.limits import refuse_unplayable
from calib2rb.runs.planning.sizing import plan_of
from calib2rb.runs.storage.creation import MANIFEST, refuse_occupied
from calib2rb.runs.storage.folder import (
    Run,
    RunSource,
    create_run,
    open_run,
    settings_of,
)
from calib2rb.runs.storage.migrations import as_version_1
from calib2rb.workflows.analysis import Analysis
from calib2rb.workflows.analyze import analyze, pilot_rows
from calib2rb.workflows.equipping import equipped, equipped_as, name_of, on_clock
from device_models._io.errors import InputError, naming
from device_models._io.grouping import grouped_warnings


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
    backend = as_backend(sampler)
    settings = equipped(experiment, backend)
    refuse_occupied(Path(out))
    with naming(name_of(experiment)):
        drawn = _drawn(settings, backend)
    return create_run(drawn, out)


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
    with doing("Loading Matplotlib", shown=progress):
        from calib2rb.workflows.diagnose import diagnose, is_diagnosed_unasked
        from calib2rb.workflows.report import report

    with doing("Working on the run", shown=progress):
        backend = as_backend(sampler)
        folder = on_clock(prepared(experiment, out, backend), backend)
        acquire(folder, backend, executor=executor)
        diagnosis = diagnose(folder, executor=executor) if is_diagnosed_unasked(folder) else None
        analysis = analyze(diagnosis or folder, executor=executor)
        report(analysis)
    return analysis


def prepared(
    experiment: Experiment | RunSource, out: str | Path | None, backend: Backend | None
) -> Run:
    if not isinstance(experiment, Experiment | str | os.PathLike):
        raise InputError(
            f"give an experiment, its file or a run, not a {type(experiment).__name__}"
        )
    if not isinstance(experiment, Experiment) and Path(experiment).is_dir():
        if out is not None and Path(out).resolve() != Path(experiment).resolve():
            raise InputError(
                f"{Path(experiment)}: a run is resumed where it is; name no other folder"
            )
        return open_run(experiment)
    source = name_of(experiment)
    if out is None:
        equipped(experiment, backend)  # a mistyped path is the likelier fault
        raise InputError(f"{source}: name a folder for the run, with --out")
    if (Path(out) / MANIFEST).exists():
        existing = open_run(out)
        settings = equipped_as(experiment, existing.experiment, backend)
        if changed := _changed_keys(existing.experiment, settings):
            raise InputError(
                f"{out}: already holds a run with another {', '.join(changed)}, and is never "
                "overwritten; choose another name"
            )
        return existing
    settings = equipped(experiment, backend)
    refuse_occupied(Path(out))
    with naming(source):
        drawn = _drawn(settings, backend)
        if backend is None:
            check_simulable(drawn)
    return create_run(drawn, out)


@doing("Planning")
def _drawn(experiment: Experiment, backend: Backend | None) -> Plan:
    drawn = plan_of(experiment, pilot_rows)
    if backend is None:
        refuse_unplayable(drawn, experiment.limits, experiment.device)
    else:
        player_for(drawn, backend)
    return drawn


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
