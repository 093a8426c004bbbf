from calib2rb.core.formatting import ROW_OF_NINES  # noqa  # moved
from calib2rb.core.formatting import in_words  # noqa  # moved
from calib2rb.core.formatting import label  # noqa  # moved
from calib2rb.core.formatting import readable  # noqa  # moved
from calib2rb.core.formatting import spelled  # noqa  # moved
from calib2rb.core.formatting import plus_minus as with_error  # noqa  # moved
