"""Playing a plan in jobs that outlive the process that submitted them.

A job is noted in the run, under a tag of our own, before it is sent. Whenever a kill or a lost
reply leaves it open whether the job arrived, the machine is asked for that tag.
"""

import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from calib2rb.circuits.plans.limits import Limits
from calib2rb.circuits.plans.plan import Plan, stream
from calib2rb.runs.backends.backend import Backend, is_simulated, places_of, source_of
from calib2rb.runs.backends.failures import (
    RESUME,
    RefusedError,
    is_refusal,
    named,
    refusal,
    with_retries,
)
from calib2rb.runs.backends.results import TICK_S, Histogram, PlayedShots, Store
from calib2rb.runs.backends.rounds import TemplateSweep, jobs, sweeps
from calib2rb.runs.storage.batches import read_batches
from calib2rb.runs.storage.folder import Run
from calib2rb.runs.storage.jobs import Submission, new_tag, unfetched
from device_models._io.errors import InputError, InputWarning, SamplerError

# Jobs wait in the queue together, but few enough that one fault does not spoil them all.
_IN_FLIGHT = 3


class Queue(ABC):
    """A vendor's jobs. Called, it plays the shots that a run is lacking."""

    keeps_jobs = False  # whether a job can be found again

    def __init__(self, plan: Plan, backend: Backend, limits: Limits) -> None:
        self.plan, self.backend, self.limits = plan, backend, limits
        self.places = places_of(backend, plan.register)
        # A request may still be on its way. Sent again under its tag, it makes no second job.
        self.untraced: dict[tuple[int, ...], str] = {}

    @abstractmethod
    def submit(self, parts: list[TemplateSweep], tag: str, seed: int) -> tuple[str, Any]:
        """Start a job, and give its ID and the job. `seed` is for a simulator that has none."""

    @abstractmethod
    def histograms(self, job: Any) -> list[Histogram | None]:
        """Wait for the job, and give each circuit's outcomes; None where it failed."""

    def find(self, note: Submission) -> tuple[str, Any] | None:
        """The job as the machine has it now; None if it never arrived."""
        return None

    def start_s(self, job: Any) -> float | None:
        """The POSIX time at which the job was played, if the machine tells."""
        return None

    def __call__(self, run: Run, lacking: np.ndarray, store: Store) -> None:
        # Aer does not drift, and spends many seconds of every job on loading a fake's noise.
        by_round = self.keeps_jobs or not is_simulated(self.backend)
        waiting: deque[_Job] = deque()

        def collect_down_to(size: int) -> None:
            while len(waiting) > size:
                waiting.popleft().collect(store)

        try:
            stored = {batch.job for batch in read_batches(run)}
            waiting.extend(_Job(self, run, note) for note in unfetched(run, stored))
            collect_down_to(0)
            wanted = sweeps(self.plan, lacking, self.limits, self.backend.batch_size)
            for parts in jobs(wanted, self.limits, by_round=by_round):
                collect_down_to(_IN_FLIGHT - 1 if self.keeps_jobs else 0)
                waiting.append(self._started(run, parts, lacking))
            collect_down_to(0)
        except SamplerError:
            while waiting:  # they are paid for, and one that fails too stays for the next time
                with suppress(SamplerError):
                    collect_down_to(0)
            raise

    def _started(self, run: Run, parts: list[TemplateSweep], lacking: np.ndarray) -> "_Job":
        circuits = np.concatenate([part.circuits for part in parts]).tolist()
        # A top-up must not repeat the random numbers of the shots before it.
        rng = stream(run.experiment.seed, "jobs", circuits[0], int(lacking[circuits[0]]))
        note = Submission(
            plan_id=run.plan_id,
            tag=self.untraced.pop(tuple(circuits), "") or new_tag(),
            backend=source_of(self.backend),
            places=self.places,
            submitted=datetime.now(UTC),
            circuits=circuits,
        )
        note.store(run)
        send = partial(self.submit, parts, note.tag, int(rng.integers(2**31)))
        job = _Job(self, run, note, send, may_exist=False)
        try:
            job.retrying(job.reach, named(run, circuits), is_refusal)
        except RefusedError:
            if not self.keeps_jobs:  # else it is looked for, in case its reply was only garbled
                note.path(run).unlink()
            raise
        return job


