"""A device's noise in error correction: for Cirq, for stim, and in a surface-code memory."""
