from calib2rb.models.prediction.equivalent_channel import LONGEST as LONGEST  # noqa: I001, RUF100  # moved
from calib2rb.models.prediction.equivalent_channel import choose_lengths as choose_lengths  # noqa: I001, RUF100  # moved
