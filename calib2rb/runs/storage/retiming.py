from calib2rb.runs.storage.formats import store_retiming as store_retiming  # moved
