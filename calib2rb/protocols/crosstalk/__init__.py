"""The size of ZZ, from the cases of a crosstalk run."""
