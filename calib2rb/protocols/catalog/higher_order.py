"""t-RB on one qubit: the rate of each spin up to t, from the moments over a 2t-design."""

from calib2rb.protocols.protocol import SequenceProtocol
from calib2rb.protocols.rb.higher_order import estimate_trb

PROTOCOL = SequenceProtocol(
    name="trb",
    title="Higher-order RB",
    keys=("order",),
    group_sizes=(1,),
    order=3,
    estimator=estimate_trb,
    options=("order",),
    headline=("F", "u", "H", *(f"rate_spin{spin}" for spin in range(1, 5))),
)
