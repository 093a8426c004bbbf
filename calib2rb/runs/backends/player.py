"""Playing a plan on any vendor's machine, so that nothing is lost and nothing is paid for twice.

Jobs outlive the process that submitted them. So each is noted in the run, under a tag of our own,
before it is sent. Whenever a kill or a lost reply leaves it open whether the job arrived, the
machine is asked for that tag.
"""

import hashlib
import json
import re
import time
import uuid
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import AwareDatetime, BaseModel, NonNegativeInt

from calib2rb.circuits.plans.plan import Plan, stream
from calib2rb.runs.backends.backend import Backend, is_simulated, places_of, source_of
from calib2rb.runs.backends.rounds import TemplateSweep, jobs, sweeps
from calib2rb.runs.storage.batches import Batch, Outcomes, batch_of, read_batches
from calib2rb.runs.storage.folder import Run, reading
from device_models._io.errors import InputError, SamplerError, warn
from device_models._io.write import write_atomically

Histogram = tuple[np.ndarray, np.ndarray]  # distinct outcomes (rows, register), and their counts
Played = dict[int, tuple[Histogram, float]]  # by circuit, each with its POSIX time
TICK_S = 1e-5  # between circuits whose order is known and whose times are not; POSIX floats hold it
RESUME = "The counts so far are stored; run the same command again to resume"
_LONGEST_WAIT_S = 300
# Only their words tell Google's and IBM's refusals. IBM's codes are for a job that takes too long,
# gives too large a result, or needs too much memory.
_REFUSING = re.compile(
    r"exceeds the (\w+ )?limit|(program|circuit) (is )?too long|invalid_(program|argument)"
    r"|no requested processors|not supported|unsupported|error code:? (1305|5302|6073)",
    re.IGNORECASE,
)
# Jobs wait in the queue together, but few enough that one fault does not spoil them all.
_IN_FLIGHT = 3


class RefusedError(SamplerError):
    """The back end will never play these circuits."""


def refusal(what: str, error: BaseException) -> RefusedError:
    return RefusedError(
        f"the sampler refused {what}: {error!r}. That would recur, so it was not retried. The "
        "counts so far are stored. If a circuit is too long or a job too large, set max_length or "
        "job_circuits in the experiment's [limits] and plan a new run"
    )


def is_refusal(error: BaseException) -> bool:
    if isinstance(error, OSError | json.JSONDecodeError):  # the network, or a garbled reply
        return False
    invalid = isinstance(error, ValueError | TypeError | NotImplementedError)
    is_bad_request = getattr(error, "code", None) == HTTPStatus.BAD_REQUEST
    return invalid or is_bad_request or bool(_REFUSING.search(str(error)))


def histogram_of(shots: np.ndarray) -> Histogram:
    return np.unique(shots, axis=0, return_counts=True)


