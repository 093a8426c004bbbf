"""From unitaries to the native gates."""
