"""Choosing lengths, sequences and shots, and forecasting the uncertainties they give."""
