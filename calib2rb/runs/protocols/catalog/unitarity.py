"""Unitarity benchmarking: u from the decay of the purity over Cliffords, with no inverse."""

from calib2rb.analysis.rb.methods import or_circuits
from calib2rb.analysis.rb.unitarity import estimate_unitarity
from calib2rb.core.data import AveragedDecay, SequenceCounts
from calib2rb.readers.tables.decays import purities
from calib2rb.readers.tables.names import PURITY_NAMES
from calib2rb.runs.protocols.protocol import SequenceProtocol

PROTOCOL = SequenceProtocol(
    name="unitarity",
    title="Unitarity benchmarking",
    order=2,
    inverted=False,
    read=purities,
    recognise=lambda names: 2 * (bool(names & set(PURITY_NAMES)) or names >= {"x", "y", "z"}),
    estimator=or_circuits(estimate_unitarity),
    data=(SequenceCounts, AveragedDecay),
    options=("method", "asymptote"),
    aim="u",
    comparable=True,
)
