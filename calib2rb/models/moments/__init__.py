"""The statistics that second-order RB averages over sequences, and their model."""
