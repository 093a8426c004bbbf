from calib2rb.readers.tables.decays import second_order_counts  # noqa  # moved
