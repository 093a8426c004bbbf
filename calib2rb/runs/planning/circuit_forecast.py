from calib2rb.runs.planning.expected import Uncertainties as Uncertainties  # moved
from calib2rb.runs.planning.expected import resolution as resolution  # moved
from calib2rb.runs.planning.expected import sampled as sampled  # moved
from calib2rb.runs.planning.expected import thinned as thinned  # moved
