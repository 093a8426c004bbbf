"""Second-order RB: F, u and H from the first and second moments over a 4-design."""

from calib2rb.analysis.rb.methods import or_circuits
from calib2rb.analysis.rb.second_order import estimate_2rb, estimate_pair_2rb
from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Result
from calib2rb.runs.protocols.protocol import SequenceProtocol
from device_models._io.errors import InputError


def _check(experiment: Experiment) -> None:
    if experiment.bases == "Z" and any(len(group) == 2 for _, group in experiment.named_groups()):
        raise InputError('bases: "Z" is for single qubits; a pair needs all its settings for u')


def _estimate(
    data: SequenceCounts, *, method: str = "joint", unitarity: SequenceCounts | None = None
) -> Result:
    if data.dim == 4:
        return estimate_pair_2rb(data, method=method, unitarity=unitarity)
    if unitarity is not None:
        raise InputError("2-RB on one qubit measures u itself, and takes no unitarity data")
    return estimate_2rb(data, method=method)


PROTOCOL = SequenceProtocol(
    name="2rb",
    title="Second-order RB",
    keys=("bases", "crosstalk"),
    check=_check,
    order=2,
    # Unitarity and t-RB may borrow these columns, and must then be named.
    recognise=lambda names: 3 * bool(names & {"prep", "zeros"} and "survived" not in names),
    estimator=or_circuits(_estimate),
    options=("method", "unitarity"),
    headline=("F", "u", "H", "zz_khz"),
    aim="H_unital",
    comparable=True,
    checks_leakage=True,
)
