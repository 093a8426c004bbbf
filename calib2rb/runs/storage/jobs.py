"""The jobs of a run, each noted before it is sent, so that none is paid for twice."""

import hashlib
import uuid
from collections.abc import Collection
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, NonNegativeInt

from calib2rb.runs.storage.folder import Run, reading
from device_models._io.errors import InputError
from device_models._io.write import write_atomically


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


def new_tag() -> str:
    """From no seed, since two runs of one experiment must not share their jobs."""
    return f"calib2rb-{uuid.uuid4().hex}"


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
