"""Setting up the closed loop, resuming it, and leaving the machine safe if it stops."""

from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.runs.backends.backend import Backend, as_backend
from calib2rb.runs.protocols.catalog.tuneup import TuneupSettings
from calib2rb.runs.storage.folder import MANIFEST, alone_in, open_run, refuse_occupied
from calib2rb.workflows.calibration.loop import KEPT, Apply, Loop
from calib2rb.workflows.calibration.outcome import (
    NOT_RESTORED,
    RESTORED,
    Calibration,
    calibration_of,
)
from calib2rb.workflows.run import equipped, equipped_as, name_of
from device_models._io.errors import InputError, grouped_warnings, naming
from device_models._io.write import write_atomically
from device_models.devices.qibolab_platform import is_platform

_FIRST, _FINISHED = "round-1", "finished"
_SIZES_OF_OTHERS = ("delays_ns", "lengths", "sequences", "shots", "budget_circuits")


@grouped_warnings()
def calibrate(
    experiment: Experiment | str | Path,
    out: str | Path,
    *,
    sampler: Any = None,
    apply: Apply | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Calibration:
    """Tune up, turn the knobs, and repeat until none is worth turning.

    Each step teaches what the knobs really do, so a reversed sign or a wrong scale only costs a
    round. Random circuits then check the last settings against the first. The first are restored
    if they win, and also on any exception or interrupt. The same call resumes a loop that stopped.

    Args:
        experiment: Its settings or its file. It needs only `qubits` and a `device`. A
            `budget_shots` or `budget_time` is for the whole calibration.
        out: The folder. It gets a run for each round and check, the new `device.toml`, and
            `report.html`.
        sampler: The machine, as `run` takes it. Without one, the device is simulated.
        apply: Sets the machine's controls from a `Device`. Its corrections are totals from the
            start of the loop, so zeros must bring back the first settings. With a sampler and no
            `apply`, the machine is measured once and the corrections are only advised. A Qibolab
            `Platform` is its own `apply`, and its new `parameters.json` goes into the folder.
        executor: Spreads simulation and analysis over its workers.
        progress: Tell of each round on standard error.

    Returns:
        For each qubit or pair its `status`, and F, u and H before and after; the `knobs` that were
        turned; and the new `device`, from which the next calibration can start.

    Example:
        >>> import calib2rb
        >>> from device_models import Device, Qubit
        >>> device = Device(qubits={"Q1": Qubit(t1_ns=150e3, t2_ns=120e3, x90_ns=32)})
        >>> truth = {"device": device.with_qubit("Q1", detuning_mhz=0.2)}
        >>> settings = calib2rb.experiment(device=device, qubits=["Q1"], simulation=truth)
        >>> done = calibrate(settings, "monday")
        >>> done["Q1"].status, round(done.device.qubit("Q1").oscillator_shift_mhz, 2)
        ('calibrated', 0.2)
    """
    backend, folder = as_backend(sampler), Path(out)
    if is_platform(apply):  # whose qubits go by the names that they have for the sampler
        apply = Backend(apply, qubit_map=backend.qubit_map if backend else None).apply
    apply = getattr(apply, "apply", apply) or getattr(backend, "apply", None)
    if not (apply is None or callable(apply)):
        raise InputError(f"apply must be a function of a Device, not a {type(apply).__name__}")
    if not isinstance(experiment, Experiment | str | Path):
        raise InputError(f"give an experiment or its file, not a {type(experiment).__name__}")
    if (folder / _FIRST / MANIFEST).exists():
        planned = open_run(folder / _FIRST).experiment
        # A pair's rounds are kept shorter than the machine advises, and its check is not.
        advised = {"advised_duration_ns": backend and backend.limits.advised_duration_ns}
        limits = planned.limits.model_copy(update=advised)
        given = equipped_as(experiment, planned.model_copy(update={"limits": limits}), backend)
    else:
        given = equipped(experiment, backend)
        if not (folder / _FIRST).exists():
            refuse_occupied(folder)
    with naming(name_of(experiment)):
        first = _as_tuneup(given, simulated=backend is None)
    unused = [key for key in _SIZES_OF_OTHERS if getattr(given, key) and not getattr(first, key)]
    finished = (folder / _FINISHED).exists()
    loop = Loop(first, folder, backend, None if finished else apply, executor, progress, finished)
    loop.planned(_FIRST, loop.tuneup(first.groups, 1, []), {})  # or refuses, with nothing touched
    with alone_in(folder, "calibrating in this folder"):
        try:
            loop.tune()
            if loop.closed:
                loop.check()
                if save := getattr(loop.apply, "save_parameters", None):
                    save(folder)
                write_atomically(folder / _FINISHED, b"")
        except BaseException as error:  # whatever stops the loop, unchecked settings do not stay
            if loop.apply:
                error.add_note(RESTORED if loop.restore() else NOT_RESTORED)
            raise
        done = calibration_of(loop, [Experiment.model_fields[key].alias or key for key in unused])
        done.save()
    return done


def _as_tuneup(given: Experiment, *, simulated: bool) -> TuneupSettings:
    """The settings that all rounds start from."""
    if given.device is None:
        raise InputError("device: a calibration needs one, to plan from and to hold the settings")
    refused = {
        "cases": given.cases,
        "crosstalk": given.crosstalk,
        "frame": given.frame != "dressed",
        "simulation.planted": given.simulation.planted,
    }
    for key in filter(refused.get, refused):
        raise InputError(f"{key}: does not apply to a calibration; leave it out")
    if max(map(len, given.groups)) > 2:
        raise InputError('qubits: a calibration takes qubits and pairs; for many, write "all"')
    if simulated and not given.simulation.device:  # the file then stays the machine as it began
        truth = given.simulation.model_copy(update={"device": given.device})
        given = given.model_copy(update={"simulation": truth})
    if isinstance(given, TuneupSettings):
        return given
    kept = {key: getattr(given, key) for key in (*KEPT, "notes", "budget_shots", "budget_ns")}
    return TuneupSettings.model_construct(protocol="tuneup", **kept)
