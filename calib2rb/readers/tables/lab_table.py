from calib2rb.readers.tables.names import LabTable  # noqa  # moved
