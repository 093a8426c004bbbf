"""Every protocol, each in one place."""
