from calib2rb.circuits.designs.base import ListedDesign  # noqa  # moved
