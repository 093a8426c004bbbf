from calib2rb.runs.protocols.from_device import FROM_FILE as FROM_FILE  # moved
from calib2rb.runs.protocols.from_device import INJECTED as PLANTED  # noqa  # moved
from calib2rb.runs.protocols.from_device import Predictions as Predictions  # moved
from calib2rb.runs.protocols.from_device import element_figures as element_figures  # moved
from calib2rb.runs.protocols.from_device import model_name as model_name  # moved
