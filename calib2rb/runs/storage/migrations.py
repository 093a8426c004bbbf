from calib2rb.runs.storage.formats import as_version_1 as as_version_1  # moved
