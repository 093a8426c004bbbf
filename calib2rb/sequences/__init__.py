"""From an experiment's settings to a plan of random sequences."""
