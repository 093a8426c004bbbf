from calib2rb.workflows.run import equipped as equipped  # moved
from calib2rb.workflows.run import equipped_as as equipped_as  # moved
from calib2rb.workflows.run import name_of as name_of  # moved
from calib2rb.workflows.run import on_clock as on_clock  # moved
