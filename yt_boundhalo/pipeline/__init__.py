"""Runs the method over a whole snapshot, on one rank or many."""
