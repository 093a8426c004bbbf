"""Tables of data taken with other software."""
