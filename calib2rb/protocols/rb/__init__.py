"""Protocols of random sequences."""
