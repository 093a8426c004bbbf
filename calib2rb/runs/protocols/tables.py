from calib2rb.runs.protocols.estimate import fitting_protocols as fitting_protocols  # moved
from calib2rb.runs.protocols.estimate import guess_protocol as guess_protocol  # moved
from calib2rb.runs.protocols.estimate import load_table as load_table  # moved
