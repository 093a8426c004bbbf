"""The machine as the loop sees it: knobs to set, and runs to play at given settings."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.core.terminal import printable
from calib2rb.runs.backends.acquire import acquire
from calib2rb.runs.backends.backend import Backend, is_simulated, source_of
from calib2rb.runs.storage.batches import SIMULATOR, acquired, refuse_mixing
from calib2rb.runs.storage.folder import Run
from calib2rb.workflows.calibration.knobs import Settings, turned, without_corrections
from calib2rb.workflows.run import prepared
from device_models.devices.device import Device

Apply = Callable[[Device], object]
_RESTORING_TRIES = 3  # so that neither a passing fault nor a second Ctrl-C leaves the knobs turned
RESTORED = "The machine is back at its first settings. The same command resumes the calibration."
NOT_RESTORED = (
    "The first settings could NOT be restored, so the knobs may still be turned: set every "
    "correction of this calibration back to zero, or resume it with the same command."
)


@dataclass(eq=False)
class Machine:
    experiment: Experiment  # whose device has the first settings
    folder: Path
    backend: Backend | None
    apply: Apply | None
    executor: Executor | None
    progress: bool
    finished: bool  # the folder holds a whole calibration, which is only read again
    runs: list[Run] = field(default_factory=list)
    _set_to: Settings | None = None  # None while that is not known

    @property
    def device(self) -> Device:
        assert self.experiment.device
        return self.experiment.device

    @property
    def closed(self) -> bool:
        """Whether its knobs can be turned."""
        return self.finished or bool(self.apply) or self.backend is None

    @cached_property
    def _at_zero(self) -> Device:
        return without_corrections(self.device)

    def set(self, settings: Settings) -> None:
        settings = {key: total for key, total in settings.items() if total}
        if self.apply and not self.finished and settings != self._set_to:
            self._set_to = None
            self.apply(turned(self._at_zero, settings))
            self._set_to = settings

    def planned(self, name: str, experiment: Experiment, settings: Settings) -> Run:
        """A new run, or the same one from before a stop. Its device says how the knobs stood."""
        at = experiment.model_copy(update={"device": turned(self.device, settings)})
        run = prepared(at, self.folder / name, self.backend)
        # Or a rehearsal on the simulator would be resumed as a calibration of the machine.
        source = source_of(self.backend) if self.backend else SIMULATOR
        simulated = not self.backend or is_simulated(self.backend)
        refuse_mixing(run, acquired(run), source=source, simulated=simulated)
        return run

    def played(self, name: str, experiment: Experiment, settings: Settings) -> Run:
        run = self.planned(name, experiment, settings)
        # Topping up a run that was already acted on could change what followed from it.
        if not (self.finished or acquired(run).done.all()):
            self.set(settings)
            acquire(run, self.backend, executor=self.executor, progress=self.progress)
        self.runs.append(run)
        return run

    def say(self, line: str) -> None:
        if self.progress and not self.finished:
            print(printable(line), file=sys.stderr, flush=True)

    @contextmanager
    def restoring(self) -> Iterator[None]:
        """Whatever stops the loop, settings that were not checked do not stay."""
        try:
            yield
        except BaseException as error:
            if self.apply and not self.finished:
                error.add_note(RESTORED if self._restored() else NOT_RESTORED)
            raise

    def _restored(self) -> bool:
        for _ in range(_RESTORING_TRIES):
            try:
                self.set({})
            except (Exception, KeyboardInterrupt):  # the first fault is the one to raise
                continue
            return True
        return False
