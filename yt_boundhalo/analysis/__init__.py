"""A catalog together with its snapshot: members, profiles, measurements, labels and tracing."""
