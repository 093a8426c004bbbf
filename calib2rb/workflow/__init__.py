"""The steps that a user takes: plan, run, analyse and report."""
