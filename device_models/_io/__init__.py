"""Plumbing that both packages share: errors, units, and reading and writing files."""
