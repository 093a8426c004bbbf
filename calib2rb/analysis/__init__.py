"""From counts to estimates and diagnoses. It never sees a simulation's truth."""
