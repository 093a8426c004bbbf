"""The crosstalk study: what a qubit's neighbours do to it, and the ZZ rate behind that."""
