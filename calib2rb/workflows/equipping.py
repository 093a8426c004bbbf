"""Giving an experiment what its back end knows: the device, the limits and the clock."""

from pathlib import Path

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.limits import Limits
from calib2rb.runs.backends.backend import Backend, places_of
from calib2rb.runs.backends.limits import gate_on_clock, plan_on_clock, waits_off_clock
from calib2rb.runs.protocols.settings import load_experiment
from calib2rb.runs.storage.batches import acquired
from calib2rb.runs.storage.folder import Run, RunSource, open_run, writing
from calib2rb.runs.storage.jobs import unfetched
from calib2rb.runs.storage.retiming import store_retiming
from device_models._io.errors import naming
from device_models.devices.device import Device

Source = Experiment | RunSource  # the settings, or their file


def equipped(source: Source, backend: Backend | None) -> Experiment:
    """What the experiment itself states is kept, unless the back end's limit is stricter."""
    if backend is None:
        return _filled(source, None, Limits(), None)
    experiment = _filled(source, backend.device, backend.limits, backend.shot_overhead_ns)
    with naming(name_of(source)):  # a name that it lacks is the fault, and not the lack of a device
        places_of(backend, [name for _, group in experiment.named_groups() for name in group])
    return experiment


def equipped_as(source: Source, planned: Experiment, backend: Backend | None) -> Experiment:
    """As when the run was planned, since a back end's calibration changes by the day."""
    device = planned.device if backend and backend.device else None
    return _filled(source, device, planned.limits, planned.shot_overhead_ns)


def name_of(source: Source) -> str:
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
    source: Source, device: Device | None, limits: Limits, shot_overhead_ns: float | None
) -> Experiment:
    experiment = (
        source if isinstance(source, Experiment) else load_experiment(Path(source), device=device)
    )
    with naming(name_of(source)):
        changes: dict[str, object] = {"limits": experiment.limits.within(limits)}
        names = {name for _, group in experiment.named_groups() for name in group}
        if experiment.device is None and device and names <= device.qubits.keys():
            changes["device"] = device
        if shot_overhead_ns is not None and "shot_overhead_ns" not in experiment.model_fields_set:
            changes["shot_overhead_ns"] = shot_overhead_ns
        return gate_on_clock(experiment.model_copy(update=changes))
