"""From runs to a new device file, and from one run to the next."""
