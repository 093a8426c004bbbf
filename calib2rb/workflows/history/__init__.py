"""Estimates against time, and their steps and trends."""