@dataclass(eq=False)
class _Job:
    queue: Queue
    run: Run
    note: Submission
    send: Callable[[], tuple[str, Any]] | None = None  # None for the job of an earlier process
    may_exist: bool = True
    handle: Any = None

    def reach(self) -> None:
        """Get hold of the job, and send it only if the machine does not have it."""
        found = self.queue.find(self.note) if self.may_exist else None
        if found is None and self.send:
            self.may_exist = True
            found = self.send()
        if found:
            name, self.handle = found
            if name != self.note.job:
                self.note = self.note.model_copy(update={"job": name})
                self.note.store(self.run)

    def collect(self, store: Store) -> None:
        """Wait for the job and store its counts. One that failed is not sent again unasked."""
        note, path = self.note, self.note.path(self.run)
        way_out = f"or delete {path} to play its circuits again"
        then, now = (
            (*note.places, note.backend),
            (*self.queue.places, source_of(self.queue.backend)),
        )
        for sent_to, used in zip(then, now[-len(then) :], strict=True):
            if sent_to != used:
                raise InputError(
                    f"{self.run.path}: job {note.name} was sent to {sent_to}; use that, {way_out}"
                )
        what = f"job {note.name}, which holds {named(self.run, note.circuits)}"
        try:
            found = self.retrying(partial(self._fetch, what), what, lambda error: False)
        except SamplerError as error:
            if not path.exists():
                raise
            raise SamplerError(
                f"job {note.name} could not be fetched: {error.__cause__!r}. Try again, {way_out}"
            ) from error
        if found is not None:
            self._store(found, store)

    def retrying(
        self, attempt: Callable[[], Any], what: str, recurs: Callable[[Exception], bool]
    ) -> Any:
        retries, wait_s = self.queue.backend.retries, self.queue.backend.retry_wait_s
        return with_retries(attempt, retries=retries, wait_s=wait_s, what=what, recurs=recurs)

    def _fetch(self, what: str) -> list[Histogram | None] | None:
        """A result that is empty or garbled may be whole the next time."""
        if self.handle is None:
            self.reach()
        if self.handle is None:
            if not is_simulated(self.queue.backend):
                self._warn(f"{self.note.backend} shows no trace of it")
            self.queue.untraced[tuple(self.note.circuits)] = self.note.tag
            self.note.path(self.run).unlink()
            return None
        try:
            found, width = self.queue.histograms(self.handle), len(self.run.plan.register)
            if len(found) != len(self.note.circuits) or not all(
                each.counts.sum() and each.bits.shape[1] == width for each in found if each
            ):
                raise LookupError(f"it did not give shots of {width} bit(s) for each circuit")
        except Exception as error:
            if not self._is_over(error):
                if self.queue.keeps_jobs:
                    self.handle = None  # a vendor's object may remember the bad reply
                raise
            self.note.path(self.run).unlink()
            if is_refusal(error):
                raise refusal(what, error) from error
            if self.send:
                raise SamplerError(f"{what}, failed: {error!r}. {RESUME}") from error
            self._warn("it failed")  # before this process, whose user has asked again
            return None
        return found

    def _is_over(self, error: Exception) -> bool:
        """Whether the job will never have a result, and is not merely out of reach."""
        with suppress(Exception):
            status = self.handle.status()
            return getattr(status, "name", status) in ("ERROR", "FAILURE", "CANCELLED")
        # Google tells only now that it did not accept the job.
        return is_refusal(error) and self.queue.find(self.note) is None

    def _warn(self, cause: str) -> None:
        warnings.warn(f"job {self.note.name} is played again: {cause}", InputWarning, stacklevel=2)

    def _store(self, found: list[Histogram | None], store: Store) -> None:
        note, played, start_s = self.note, PlayedShots(self.note.job), None
        with suppress(Exception):  # counts never wait for their time
            start_s = self.queue.start_s(self.handle)
        start_s = start_s or note.submitted.timestamp()
        for place, (circuit, each) in enumerate(zip(note.circuits, found, strict=True)):
            if each:
                played.add(circuit, *each, start_s + place * TICK_S)
        if played:
            store(played)
        else:
            note.path(self.run).unlink()
        if failed := [c for c, each in zip(note.circuits, found, strict=True) if each is None]:
            raise SamplerError(
                f"job {note.job} gave no counts for {named(self.run, failed)}. {RESUME}"
            )
