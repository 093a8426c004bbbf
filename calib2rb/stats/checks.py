from calib2rb.analysis.rb.checks import check_drift  # noqa  # moved
from calib2rb.analysis.rb.checks import check_precision  # noqa  # moved
from calib2rb.analysis.rb.checks import check_range  # noqa  # moved
from calib2rb.analysis.rb.checks import check_sign  # noqa  # moved
