from calib2rb.reports.analysis import Analysis as Analysis  # moved
