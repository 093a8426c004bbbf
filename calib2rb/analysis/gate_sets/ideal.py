from calib2rb.models.dataset import NamedGate  # noqa  # moved
from calib2rb.models.dataset import unitary_of  # noqa  # moved
