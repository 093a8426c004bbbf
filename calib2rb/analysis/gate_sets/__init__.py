"""Fitting the counts against the gates that each circuit held."""
