from calib2rb.models.prediction.expected_fit import TYPICAL_SEQUENCES as TYPICAL_SEQUENCES  # noqa: I001, RUF100  # moved
from calib2rb.models.prediction.expected_fit import TYPICAL_SHOTS as TYPICAL_SHOTS  # noqa: I001, RUF100  # moved
from calib2rb.models.prediction.expected_fit import Sampling as Sampling  # noqa: I001, RUF100  # moved
from calib2rb.models.prediction.expected_fit import sampling_of as sampling_of  # noqa: I001, RUF100  # moved
