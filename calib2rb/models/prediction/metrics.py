from calib2rb.models.prediction.predict import group_metrics as group_metrics  # noqa: I001, RUF100  # moved
