from calib2rb.core.infidelity import coherent_infidelity as coherent_error  # noqa  # moved
from calib2rb.core.infidelity import incoherent_infidelity as incoherent_error  # noqa  # moved
