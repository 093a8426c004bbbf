from calib2rb.reports.next_steps import diagnosing as diagnosing  # moved
from calib2rb.reports.next_steps import next_step as next_step  # moved
from calib2rb.reports.next_steps import rival_cases as rival_cases  # moved
