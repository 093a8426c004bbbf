from calib2rb.reports.diagnosis import record_of as record_of  # moved
