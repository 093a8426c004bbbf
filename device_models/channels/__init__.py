"""Quantum channels, the Pauli basis and named noise."""
