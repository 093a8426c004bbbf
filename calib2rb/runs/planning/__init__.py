"""Choosing lengths, sequences and shots, and forecasting the errors they give."""
