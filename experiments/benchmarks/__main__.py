"""`python -m experiments.benchmarks [targets] [scaling] [peers]`, on a quiet machine."""

from experiments.benchmarks.runner import main

main()
