"""Outcome probabilities of native programs under any gates, and their exact derivatives."""
