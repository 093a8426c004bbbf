from calib2rb.reports.diagnosis import Diagnosis as Diagnosis  # moved
