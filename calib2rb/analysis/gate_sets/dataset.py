from calib2rb.models.dataset import Dataset  # noqa  # moved
from calib2rb.models.dataset import Passes  # noqa  # moved
from calib2rb.models.dataset import Pooled  # noqa  # moved
from calib2rb.models.dataset import named_dataset  # noqa  # moved
