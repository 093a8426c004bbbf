"""Playing a plan on a Qiskit backend, in jobs that outlive the process that submitted them."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache, partial
from typing import Any

import numpy as np

from calib2rb.backends import qiskit_jobs
from calib2rb.backends.backend import Backend, is_simulated, source_of
from calib2rb.backends.failures import RESUME, is_refusal, named, refusal, with_retries
from calib2rb.backends.played import TICK_S, Played, Player, Store
from calib2rb.backends.qiskit_jobs import Pub
from calib2rb.backends.rounds import Sweep, jobs, sweeps
from calib2rb.backends.vendors import physical_qubit
from calib2rb.circuits.programs import programs_of
from calib2rb.circuits.qubit_maps import require_distinct
from calib2rb.circuits.to_qiskit import qiskit_template, refuse_unsupported
from calib2rb.sequences.limits import Limits
from calib2rb.sequences.plan import Plan, stream
from calib2rb.storage.batches import read_batches
from calib2rb.storage.folder import Run
from calib2rb.storage.jobs import Submission, note_submission, unfetched
from device_models._io.errors import InputError, InputWarning, SamplerError

# Jobs wait in the queue together, but few enough that one fault does not spoil them all.
_IN_FLIGHT = 3


def qiskit_player(plan: Plan, backend: Backend, limits: Limits) -> Player:
    build = pub_builder(plan, backend)
    keeps_jobs = qiskit_jobs.job_finder(backend.sampler) is not None
    # Aer does not drift, and spends many seconds of every job on loading a fake's noise.
    by_round = keeps_jobs or not is_simulated(backend)
    in_flight = _IN_FLIGHT if keeps_jobs else 1

    def play(run: Run, lacking: np.ndarray, store: Store) -> None:
        waiting: deque[tuple[Submission, Any]] = deque()

        def collect_down_to(size: int) -> None:
            while len(waiting) > size:
                _collect(run, backend, *waiting.popleft(), store)

        try:
            for note in unfetched(run, {batch.job for batch in read_batches(run)}):
                if (job := _found_again(run, backend, note)) is not None:
                    waiting.append((note, job))
            collect_down_to(0)
            wanted = sweeps(plan, lacking, limits, backend.batch_size)
            for parts in jobs(wanted, limits, by_round=by_round):
                pubs = list(build(parts))
                collect_down_to(in_flight - 1)
                waiting.append(_submitted(run, backend, parts, pubs, lacking))
            collect_down_to(0)
        except SamplerError:
            while waiting:  # they are paid for, and one that fails too stays for the next time
                with suppress(SamplerError):
                    collect_down_to(0)
            raise

    return play


def pub_builder(plan: Plan, backend: Backend) -> Callable[[list[Sweep]], Iterator[Pub]]:
    """A function from a job's sweeps to its PUBs. Raises now if the target lacks a gate."""
    target, name = backend.sampler.target, source_of(backend)
    wires = {qubit: physical_qubit(qubit, backend.qubit_map or {}) for qubit in plan.register}
    require_distinct(wires, wires.values())
    shapes = [programs_of(block[:1]) for block in plan.blocks]
    for programs in shapes:
        refuse_unsupported(programs, wires, target, name)
    template = cache(lambda block: qiskit_template(shapes[block], wires, target))
    return lambda parts: ((template(part.block), part.angles_rad(plan)) for part in parts)


def _submitted(
    run: Run, backend: Backend, parts: list[Sweep], pubs: list[Pub], lacking: np.ndarray
) -> tuple[Submission, Any]:
    circuits = np.concatenate([part.circuits for part in parts]).tolist()
    # A top-up must not repeat the random numbers of the shots before it.
    rng = stream(run.experiment.seed, "jobs", circuits[0], int(lacking[circuits[0]]))
    seed = int(rng.integers(2**31))
    submit = partial(qiskit_jobs.submit, backend.sampler, pubs, parts[0].shots, seed)
    job = _retrying(backend, submit, named(run, circuits))
    note = note_submission(run, str(job.job_id()), source_of(backend), datetime.now(UTC), circuits)
    return note, job


def _found_again(run: Run, backend: Backend, note: Submission) -> Any:
    """The job of an earlier process; None if it is gone or has failed, and must be played again."""
    way_out = f"or delete {note.path(run)} to play its circuits again"
    if note.backend != source_of(backend):
        raise InputError(
            f"{run.path}: job {note.job} was sent to {note.backend}; use that backend, {way_out}"
        )
    if (find := qiskit_jobs.job_finder(backend.sampler)) is None:
        cause = "" if is_simulated(backend) else f"{note.backend} has no way to fetch it"
    else:
        try:
            job = _retrying(backend, partial(find, note.job), f"job {note.job}")
        except SamplerError as error:
            raise SamplerError(
                f"job {note.job} could not be fetched: {error.__cause__!r}. Try again, {way_out}"
            ) from error
        if not qiskit_jobs.has_failed(job):
            return job
        cause = "it failed"
    if cause:
        warnings.warn(f"job {note.job} is played again: {cause}", InputWarning, stacklevel=2)
    note.path(run).unlink()
    return None


def _collect(run: Run, backend: Backend, note: Submission, job: Any, store: Store) -> None:
    """Wait for a job and store its counts. One that failed is not sent again unasked."""
    what = f"job {note.job}, which holds {named(run, note.circuits)}"

    def result() -> list[dict[str, int] | None]:
        try:
            return list(qiskit_jobs.counts_in(job.result()))
        except Exception as error:
            if not qiskit_jobs.has_failed(job):
                raise
            note.path(run).unlink()
            if is_refusal(error):
                raise refusal(what, error) from error
            raise SamplerError(f"{what}, failed: {error!r}. {RESUME}") from error

    found = _retrying(backend, result, what)
    if len(found) != len(note.circuits):
        found = [None] * len(note.circuits)  # there is no telling whose they are
    played, start_s = Played(note.job), qiskit_jobs.start_s(job) or note.submitted.timestamp()
    for place, (circuit, counts) in enumerate(zip(note.circuits, found, strict=True)):
        if counts:
            bits = np.array([list(outcome[::-1]) for outcome in counts]).astype(np.uint8)
            played.add(circuit, bits, np.array(list(counts.values())), start_s + place * TICK_S)
    if played:
        store(played)
    else:
        note.path(run).unlink()
    if failed := [c for c, counts in zip(note.circuits, found, strict=True) if counts is None]:
        raise SamplerError(f"job {note.job} gave no counts for {named(run, failed)}. {RESUME}")


def _retrying(backend: Backend, attempt: Callable[[], Any], what: str) -> Any:
    return with_retries(attempt, retries=backend.retries, wait_s=backend.retry_wait_s, what=what)
