"""The jobs of a Qiskit backend."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.result import Result

from calib2rb.circuits.formats.checks import require_distinct
from calib2rb.circuits.formats.to_qiskit import REGISTER, qiskit_template, refuse_unsupported
from calib2rb.circuits.plans.plan import Plan, programs_of
from calib2rb.runs.backends.backend import Backend, comes_from, physical_qubit
from calib2rb.runs.backends.player import Histogram, Queue, Submission
from calib2rb.runs.backends.rounds import TemplateSweep

Pub = tuple[QuantumCircuit, np.ndarray]  # a template, and a row of angles for each circuit
_MOST_PARAMETERS = 30_000  # of a template; Qiskit takes 3 kB to hold and send each


class QiskitQueue(Queue):
    def __init__(self, plan: Plan, backend: Backend) -> None:
        super().__init__(plan, backend)
        self.machine, target = backend.sampler, backend.sampler.target
        self.wires = {name: physical_qubit(name, backend.qubit_map or {}) for name in plan.register}
        require_distinct(self.wires, self.wires.values())
        self.shapes = [programs_of(block[:1]) for block in plan.blocks]
        for programs in self.shapes:
            refuse_unsupported(programs, self.wires, target, self.source)
        self.template = cache(lambda block: qiskit_template(self.shapes[block], self.wires, target))
        # From an ID to its job: IBM's way, or that of most other providers.
        by_service = getattr(getattr(self.machine, "service", None), "job", None)
        self.by_id: Any = by_service or getattr(self.machine, "retrieve_job", None)
        self.keeps_jobs = self.by_id is not None
        self.is_ibms = comes_from(self.machine, "qiskit_ibm_runtime.ibm_backend")

    def pubs(self, parts: list[TemplateSweep]) -> Iterator[Pub]:
        """Where a template would be too large, each sequence has one with only its ends open."""
        for part in parts:
            table, shape = part.angles_rad(self.plan), self.shapes[part.block]
            if table.shape[1] <= _MOST_PARAMETERS:
                yield self.template(part.block), table
                continue
            settings = np.prod(self.plan.blocks[part.block].shape[1:])
            sequences = (part.circuits - self.plan.circuit_starts[part.block]) // settings
            for rows in np.split(table, np.flatnonzero(np.diff(sequences)) + 1):
                varies = (rows != rows[0]).any(axis=0)
                known = np.where(varies, np.nan, rows[0])
                own = qiskit_template(shape, self.wires, self.machine.target, known)
                yield own, rows[:, varies]

    def submit(self, parts: list[TemplateSweep], tag: str, seed: int) -> tuple[str, Any]:
        machine, pubs, shots = self.machine, list(self.pubs(parts)), parts[0].shots
        if self.is_ibms:
            import qiskit_ibm_runtime

            tagged = {"environment": {"job_tags": [tag]}}
            job = qiskit_ibm_runtime.SamplerV2(mode=machine, options=tagged).run(pubs, shots=shots)
            with suppress(Exception):
                job = self._tagged(tag) or job
        elif hasattr(machine.options, "seed_simulator") and not self.keeps_jobs:
            own = machine.options.seed_simulator
            options = {"seed_simulator": seed if own is None else own}
            job = BackendSamplerV2(backend=machine, options=options).run(pubs, shots=shots)
        else:  # Qiskit's sampler would bind the angles too, and hide the ID of the provider's job
            bound = [template.assign_parameters(row) for template, rows in pubs for row in rows]
            job = machine.run(bound, shots=shots)
        return str(job.job_id()), job

    def find(self, note: Submission) -> tuple[str, Any] | None:
        if note.job and self.keeps_jobs:
            return note.job, self.by_id(note.job)
        job = self._tagged(note.tag) if self.is_ibms else None
        return job and (job.job_id(), job)

    def histograms(self, job: Any) -> list[Histogram | None]:
        if isinstance(result := job.result(), Result):
            own = enumerate(result.results)
            return [_histogram(result.get_counts(k)) if each.success else None for k, each in own]
        arrays = (pub.data[REGISTER] for pub in result)
        return [_histogram(bits.get_counts(k)) for bits in arrays for k in np.ndindex(bits.shape)]

    def start_s(self, job: Any) -> float:
        return datetime.fromisoformat(job.metrics()["timestamps"]["running"]).timestamp()

    def _tagged(self, tag: str) -> Any:
        """IBM's client sends a job again if a gateway loses the reply, so twins are cancelled."""
        found = self.machine.service.jobs(job_tags=[tag], descending=False)
        for twin in found[1:]:
            with suppress(Exception):  # it is over already
                twin.cancel()
        return found[0] if found else None


def _histogram(counts: dict[str, int]) -> Histogram:
    """Qiskit's last bit is the first qubit's."""
    bits = np.array([list(outcome[::-1]) for outcome in counts]).astype(np.uint8)
    return bits, np.array(list(counts.values()))
