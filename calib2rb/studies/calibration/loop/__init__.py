"""`calibrate`: measure, turn the knobs, and measure again."""
