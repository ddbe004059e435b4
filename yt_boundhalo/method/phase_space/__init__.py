"""Searches and comparisons in position and velocity at once. These are not in the paper."""
