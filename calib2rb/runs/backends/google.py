"""Google's machines: its offline virtual ones, and the jobs of its Quantum Engine."""

import re
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from itertools import islice
from typing import Any

import cirq

from calib2rb.circuits.formats.checks import VIRTUAL_Z, check_plan
from calib2rb.circuits.formats.to_cirq import MEASUREMENT_KEY, X90, cirq_templates
from calib2rb.circuits.plans.plan import Plan
from calib2rb.runs.backends.backend import Backend
from calib2rb.runs.backends.player import Histogram, Queue, Submission, histogram_of
from calib2rb.runs.backends.rounds import TemplateSweep
from device_models._io.errors import InputError


def virtual_machine(
    processor: str, qubits: Iterable[str] | Mapping[str, cirq.Qid], *, seed: int
) -> Backend:
    """One of Google's noisy virtual processors.

    Args:
        processor: Such as "willow_pink".
        qubits: Names such as "4_5", or a map from any names to its qubits.
        seed: Of the shots.

    Returns:
        A back end for `run`.
    """
    qubit_map = qubits if isinstance(qubits, Mapping) else {q: qubit_from_text(q) for q in qubits}
    try:
        from cirq_google.engine import virtual_engine_factory as factory
    except ImportError:
        raise InputError(
            "the virtual machine needs the extra: pip install 'calib2rb[google]'"
        ) from None
    if processor not in (known := factory.list_virtual_processors()):
        raise InputError(f"unknown virtual machine {processor!r}; choose from {', '.join(known)}")
    # The state-vector simulator would simulate every shot on its own.
    engine = factory.create_default_noisy_quantum_virtual_machine(
        processor, simulator_class=cirq.DensityMatrixSimulator, seed=seed
    )
    own = engine.get_processor(processor).get_device().metadata.qubit_set
    for name, qubit in qubit_map.items():
        if qubit not in own:
            example = min(own)
            raise InputError(
                f"{processor} has no qubit {qubit}; give {name} one of its own, as in "
                f"--map {name}={example.row}_{example.col}"
            )
    return Backend(
        engine.get_sampler(processor),
        qubit_map=qubit_map,
        # The noise model leaves X**0.5 out of its calibrated errors, but not this equal gate.
        x90=cirq.PhasedXZGate(x_exponent=0.5, z_exponent=0, axis_phase_exponent=0),
    )


def qubit_from_text(text: str) -> cirq.Qid:
    """A grid qubit from "4_5" or "4,5", a line qubit from "3", a named one from other text."""
    if grid := re.fullmatch(r"q?\(?(\d+)(?:_|, ?)(\d+)\)?", text):
        return cirq.GridQubit(int(grid[1]), int(grid[2]))
    return cirq.LineQubit(int(text)) if text.isdecimal() else cirq.NamedQubit(text)


class GoogleQueue(Queue):
    """The Engine takes our tag as a job's ID."""

    keeps_jobs = True

    def __init__(self, plan: Plan, backend: Backend) -> None:
        super().__init__(plan, backend)
        check_plan(plan, backend.form)
        self.as_sweeps = backend.sweeps is not False and backend.form == VIRTUAL_Z
        one = "job_templates" if self.as_sweeps else "job_circuits"
        self.limits = self.limits.model_copy(update={one: 1})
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
        from cirq_google.engine import EngineException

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
