"""A toy of random sequences, with a key of its own and a result for all its qubits together."""

import numpy as np

from calib2rb import Estimate, Experiment, Result
from calib2rb.analysis.rb.standard import estimate_rb
from calib2rb.circuits.plans.experiment import Time
from calib2rb.runs.protocols.protocol import SequenceProtocol
from calib2rb.runs.protocols.rows import Row


class Paused(Experiment):
    pause: Time = 0.0


def product(_, rows):
    values, errs = np.transpose([(r.estimate("F").value, r.estimate("F").err) for r in rows])
    found = Estimate.symmetric(values.prod(), values.prod() * np.linalg.norm(errs / values))
    qubits = tuple(name for row in rows for name in row.qubits)
    return [Row(labels={"qubits": qubits, "case": "all"}, result=Result(estimates={"F": found}))]


PROTOCOL = SequenceProtocol(
    name="paused",
    title="Paused RB",
    settings=Paused,
    after_element=lambda experiment, _: (experiment.pause, None),
    estimator=estimate_rb,
    overall=product,
    predict=lambda *_: {},
)
