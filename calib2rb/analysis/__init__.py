"""From counts to estimates with intervals and verdicts. Knows no sampler or simulator."""
