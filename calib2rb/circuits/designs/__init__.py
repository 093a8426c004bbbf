"""Exact unitary designs: building, sampling and verifying them."""
