"""The jobs that a run has submitted, each noted at once, so that none is paid for twice."""

import hashlib
from collections.abc import Collection
from datetime import datetime
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, NonNegativeInt

from calib2rb.storage.folder import Run, reading
from device_models._io.errors import InputError
from device_models._io.write import write_atomically


class Submission(BaseModel, frozen=True):
    plan_id: str
    job: str  # the back end's ID
    backend: str
    submitted: AwareDatetime
    circuits: list[NonNegativeInt]  # in the order of the job's results

    def path(self, run: Run) -> Path:
        # An ID may hold any character, as Amazon's slashes show.
        return run.path / "jobs" / f"{hashlib.sha256(self.job.encode()).hexdigest()[:12]}.json"


def note_submission(
    run: Run, job: str, backend: str, submitted: datetime, circuits: list[int]
) -> Submission:
    note = Submission(
        plan_id=run.plan_id, job=job, backend=backend, submitted=submitted, circuits=circuits
    )
    note.path(run).parent.mkdir(exist_ok=True)
    write_atomically(note.path(run), note.model_dump_json().encode())
    return note


def unfetched(run: Run, stored_jobs: Collection[str]) -> list[Submission]:
    """The submissions whose counts are not in the run, oldest first."""
    found = []
    for path in (run.path / "jobs").glob("[0-9a-f]" * 12 + ".json"):
        with reading(path, "restore it, or delete it to play that job's circuits again"):
            note = Submission.model_validate_json(path.read_bytes())
        if note.plan_id != run.plan_id or max(note.circuits, default=0) >= run.plan.circuit_count:
            raise InputError(f"{path}: notes a job of another plan; move it away")
        if note.job not in stored_jobs:
            found.append(note)
    return sorted(found, key=lambda note: note.submitted)
