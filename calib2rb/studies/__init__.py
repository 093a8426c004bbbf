"""Questions that are asked of finished runs."""
