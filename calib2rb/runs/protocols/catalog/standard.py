"""Standard RB: F from the decay of the survival over Cliffords."""

from typing import Any

from calib2rb.analysis.rb.methods import or_circuits
from calib2rb.analysis.rb.standard import estimate_rb
from calib2rb.analysis.rb.unitarity import estimate_unitarity, with_unitarity
from calib2rb.core.data import AveragedDecay, Decay, SequenceCounts
from calib2rb.core.result import Result
from calib2rb.readers.tables.decays import decays
from calib2rb.runs.protocols.protocol import SequenceProtocol
from device_models._io.errors import InputError


def split_by(unitarity: Decay | None, standard: Result, dim: int) -> Result:
    """With unitarity benchmarking of the same elements, the coherent infidelity is known."""
    if unitarity is None:
        return standard
    if unitarity.dim != dim:
        raise InputError(f"the unitarity data has dimension {unitarity.dim}, but the rest {dim}")
    return with_unitarity(standard, estimate_unitarity(unitarity), dim)


def _estimate(data: Decay, *, unitarity: Decay | None = None, **options: Any) -> Result:
    return split_by(unitarity, estimate_rb(data, **options), data.dim)


PROTOCOL = SequenceProtocol(
    name="rb",
    title="Standard RB",
    keys=("preparations",),
    read=decays,
    recognise=lambda _: 1,  # any decay that shows no other protocol
    estimator=or_circuits(_estimate),
    data=(SequenceCounts, AveragedDecay),
    options=("method", "asymptote", "gates_per_clifford", "unitarity"),
    headline=("F", "u", "H", "error_per_gate", "leakage_rate"),
    comparable=True,
    diagnosed_unasked=(1,),  # a pair's fit would take most of the run, and Z alone hides signs
)
