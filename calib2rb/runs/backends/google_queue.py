"""The jobs of Google's Quantum Engine, which takes our tag as a job's ID."""

from http import HTTPStatus
from itertools import islice
from typing import Any

from cirq_google.engine import EngineException

from calib2rb.circuits.formats.phased import VIRTUAL_Z, check_plan
from calib2rb.circuits.formats.to_cirq import MEASUREMENT_KEY, X90, cirq_templates
from calib2rb.circuits.plans.limits import Limits
from calib2rb.circuits.plans.plan import Plan
from calib2rb.runs.backends.backend import Backend
from calib2rb.runs.backends.queues import Queue
from calib2rb.runs.backends.results import Histogram, histogram_of
from calib2rb.runs.backends.rounds import TemplateSweep
from calib2rb.runs.storage.jobs import Submission


class GoogleQueue(Queue):
    keeps_jobs = True

    def __init__(self, plan: Plan, backend: Backend, limits: Limits) -> None:
        check_plan(plan, backend.form)
        self.as_sweeps = backend.sweeps is not False and backend.form == VIRTUAL_Z
        one = {"job_templates": 1} if self.as_sweeps else {"job_circuits": 1}
        super().__init__(plan, backend, limits.model_copy(update=one))
        self.render = backend.renderer(plan.register)
        self.template = cirq_templates(plan, backend.qubit_map, backend.x90 or X90)

    def submit(self, parts: list[TemplateSweep], tag: str, seed: int) -> tuple[str, Any]:
        (part,), sampler = parts, self.backend.sampler
        if self.as_sweeps:
            template = self.template(part.block)
            circuit, table = template.circuit, template.sweep(part.angles_rad(self.plan))
        else:
            programs, _, (place,) = part.programs(self.plan)
            circuit, table = next(islice(self.render(programs), place, None)), None
        return tag, sampler.processor.run_sweep(
            circuit,
            program_id=tag,
            job_id=tag,
            params=table,
            repetitions=part.shots,
            run_name=sampler.run_name,
            snapshot_id=sampler.snapshot_id,
            device_config_name=sampler.device_config_name,
        )

    def find(self, note: Submission) -> tuple[str, Any] | None:
        job = self.backend.sampler.processor.engine().get_program(note.tag).get_job(note.tag)
        try:
            job.status()
        except EngineException as error:
            if getattr(error.__cause__, "code", None) == HTTPStatus.NOT_FOUND:
                return None
            raise
        return note.tag, job

    def histograms(self, job: Any) -> list[Histogram | None]:
        return [histogram_of(result.measurements[MEASUREMENT_KEY]) for result in job.results()]

    def start_s(self, job: Any) -> float:
        """The Engine tells only when a job ended, which keeps the jobs in their order."""
        return float(job.update_time().timestamp())
