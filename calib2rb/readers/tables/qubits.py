from calib2rb.readers.tables.groups import members_of  # noqa  # moved
