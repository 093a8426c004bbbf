"""Data that was taken with other software."""
