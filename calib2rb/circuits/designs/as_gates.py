from calib2rb.circuits.designs.inductive import gate_counts  # noqa  # moved
from calib2rb.circuits.designs.inductive import has_circuits  # noqa  # moved
from calib2rb.circuits.designs.inductive import refuse_large_circuit  # noqa  # moved
