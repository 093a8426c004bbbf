from calib2rb.runs.storage.folder import MANIFEST as MANIFEST  # moved
from calib2rb.runs.storage.folder import refuse_occupied as refuse_occupied  # moved
