"""A diagnosis in words, apart from its numerics."""
