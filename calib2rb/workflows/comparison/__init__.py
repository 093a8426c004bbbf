"""Which model explains a measured sweep."""
