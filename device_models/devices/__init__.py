"""Devices, and their files: our own TOML and the vendors' formats."""
