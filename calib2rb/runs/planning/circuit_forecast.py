from calib2rb.runs.planning.forecast import Uncertainties as Uncertainties  # moved
from calib2rb.runs.planning.forecast import resolution as resolution  # moved
from calib2rb.runs.planning.forecast import sampled as sampled  # moved
from calib2rb.runs.planning.forecast import thinned as thinned  # moved
