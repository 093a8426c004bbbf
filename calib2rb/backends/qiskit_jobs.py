"""Submitting a job to a Qiskit backend, finding it again, and reading its result."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.result import Result

from calib2rb.circuits.to_qiskit import REGISTER

Pub = tuple[QuantumCircuit, np.ndarray]  # a template, and a row of angles for each circuit


def submit(backend: Any, pubs: list[Pub], shots: int, seed: int) -> Any:
    """Start a job. `seed` is for a local simulator that has none of its own."""
    if _is_ibms(backend):
        import qiskit_ibm_runtime

        return qiskit_ibm_runtime.SamplerV2(mode=backend).run(pubs, shots=shots)
    if hasattr(backend.options, "seed_simulator") and not job_finder(backend):
        own = backend.options.seed_simulator
        options = {"seed_simulator": seed if own is None else own}
        return BackendSamplerV2(backend=backend, options=options).run(pubs, shots=shots)
    # Qiskit's sampler would bind the angles too, and hide the ID of the provider's job.
    bound = [template.assign_parameters(row) for template, rows in pubs for row in rows]
    return backend.run(bound, shots=shots)


def job_finder(backend: Any) -> Callable[[str], Any] | None:
    """From an ID to its job: IBM's way, or that of most other providers."""
    by_service = getattr(getattr(backend, "service", None), "job", None)
    return by_service or getattr(backend, "retrieve_job", None)


def has_failed(job: Any) -> bool:
    """Whether the job is over without a result, and not merely out of reach."""
    with suppress(Exception):
        status = job.status()
        return getattr(status, "name", status) in ("ERROR", "CANCELLED")
    return False


def start_s(job: Any) -> float | None:
    """The POSIX time at which IBM began to play the job. Counts never wait for it."""
    with suppress(Exception):
        return datetime.fromisoformat(job.metrics()["timestamps"]["running"]).timestamp()
    return None


def counts_in(result: Any) -> Iterator[dict[str, int] | None]:
    """Each circuit's counts, whose last bit is the first qubit's; None where it failed."""
    if isinstance(result, Result):
        for place, own in enumerate(result.results):
            yield result.get_counts(place) if own.success else None
        return
    for pub in result:
        bits = pub.data[REGISTER]
        yield from (bits.get_counts(place) for place in np.ndindex(bits.shape))


def _is_ibms(backend: Any) -> bool:
    with suppress(ImportError):
        import qiskit_ibm_runtime

        return isinstance(backend, qiskit_ibm_runtime.IBMBackend)
    return False
