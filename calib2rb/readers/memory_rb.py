from calib2rb.readers.quantinuum import read_memory_rb  # noqa  # moved
