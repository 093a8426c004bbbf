"""Programs in, counts out: the simulator, samplers and files."""
