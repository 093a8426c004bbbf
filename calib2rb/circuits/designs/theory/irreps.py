from calib2rb.circuits.designs.decays import IRREPS  # noqa  # moved
from calib2rb.circuits.designs.decays import coherent_shares  # noqa  # moved
from calib2rb.circuits.designs.decays import h_from_rates  # noqa  # moved
from calib2rb.circuits.designs.decays import irrep_amplitudes  # noqa  # moved
from calib2rb.circuits.designs.decays import irrep_dimensions  # noqa  # moved
from calib2rb.circuits.designs.decays import irrep_projectors  # noqa  # moved
from calib2rb.circuits.designs.decays import irrep_rates  # noqa  # moved
from calib2rb.circuits.designs.decays import spin_rates  # noqa  # moved
