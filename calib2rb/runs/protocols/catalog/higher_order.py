"""t-RB on one qubit: the rate of each spin up to t, from the moments over a 2t-design."""

from calib2rb.analysis.rb.higher_order import estimate_trb
from calib2rb.analysis.rb.methods import or_circuits
from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Result
from calib2rb.runs.protocols.protocol import SequenceProtocol
from device_models._io.errors import InputError


def _estimate(data: SequenceCounts, *, order: int = 3, method: str | None = None) -> Result:
    if method is not None:
        raise InputError(f"the method of t-RB is circuits or moments, not {method!r}")
    return estimate_trb(data, order=order)


PROTOCOL = SequenceProtocol(
    name="trb",
    title="Higher-order RB",
    keys=("order",),
    group_sizes=(1,),
    order=3,
    estimator=or_circuits(_estimate),
    options=("order", "method"),
    headline=("F", "u", "H", *(f"rate_spin{spin}" for spin in range(1, 5))),
)
