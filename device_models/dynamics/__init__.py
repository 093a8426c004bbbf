"""A device's Lindblad equation: its terms, its pulses and their propagators."""
