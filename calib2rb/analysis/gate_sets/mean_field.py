from calib2rb.models.dataset import MeanField  # noqa  # moved
