"""Blind trials of the diagnosis, on a second simulator that plays the exported OpenQASM."""
