"""Fits of the counts to the gates that each circuit held."""
