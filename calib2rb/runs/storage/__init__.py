"""The run folder and its counts."""
