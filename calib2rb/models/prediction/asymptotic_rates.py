from calib2rb.models.prediction.averages import NO_CLEAR_RATE as NO_CLEAR_RATE  # noqa: I001, RUF100  # moved
from calib2rb.models.prediction.averages import asymptotic_decay as asymptotic_decay  # noqa: I001, RUF100  # moved
from calib2rb.models.prediction.averages import asymptotic_rates as asymptotic_rates  # noqa: I001, RUF100  # moved
from calib2rb.models.prediction.averages import asymptotic_shift as asymptotic_shift  # noqa: I001, RUF100  # moved
from calib2rb.models.prediction.averages import figures_of as figures_of  # noqa: I001, RUF100  # moved
