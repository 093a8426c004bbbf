from calib2rb.analysis.diagnosis.group import FREQUENCY_NOISE  # noqa  # moved
from calib2rb.analysis.diagnosis.group import LEAKAGE  # noqa  # moved
from calib2rb.analysis.diagnosis.group import Key  # noqa  # moved
from calib2rb.analysis.diagnosis.group import quantities  # noqa  # moved
from calib2rb.analysis.diagnosis.group import rotation_causes  # noqa  # moved
