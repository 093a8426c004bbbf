from calib2rb.runs.storage.formats import DEVICE_FILE as DEVICE_FILE  # moved
