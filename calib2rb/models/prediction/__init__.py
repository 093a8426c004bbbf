"""What a protocol would measure on a device model."""
