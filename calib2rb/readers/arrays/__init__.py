"""Named arrays in the files of xarray, HDF5 and NumPy."""
