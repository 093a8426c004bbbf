"""Unitarity benchmarking: u from the decay of the purity over Cliffords, with no inverse."""

from calib2rb.core.data import AveragedDecay, SequenceCounts
from calib2rb.protocols.protocol import SequenceProtocol
from calib2rb.protocols.rb.unitarity import estimate_unitarity
from calib2rb.tables.load import purities

PROTOCOL = SequenceProtocol(
    name="unitarity",
    title="Unitarity benchmarking",
    order=2,
    inverted=False,
    read=purities,
    recognise=lambda names: 2 * ("purity" in names or names >= {"x", "y", "z"}),
    estimator=estimate_unitarity,
    data=(SequenceCounts, AveragedDecay),
    options=("method", "asymptote"),
    aim="u",
    comparable=True,
)
