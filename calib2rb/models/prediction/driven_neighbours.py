from calib2rb.models.prediction.spectators import with_driven_spectators as with_driven_spectators  # noqa: I001, RUF100  # moved
