from calib2rb.circuits.designs.decays import irrep_decays  # noqa  # moved
from calib2rb.circuits.designs.decays import rb_moments  # noqa  # moved
