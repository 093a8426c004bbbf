"""What changed: between two sources, or over many through time."""
