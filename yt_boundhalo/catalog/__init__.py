"""The catalog: its fields, its file, and its yt frontend."""
