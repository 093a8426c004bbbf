from calib2rb.models.simulation.coupled import crosstalk_on as crosstalk_on  # noqa: I001, RUF100  # moved
