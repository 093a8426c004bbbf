"""From a device or a channel to probabilities, counts and predictions."""
