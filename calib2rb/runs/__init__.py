"""Protocols, and the planning, playing and storing of their runs."""
