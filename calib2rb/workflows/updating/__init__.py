"""From runs to a new device file."""
