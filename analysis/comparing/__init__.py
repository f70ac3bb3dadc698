"""Comparing fits on held-out data."""
