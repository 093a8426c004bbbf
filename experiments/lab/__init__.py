"""Blind trials on a third simulator, which has all the imperfections of a real device at once."""
