"""Exact decay rates and amplitudes of a known channel."""
