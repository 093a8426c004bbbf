from calib2rb.runs.protocols.rows import Reading as Reading  # moved
from calib2rb.runs.protocols.rows import reading_of as reading_of  # moved
