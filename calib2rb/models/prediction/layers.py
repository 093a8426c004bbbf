from calib2rb.models.prediction.spectators import layer_figures as layer_figures  # noqa: I001, RUF100  # moved
