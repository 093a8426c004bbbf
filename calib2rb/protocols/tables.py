"""Data that was taken with other software, as the analysis of each protocol wants it."""

from calib2rb.tables.load import guess_protocol, load_table

__all__ = ["guess_protocol", "load_table"]
