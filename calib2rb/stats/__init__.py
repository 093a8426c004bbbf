"""Fits and their uncertainties, whatever is fitted."""