class Player(ABC):
    """Making one raises if the machine lacks a gate or a qubit of the plan."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        self.plan, self.backend = plan, backend
        self.limits = plan.experiment.limits.within(backend.limits)
        self.source, self.simulated = source_of(backend), is_simulated(backend)
        self.places = places_of(backend, plan.register)

    def __call__(self, run: Run, lacking: np.ndarray, write: Callable[[Batch], None]) -> None:
        """`lacking` has the shots that each circuit is to get, and `write` lowers them in place."""
        self.run, self.lacking, self.write = run, lacking, write
        self.play()

    @abstractmethod
    def play(self) -> None: ...

    def store(self, played: Played, job: str = "") -> None:
        rows = [
            (np.full(len(counts), circuit), bits, counts, np.full(len(counts), time_s))
            for circuit, ((bits, counts), time_s) in played.items()
        ]
        circuits, bits, counts, times_s = map(np.concatenate, zip(*rows, strict=True))
        outcomes = Outcomes(circuits, bits.astype(np.uint8), counts)
        about = {"source": self.source, "simulated": self.simulated, "places": self.places}
        self.write(batch_of(self.plan, outcomes, times_s, job=job, **about))

    def retrying(
        self, attempt: Callable[[], Any], what: str, recurs: Callable[[Exception], bool]
    ) -> Any:
        """What `attempt` returns. `what` names its circuits, for the message if it never does."""
        retries = self.backend.retries
        for number in range(retries + 1):
            try:
                return attempt()
            except (InputError, SamplerError):
                raise
            except Exception as error:  # a back end may fail in any way at all
                if recurs(error):
                    raise refusal(what, error) from error
                failure = error
            if number < retries:
                warnings.warn(f"the sampler failed ({failure!r}); retry {number + 1}", stacklevel=2)
                time.sleep(min(self.backend.retry_wait_s * 2**number, _LONGEST_WAIT_S))
        raise SamplerError(
            f"the sampler failed {retries + 1} time(s) in a row on {what}: {failure!r}. {RESUME}"
        ) from failure

    def named(self, circuits: Sequence[int]) -> str:
        """The first of some circuits by its ID and its length, and how many come with it."""
        block = self.plan.blocks[self.plan.circuit_starts.searchsorted(circuits[0], "right") - 1]
        others = f" and {len(circuits) - 1:,} more" if len(circuits) > 1 else ""
        return f"circuit {self.run.plan_id}-{circuits[0]} ({block.source.label}){others}"


class Submission(BaseModel, frozen=True):
    plan_id: str
    tag: str = ""  # our name for the job; version 2 has none
    job: str = ""  # the back end's ID, once it has answered
    backend: str
    places: tuple[str, ...] = ()  # the physical qubits of the register
    submitted: AwareDatetime
    circuits: list[NonNegativeInt]  # in the order of the job's results

    @property
    def name(self) -> str:
        return self.job or self.tag

    def path(self, run: Run) -> Path:
        # An ID may hold any character, as Amazon's slashes show.
        digest = hashlib.sha256((self.tag or self.job).encode()).hexdigest()
        return run.path / "jobs" / f"{digest[:12]}.json"

    def store(self, run: Run) -> None:
        self.path(run).parent.mkdir(exist_ok=True)
        write_atomically(self.path(run), self.model_dump_json().encode())


def unfetched(run: Run, stored_jobs: Collection[str]) -> list[Submission]:
    """The submissions whose counts are not in the run, each once and the oldest first."""
    found = {}
    for path in (run.path / "jobs").glob("[0-9a-f]" * 12 + ".json"):
        with reading(path, "restore it, or delete it to play that job's circuits again"):
            note = Submission.model_validate_json(path.read_bytes())
        if note.plan_id != run.plan_id or max(note.circuits, default=0) >= run.plan.circuit_count:
            raise InputError(f"{path}: notes a job of another plan; move it away")
        if note.name not in stored_jobs:
            found[note.name] = note
    return sorted(found.values(), key=lambda note: note.submitted)


@dataclass(eq=False)
class _Job:
    note: Submission
    send: Callable[[], tuple[str, Any]] | None = None  # None for the job of an earlier process
    may_exist: bool = True
    handle: Any = None  # the vendor's object


class Queue(Player):
    """A vendor's jobs."""

    keeps_jobs = False  # whether a job can be found again

    @abstractmethod
    def submit(self, parts: list[TemplateSweep], tag: str, seed: int) -> tuple[str, Any]:
        """Start a job, and give its ID and the job. `seed` is for a simulator that has none."""

    @abstractmethod
    def histograms(self, job: Any) -> list[Histogram | None]:
        """Wait for the job, and give each circuit's outcomes; None where it failed."""

    def find(self, note: Submission) -> tuple[str, Any] | None:
        """The job as the machine has it now; None if it never arrived."""

    def start_s(self, job: Any) -> float | None:
        """The POSIX time at which the job was played, if the machine tells."""

    def play(self) -> None:
        # A request may still be on its way. Sent again under its tag, it makes no second job.
        self.untraced: dict[tuple[int, ...], str] = {}
        stored = {batch.job for batch in read_batches(self.run)}
        waiting = deque(map(_Job, unfetched(self.run, stored)))

        def collect_down_to(size: int) -> None:
            while len(waiting) > size:
                self._collect(waiting.popleft())

        try:
            collect_down_to(0)
            wanted = sweeps(self.plan, self.lacking, self.limits, self.backend.batch_size)
            # Aer does not drift, and spends many seconds of every job on loading a fake's noise.
            for parts in jobs(wanted, self.limits, by_round=self.keeps_jobs or not self.simulated):
                collect_down_to(_IN_FLIGHT - 1 if self.keeps_jobs else 0)
                waiting.append(self._started(parts))
            collect_down_to(0)
        except SamplerError:
            while waiting:  # they are paid for, and one that fails too stays for the next time
                with suppress(SamplerError):
                    collect_down_to(0)
            raise

    def _started(self, parts: list[TemplateSweep]) -> _Job:
        circuits = np.concatenate([part.circuits for part in parts]).tolist()
        # A top-up must not repeat the random numbers of the shots before it.
        rng = stream(self.run.experiment.seed, "jobs", circuits[0], int(self.lacking[circuits[0]]))
        note = Submission(
            plan_id=self.run.plan_id,
            # From no seed, since two runs of one experiment must not share their jobs.
            tag=self.untraced.pop(tuple(circuits), "") or f"calib2rb-{uuid.uuid4().hex}",
            backend=self.source,
            places=self.places,
            submitted=datetime.now(UTC),
            circuits=circuits,
        )
        note.store(self.run)
        send = partial(self.submit, parts, note.tag, int(rng.integers(2**31)))
        job = _Job(note, send, may_exist=False)
        try:
            self.retrying(partial(self._reach, job), self.named(circuits), is_refusal)
        except RefusedError:
            if not self.keeps_jobs:  # else it is looked for, in case its reply was only garbled
                note.path(self.run).unlink()
            raise
        return job

    def _reach(self, job: _Job) -> None:
        """Get hold of the job, and send it only if the machine does not have it."""
        found = self.find(job.note) if job.may_exist else None
        if found is None and job.send:
            job.may_exist = True
            found = job.send()
        if found:
            name, job.handle = found
            if name != job.note.job:
                job.note = job.note.model_copy(update={"job": name})
                job.note.store(self.run)

    def _collect(self, job: _Job) -> None:
        """Wait for the job and store its counts. One that failed is not sent again unasked."""
        note, path = job.note, job.note.path(self.run)
        way_out = f"or delete {path} to play its circuits again"
        places = zip(note.places, self.places, strict=False)  # version 2 notes none
        for sent_to, used in (*places, (note.backend, self.source)):
            if sent_to != used:
                raise InputError(
                    f"{self.run.path}: job {note.name} was sent to {sent_to}; use that, {way_out}"
                )
        what = f"job {note.name}, which holds {self.named(note.circuits)}"
        try:
            found = self.retrying(partial(self._fetch, job, what), what, lambda error: False)
        except SamplerError as error:
            if not path.exists():
                raise
            raise SamplerError(
                f"job {note.name} could not be fetched: {error.__cause__!r}. Try again, {way_out}"
            ) from error
        if found is None:
            return
        start_s = note.submitted.timestamp()
        with suppress(Exception):  # counts never wait for their time
            start_s = self.start_s(job.handle) or start_s
        played = {
            note.circuits[place]: (each, start_s + place * TICK_S)
            for place, each in enumerate(found)
            if each
        }
        if played:
            self.store(played, job.note.job)
        else:
            path.unlink()
        if failed := [circuit for circuit in note.circuits if circuit not in played]:
            lacked = self.named(failed)
            raise SamplerError(f"job {job.note.job} gave no counts for {lacked}. {RESUME}")

    def _fetch(self, job: _Job, what: str) -> list[Histogram | None] | None:
        """None if it is to be played again. An empty or garbled result may be whole next time."""
        if job.handle is None:
            self._reach(job)
        note, width = job.note, len(self.plan.register)
        if job.handle is None:
            if not self.simulated:
                warn(f"job {note.name} is played again: {note.backend} shows no trace of it")
            self.untraced[tuple(note.circuits)] = note.tag
            note.path(self.run).unlink()
            return None
        try:
            found = self.histograms(job.handle)
            sound = (n.sum() and bits.shape[1] == width for bits, n in filter(None, found))
            if len(found) != len(note.circuits) or not all(sound):
                raise LookupError(f"it did not give shots of {width} bit(s) for each circuit")
        except Exception as error:
            if not self._is_over(job, error):
                if self.keeps_jobs:
                    job.handle = None  # a vendor's object may remember the bad reply
                raise
            note.path(self.run).unlink()
            if is_refusal(error):
                raise refusal(what, error) from error
            if job.send:
                raise SamplerError(f"{what}, failed: {error!r}. {RESUME}") from error
            warn(f"job {note.name} is played again: it failed")  # and the user has asked again
            return None
        return found

    def _is_over(self, job: _Job, error: Exception) -> bool:
        """Whether the job will never have a result, and is not merely out of reach."""
        with suppress(Exception):
            status = job.handle.status()
            return getattr(status, "name", status) in ("ERROR", "FAILURE", "CANCELLED")
        # Google tells only now that it did not accept the job.
        return is_refusal(error) and self.find(job.note) is None
