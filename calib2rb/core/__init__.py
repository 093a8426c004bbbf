"""The types that every stage shares, and how they are shown as text."""
