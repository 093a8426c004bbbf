from calib2rb.runs.backends.ingest import stated_time as stated_time  # moved
