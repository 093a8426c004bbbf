from calib2rb.analysis.rb.checks import check_drift as check_drift  # noqa  # moved
from calib2rb.analysis.rb.checks import check_precision as check_precision  # noqa  # moved
from calib2rb.analysis.rb.checks import check_range as check_range  # noqa  # moved
from calib2rb.analysis.rb.checks import check_sign as check_sign  # noqa  # moved
