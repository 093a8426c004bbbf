from calib2rb.runs.planning.forecast import Expected as Expected  # moved
from calib2rb.runs.planning.forecast import fits_circuits as fits_circuits  # moved
from calib2rb.runs.planning.forecast import targets as targets  # moved
