"""Planning an experiment, and running it to the end."""

from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib2rb.backends.acquire import Backend, acquire
from calib2rb.protocols.plans import draw_plan
from calib2rb.protocols.settings import load_experiment
from calib2rb.sequences.experiment import Experiment
from calib2rb.sequences.plan import Plan
from calib2rb.simulation.plans import check_simulable
from calib2rb.storage.folder import (
    MANIFEST,
    Run,
    create_run,
    open_run,
    refuse_occupied,
    settings_of,
)
from calib2rb.storage.migrations import as_version_1
from calib2rb.workflow.analyze import Analysis, analyze
from calib2rb.workflow.sizing import sized_points
from device_models._io.errors import InputError, naming

if TYPE_CHECKING:
    import cirq


def plan(experiment: Experiment | str | Path, out: str | Path) -> Run:
    """Draw an experiment's sequences and store them in a new run folder."""
    settings, source = _loaded(experiment)
    refuse_occupied(Path(out))
    with naming(source):
        drawn = _drawn(settings)
    return create_run(drawn, out)


def run(
    experiment: Experiment | Run | str | Path,
    out: str | Path | None = None,
    *,
    sampler: "cirq.Sampler | Backend | None" = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Analysis:
    """Plan, acquire, analyse and report. Without a sampler, the device is simulated.

    If `out` already holds this experiment, or `experiment` is a run folder, that run is resumed:
    only circuits without counts are acquired.
    """
    from calib2rb.workflow.report import report  # imports Matplotlib

    backend = sampler if sampler is None or isinstance(sampler, Backend) else Backend(sampler)
    folder = _prepared(experiment, out, backend)
    acquire(folder, backend, executor=executor, progress=progress)
    analysis = analyze(folder, executor=executor)
    report(analysis)
    return analysis


def _prepared(
    experiment: Experiment | Run | str | Path, out: str | Path | None, backend: Backend | None
) -> Run:
    if not isinstance(experiment, Experiment) and Path(experiment).is_dir():
        if out is not None and Path(out).resolve() != Path(experiment).resolve():
            raise InputError(
                f"{Path(experiment)}: a run is resumed where it is; name no other folder"
            )
        return open_run(experiment)
    settings, source = _loaded(experiment)
    if out is None:
        raise InputError(f"{source}: name a folder for the run, with --out")
    if (Path(out) / MANIFEST).exists():
        existing = open_run(out)
        if changed := _changed_keys(existing.experiment, settings):
            raise InputError(
                f"{out}: already holds a run with another {', '.join(changed)}, and is never "
                "overwritten; choose another name"
            )
        return existing
    refuse_occupied(Path(out))
    with naming(source):
        drawn = _drawn(settings)
        if backend is None:
            check_simulable(drawn)
        else:
            backend.renderer(drawn.register)
    return create_run(drawn, out)


def _loaded(experiment: Any) -> tuple[Experiment, str]:
    if isinstance(experiment, Experiment):
        return experiment, "experiment"
    return load_experiment(experiment), str(experiment)


def _drawn(experiment: Experiment) -> Plan:
    return draw_plan(experiment, sized_points(experiment))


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
