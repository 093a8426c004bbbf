"""What stands between an experiment and IBM's queue. It needs the extra `qiskit`."""

import tempfile
from pathlib import Path

from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime.fake_provider import FakeFez
from qiskit_ibm_runtime.utils import validate_isa_circuits

import calib2rb
from calib2rb.runs.backends.qiskit_queue import QiskitQueue
from calib2rb.runs.backends.rounds import jobs, sweeps
from calib2rb.runs.storage.batches import acquired


def build_and_validate_default_plan_on_fez() -> None:
    backend = calib2rb.Backend(FakeFez())
    with tempfile.TemporaryDirectory() as folder:
        run = calib2rb.plan(
            calib2rb.experiment(qubits=["Q5"]), Path(folder, "run"), sampler=backend
        )
        lacking = acquired(run).lacking
    build, limits = QiskitQueue(run.plan, backend).pubs, backend.limits
    for job in jobs(sweeps(run.plan, lacking, limits, backend.batch_size), limits, by_round=True):
        pubs = [SamplerPub.coerce(pub, job[0].shots) for pub in build(job)]
        if job[0].round == 0:  # the later rounds have the same templates
            validate_isa_circuits([pub.circuit for pub in pubs], backend.sampler.target)


TARGETS_S = {"build_and_validate_default_plan_on_fez": 10.0}
