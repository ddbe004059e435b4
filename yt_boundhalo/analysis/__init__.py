"""What is asked of a catalog after a run: members, profiles, labels and tracing."""
