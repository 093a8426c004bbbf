"""Device files: our own TOML and the vendors' formats."""
