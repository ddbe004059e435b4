"""Bound halos."""
