"""Designs, gates and plans: everything that says what a machine is to play."""
